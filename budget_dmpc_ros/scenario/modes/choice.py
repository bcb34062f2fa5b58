"""Chooses a scenario's terminal mode."""

from budget_dmpc_ros.scenario.derived.goals import refuse_moving_goal
from budget_dmpc_ros.scenario.derived.phases import fill_standby_goals
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.modes.base import TerminalMode
from budget_dmpc_ros.scenario.modes.coast.mode import CoastMode
from budget_dmpc_ros.scenario.modes.goal import GoalMode
from budget_dmpc_ros.scenario.modes.rest import RestMode
from budget_dmpc_ros.scenario.schema import Scenario

_MODES = {"rest": RestMode(), "goal": GoalMode(), "coast": CoastMode()}


def choose_mode(scenario: Scenario) -> TerminalMode:
    """Return the mode of a scenario that is not yet resolved, and set that mode's first defaults in the scenario."""
    controller = scenario.controller
    has_orbit_goal = any(goal.orbit is not None for _, goal in goals_of(scenario))
    if has_orbit_goal and "terminal" not in controller.model_fields_set:
        controller.terminal = "coast"

    for key, goal in goals_of(scenario):
        refuse_moving_goal(goal, controller.terminal, key)

    mode = mode_of(scenario)
    if "on_silence" not in scenario.plant.model_fields_set:
        scenario.plant.on_silence = mode.on_silence
    fill_standby_goals(scenario, mode.goal_at_start)
    mode.prepare(scenario)
    return mode


def mode_of(scenario: Scenario) -> TerminalMode:
    """Return the mode that `controller.terminal` names."""
    return _MODES[scenario.controller.terminal]
