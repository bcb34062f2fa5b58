"""Reads goals from messages that have the keys of a scenario file, and lists the states of the file's own."""

from typing import Any, TypeVar

from pydantic import ValidationError

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.kinds import make_goal
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.goals import scheduled_goals
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.scenario.schema.fields import Section

SectionT = TypeVar("SectionT", bound=Section)


def changed_goal_states(scenario: Scenario) -> list[dict[int, Array]]:
    """Return the states at time 0, (13,), of the goals of each timed change and then of each phase, by agent."""
    if not (scenario.goal_changes or scenario.phases):
        return []
    return [
        {agent: goal.initial_state for agent, goal in goals.items()}
        for goals in scheduled_goals(scenario).later
        if goals
    ]


def read_goal_keys(values: dict[str, Any]) -> schema.GoalSection:
    """Return the settings of a goal that comes in flight. Its `values` are those of a `goal` in a scenario file."""
    return read_keys(schema.GoalSection, values)


def read_keys(section: type[SectionT], values: dict[str, Any]) -> SectionT:
    """Return the `section` that has these `values`. Raises a `ScenarioError` that names the first wrong key."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        first_error = error.errors()[0]
        key = ".".join(map(str, first_error["loc"]))
        reason = first_error["msg"].removeprefix("Value error, ")
        raise ScenarioError(f"{key}: {reason}" if key else reason) from None


def read_orbit_goal(values: dict[str, Any], world: schema.WorldSection, orbits: HcwSolution | None) -> Goal:
    """Return the goal for an orbit that comes in flight. Its `values` are as for `read_goal_keys`."""
    settings = read_goal_keys(values)
    if settings.is_tracked or settings.named_bodies:
        raise ScenarioError("an orbit cannot have a trajectory, or name another body")
    goal = make_goal(state_of(settings, world), orbits, settings.look_point)
    if not goal.moves:
        raise ScenarioError("an orbit needs controller.terminal: coast")
    return goal
