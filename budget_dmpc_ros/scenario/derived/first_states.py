"""The states that moving goals ask for at time 0, once every agent looks where it should."""

from collections.abc import Mapping

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.relative import RelativeGoal, carried_states
from budget_dmpc_ros.scenario.derived.poses import attitude_along


class FirstStates:
    """The first reference state of each agent. One that looks at something does so upright, and its followers turn too.

    Args:
        goals: The fleet's first goals, by name, anchored to each other.
        planar: Whether the vehicles can only yaw.
    """

    def __init__(self, goals: Mapping[str, Goal], planar: bool) -> None:
        self._goals = goals
        self._axes = [1.0, 1.0, 0.0 if planar else 1.0]
        self._states: dict[str, Array] = {}

    def of(self, name: str) -> Array:
        """Return an agent's state, (13,)."""
        if name not in self._states:
            self._states[name] = self._state(self._goals[name])
        return self._states[name]

    def _state(self, goal: Goal) -> Array:
        course = course_of(goal)
        state = course.initial_state.copy()
        if isinstance(course, RelativeGoal) and course.turns_with_body and course.body in self._goals:
            state = carried_states(self.of(course.body), course.offset.initial_state)
        if goal.looks:
            line_of_sight = (goal.look_points(0.0) - state[POSITION]) * self._axes
            if line_of_sight.any():
                state[ATTITUDE] = attitude_along(line_of_sight)
        return state
