"""How the vehicle answers its commands: what can be learnt from that, and when to stop giving them."""
