"""When each barrier gives up waiting, as shares of the window that one sample's three rounds may take."""

# The sync node's deadlines come first, so that its release can still reach the agents before theirs.
SYNC_DEADLINES = (0.25, 0.45, 0.88)
AGENT_DEADLINES = (0.35, 0.55, 0.95)
SOLVE_DEADLINE = 0.85
