"""A goal as a Status gives it, and the way back from a Status to a goal."""

from typing import NamedTuple

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.geometry.state import POSE, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.kinds import make_goal


class GoalReport(NamedTuple):
    """The fields of a Status that describe an agent's goal at the start of one step.

    Attributes:
        pose: x y z qx qy qz qw.
        velocity: In m/s, (3,). Empty unless the goal moves.
        look_at: The point to look at, (3,). Empty if there is none.
    """

    pose: Array
    velocity: Array
    look_at: Array


def report_goal(goal: Goal, state: Array, time: float) -> GoalReport:
    """Return the report of a `goal` at a `time`. Its `state` then, (13,), has the attitude that guidance chose."""
    return GoalReport(
        pose=state.take(POSE),
        velocity=state[VELOCITY] if goal.moves else NO_VALUES,
        look_at=goal.look_points(time) if goal.looks else NO_VALUES,
    )


def reported_goal(status: Status, orbits: HcwSolution | None) -> Goal:
    """Return the goal that a `status` gives. Its time counts from the start of that status's step."""
    state = at_rest(status.goal)
    if status.goal_velocity.size == 3:
        state[VELOCITY] = status.goal_velocity
    look_at = status.look_at.tolist() if status.look_at.size == 3 else None
    return make_goal(state, orbits, look_at)
