"""The settings of steering for each kind of budget."""

import math
from dataclasses import dataclass

from budget_dmpc_ros.planning.proposers.pacing import FixedLead, Pacing, TimedArrival


@dataclass(frozen=True)
class SteeringStyle:
    """The tuning of how an agent steers round others, which depends on whether a close neighbour slows it down.

    Attributes:
        pacing: The speed policy.
        max_clearance: The most that an agent keeps beyond the least distance, in separations.
        route_clearance_share: The share of its clearance that it keeps from the agents with which it shares routes.
        sight: How many step lengths ahead another agent counts as in the way.
        bias: To pass on the right, it takes a swerve that is wider by at most this share.
        tangent_margin: How far beyond the tangent to another agent it heads, in radians.
    """

    pacing: type[Pacing]
    max_clearance: float
    route_clearance_share: float
    sight: float
    bias: float
    tangent_margin: float


# A ball's budget comes from the reserve, so the clearance is wide. On a tangent, two could lock with little budget.
BALL_STEERING = SteeringStyle(
    FixedLead, max_clearance=math.inf, route_clearance_share=0.3, sight=12.0, bias=math.inf, tangent_margin=0.2
)
# Between hyperplanes, passing costs no budget. So no reserve is hoarded, and flights keep time.
HYPERPLANE_STEERING = SteeringStyle(
    TimedArrival, max_clearance=0.07, route_clearance_share=0.0, sight=6.0, bias=1.0, tangent_margin=0.03
)
