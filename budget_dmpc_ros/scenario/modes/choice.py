"""Which terminal mode a scenario has."""

from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.modes.base import TerminalMode
from budget_dmpc_ros.scenario.modes.coast.mode import CoastMode
from budget_dmpc_ros.scenario.modes.goal import GoalMode
from budget_dmpc_ros.scenario.modes.rest import RestMode
from budget_dmpc_ros.scenario.schema import Scenario

_MODES = {"rest": RestMode(), "goal": GoalMode(), "coast": CoastMode()}


def choose_mode(scenario: Scenario) -> TerminalMode:
    """The mode of a scenario that is not yet resolved, which it then prepares."""
    controller = scenario.controller
    if "terminal" not in controller.model_fields_set and any(goal.orbit is not None for _, goal in goals_of(scenario)):
        controller.terminal = "coast"
    mode = mode_of(scenario)
    if "on_silence" not in scenario.plant.model_fields_set:
        scenario.plant.on_silence = mode.on_silence
    mode.prepare(scenario)
    return mode


def mode_of(scenario: Scenario) -> TerminalMode:
    """The mode that the scenario names."""
    return _MODES[scenario.controller.terminal]
