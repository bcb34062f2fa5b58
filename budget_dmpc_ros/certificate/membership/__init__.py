"""Which agents must be heard from: proofs of distance, leases, write-offs, and where an absent agent can be."""
