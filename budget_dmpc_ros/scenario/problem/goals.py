"""Builds goals from the keys of a scenario file, or of a message that has the same keys."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.timetable import first_step_from
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.kinds import make_goal
from budget_dmpc_ros.planning.goals.schedule import GoalSchedule
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.schema import Scenario


def make_goal_schedule(
    scenario: Scenario, index: Mapping[str, int], first_states: Array, orbits: HcwSolution | None
) -> GoalSchedule:
    """Build the scenario's first goals and its `goal_changes`.

    Args:
        scenario: A resolved scenario.
        index: Each agent's number, by its name.
        first_states: The states of the first goals, (N, 13).
        orbits: As for `make_goal`.
    """
    first = [
        make_goal(state, orbits, agent.goal.look_at) for agent, state in zip(scenario.agents, first_states, strict=True)
    ]
    changes = {}
    for step, goals in _changes_by_step(scenario, index).items():
        changes[step] = {
            agent: make_goal(_goal_state(scenario, goal), orbits, goal.look_at) for agent, goal in goals.items()
        }
    return GoalSchedule(first, changes)


def changed_goal_states(scenario: Scenario, index: Mapping[str, int]) -> dict[int, dict[int, Array]]:
    """Return the states at time 0, (13,), of the scenario's `goal_changes`, by step and then by agent."""
    states = {}
    for step, goals in _changes_by_step(scenario, index).items():
        states[step] = {agent: _goal_state(scenario, goal) for agent, goal in goals.items()}
    return states


def read_orbit_goal(values: dict[str, Any], world: schema.WorldSection, orbits: HcwSolution | None) -> Goal:
    """Return the goal for an orbit that comes in flight. Its `values` are those of a `goal` in a scenario file."""
    try:
        settings = schema.GoalSection.model_validate(values)
    except ValidationError as error:
        first_error = error.errors()[0]
        key = ".".join(map(str, first_error["loc"]))
        reason = first_error["msg"].removeprefix("Value error, ")
        raise ScenarioError(f"{key}: {reason}" if key else reason) from None

    goal = make_goal(state_of(settings, world), orbits, settings.look_at)
    if not goal.moves:
        raise ScenarioError("an orbit needs controller.terminal: coast")
    return goal


def _changes_by_step(scenario: Scenario, index: Mapping[str, int]) -> dict[int, dict[int, schema.GoalSection]]:
    """Return the `goal_changes` by step, in rising order, and then by agent.

    Of two for one agent in one step, the later in the file counts.
    """
    changes: dict[int, dict[int, schema.GoalSection]] = {}
    for change in scenario.goal_changes:
        step = first_step_from(change.time, scenario.controller.sample_time)
        changes.setdefault(step, {})[index[change.agent]] = change.goal
    return dict(sorted(changes.items()))


def _goal_state(scenario: Scenario, goal: schema.GoalSection) -> Array:
    return state_of(goal, scenario.world, scenario.vehicle.planar)
