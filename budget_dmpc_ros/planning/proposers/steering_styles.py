"""The settings of steering for each kind of budget."""

import math
from dataclasses import dataclass

from budget_dmpc_ros.planning.proposers.pacing import FixedLead, Pacing, TimedArrival


@dataclass(frozen=True)
class SteeringStyle:
    """What steering must do differently, by whether passing a neighbour costs budget.

    Attributes:
        pacing: What decides its speed.
        most_room: The most that it keeps free beyond the least distance, in separations.
        route_room: The share of that room which it keeps from the agents with which it shares routes.
        sight: How many budgets ahead another agent counts as in the way.
        bias: To pass on the right, it takes a swerve that is wider by at most this share.
        tangent_margin: How far beyond the tangent to another agent it heads, in radians.
    """

    pacing: type[Pacing]
    most_room: float
    route_room: float
    sight: float
    bias: float
    tangent_margin: float


# A ball's budget comes from the reserve, so the room is wide. On a tangent, two could lock with little budget.
BALL_STEERING = SteeringStyle(
    FixedLead, most_room=math.inf, route_room=0.3, sight=12.0, bias=math.inf, tangent_margin=0.2
)
# Between walls, passing costs no budget. So no reserve is hoarded, and flights keep time.
HYPERPLANE_STEERING = SteeringStyle(
    TimedArrival, most_room=0.07, route_room=0.0, sight=6.0, bias=1.0, tangent_margin=0.03
)
