"""When waiting is given up. Deadlines are shares of the window that one sample's three rounds may take."""

from budget_dmpc_ros.scenario.formation import Formation

# The sync node's deadlines come first, so that its release can still reach the agents before theirs.
SYNC_DEADLINES = (0.25, 0.45, 0.88)
AGENT_DEADLINES = (0.35, 0.55, 0.95)
SOLVE_DEADLINE = 0.85

# Seconds that an agent waits, at least, for a network or a node to come back before it calls itself stuck.
OUTAGE = 60.0


def patience_for_outage(formation: Formation) -> float:
    """The samples for which silence is waited out."""
    return max(formation.scenario.controller.arrival.stuck_after, OUTAGE / formation.sample_time)
