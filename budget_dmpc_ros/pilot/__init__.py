"""Flying the plans: estimating, tracking, and keeping time with the plant. It does no I/O."""
