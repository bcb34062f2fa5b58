"""The untrusted side of an agent: its goal, its routes, and the plans that it proposes to the certificate."""
