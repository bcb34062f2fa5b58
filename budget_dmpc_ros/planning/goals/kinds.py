"""Chooses the kind of goal that a state stands for, whether it comes from a scenario, a topic, a claim or a record."""

from budget_dmpc_ros.geometry.state import POSE
from budget_dmpc_ros.geometry.vectors import Array, Point
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.looking_at import LookingAt
from budget_dmpc_ros.planning.goals.relative_orbit import RelativeOrbit


def make_goal(state: Array, orbits: HcwSolution | None, look_at: Point | None = None) -> Goal:
    """Return the goal that has this `state`, (13,), at time 0.

    Args:
        state: In the coordinates of plans.
        orbits: The model of a fleet whose plans end in free flight, where every goal is an orbit. Else None.
        look_at: The point to look at. None or empty if the attitude is that of the state.
    """
    goal = RelativeOrbit(orbits, tuple(state.tolist())) if orbits else FixedPose(tuple(state[POSE].tolist()))
    if look_at:
        return LookingAt(goal, tuple(look_at))
    return goal


def goal_through(state: Array, step: int, orbits: HcwSolution | None) -> Goal:
    """Return the goal of resting at a `state`, (13,), or with `orbits` that of the orbit which has it in `step`."""
    return make_goal(orbits.propagate(state, -float(step)) if orbits else state, orbits)
