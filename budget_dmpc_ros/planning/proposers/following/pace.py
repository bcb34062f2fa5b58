"""How hard an agent flies to remove an error: at its own limits, or gently enough for its followers to keep up."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import POSITION, pose_error
from budget_dmpc_ros.geometry.vectors import TINY, Array, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import leaders_above
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.following.braking import BRAKING_SHARE

FOLLOWER_SHARE = 0.7  # of the thrust, and of the top speed, that a leader may ask of its furthest follower
CENTRIPETAL_SHARE = 0.2  # of the thrust, that keeping that follower on its circle may take besides
MAX_LEADING_SHARE = 0.5  # of its own thrust, speed, torque and rate that a leader uses
MIN_LEADING_SHARE = 0.1  # of its thrust and speed that it may use, however long its turn
LOOKING_TURN = math.pi / 2  # rad by which a leader that looks at something is expected to turn on its way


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


def longest_lever(agent: int, goals: Sequence[Goal], index: Mapping[str, int]) -> float | None:
    """Return the longest lever arm, in m, from a leader to a place that turns with it. None if it has no followers.

    Args:
        agent: The number of the leader.
        goals: Every agent's goal.
        index: Each agent's number, by its name.
    """
    levers = []
    for follower, goal in enumerate(goals):
        chain = [follower, *leaders_above(goals, index, goal.leader)]
        if agent in chain[1:]:
            levers.append(_lever([course_of(goals[link]) for link in chain[: chain.index(agent, 1)]]))
    return max(levers, default=None)


def leading_pace(context: GuidanceContext, lever: float, state: Array, goal: Goal) -> Pace:
    """Return the pace at which an agent leads its followers from a `state`, (13,), to a fixed `goal`.

    A follower at the `lever` must both fly with the leader and swing round it. The two share its thrust and its speed
    in proportion to their lengths, so that they end at about the same time.
    """
    distance, angle = pose_error(state, goal.initial_state)
    swing = lever * (LOOKING_TURN if goal.looks else angle)
    flight_share = FOLLOWER_SHARE * (distance + TINY) / (distance + swing + 2 * TINY)
    flight_share = min(max(flight_share, MIN_LEADING_SHARE), MAX_LEADING_SHARE)
    swing_share_per_metre = (FOLLOWER_SHARE - flight_share) / (lever + TINY)

    full = full_pace(context)
    centripetal_rate = math.sqrt(CENTRIPETAL_SHARE * full.thrust / (lever + TINY))
    return full._replace(
        thrust=flight_share * full.thrust,
        speed=flight_share * full.speed,
        angular_acceleration=min(MAX_LEADING_SHARE * full.angular_acceleration, swing_share_per_metre * full.thrust),
        rate=min(MAX_LEADING_SHARE * full.rate, swing_share_per_metre * full.speed, centripetal_rate),
    )


def _lever(chain: Sequence[Goal]) -> float:
    """Return the most, in m, that the first of a `chain` of goals moves for each radian that their leader turns."""
    lever = 0.0
    for goal in reversed(chain):
        if not (isinstance(goal, RelativeGoal) and goal.turns_with_body):
            break
        lever += float(norm(goal.offset.initial_state[POSITION]))
    return lever
