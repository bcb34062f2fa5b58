"""How packets carry the fleet's routes, and each agent's progress along its own."""

from enum import IntEnum

from budget_dmpc_ros.certificate.packets import NO_PROGRESS

ROUTE_SIZE = 6  # numbers in a row of routes: agent, kind, step, x y z

# An agent's progress, if it is not the tick that it has reached on a route that it was given.
FREE = NO_PROGRESS  # it follows no route
STALLED = -2  # it makes no progress, and asks for routes
FIXED = -3  # it is missing or cannot move, so routes must go round it
BEHIND = -4  # it has not yet received the newest routes
DONE = 2**15 - 1  # it has reached the end of its route


class RowKind(IntEnum):
    """The kind of a row in the table of the fleet's routes, which says what the row's numbers mean for its agent."""

    WAYPOINT = 0  # it is to pass x y z, m, in this tick of its turn
    WAIT = 1  # it is to stop, and wait for a route
    GO_FREE = 2  # it has no route, like every agent that no row names
    POSITION = 3  # its transfer starts from x y z, m, in this step
    VELOCITY = 4  # and at this velocity, m/s
    ACCELERATION = 5  # m/s², from this step until its next such row
    FAILED = 6  # no new transfers were found, and the other rows are the old ones
