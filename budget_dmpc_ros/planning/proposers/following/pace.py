"""How hard an agent flies to remove an error: at its own limits, or gently enough for its followers to keep up."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import TINY, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import leaders_above
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.following.braking import BRAKING_SHARE

LEADING_THRUST_SHARE = 0.5  # of its thrust, and of its torque, that a leader uses
LEADING_SPEED_SHARE = 0.55  # of its top speed, and of its top rate
SWING_SHARE = 0.2  # of the thrust, and of the top speed, that a leader's turn may ask of its furthest follower


class Pace(NamedTuple):
    """The most that an approach may use, in m/s², m/s, rad/s² and rad/s, with the sample time in s."""

    thrust: float
    speed: float
    angular_acceleration: float
    rate: float
    sample_time: float


def full_pace(context: GuidanceContext) -> Pace:
    """Return the pace that an agent's limits, its budget and its horizon all allow."""
    sample_time = context.sample_time
    braking_speed = BRAKING_SHARE * context.thrust * context.horizon * sample_time
    speed = min(context.speed_limit, context.step_length / sample_time, braking_speed)
    return Pace(context.thrust, speed, context.angular_acceleration, context.step_angle / sample_time, sample_time)


def leading_pace(context: GuidanceContext, goals: Sequence[Goal], index: Mapping[str, int]) -> Pace | None:
    """Return the pace at which an agent leads its followers to a fixed goal, or None if no agent follows it.

    Args:
        context: The agent's constants.
        goals: Every agent's goal.
        index: Each agent's number, by its name.
    """
    levers = []
    for follower, goal in enumerate(goals):
        chain = [follower, *leaders_above(goals, index, goal.leader)]
        if context.agent in chain[1:]:
            levers.append(_lever([course_of(goals[agent]) for agent in chain[: chain.index(context.agent, 1)]]))
    if not levers:
        return None

    full = full_pace(context)
    lever = max(levers) + TINY
    swing_acceleration = SWING_SHARE * full.thrust / lever
    return full._replace(
        thrust=LEADING_THRUST_SHARE * full.thrust,
        speed=LEADING_SPEED_SHARE * full.speed,
        angular_acceleration=min(LEADING_THRUST_SHARE * full.angular_acceleration, swing_acceleration),
        rate=min(LEADING_SPEED_SHARE * full.rate, SWING_SHARE * full.speed / lever, math.sqrt(swing_acceleration)),
    )


def _lever(chain: Sequence[Goal]) -> float:
    """Return the most, in m, that the first of a `chain` of goals moves for each radian that their leader turns."""
    lever = 0.0
    for goal in reversed(chain):
        if not (isinstance(goal, RelativeGoal) and goal.turns_with_body):
            break
        lever += float(norm(goal.offset.initial_state[POSITION]))
    return lever
