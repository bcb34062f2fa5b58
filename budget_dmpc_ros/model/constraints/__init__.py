"""The constraints on plans and on true paths: `pairwise` between two agents, and `single_agent` on one."""
