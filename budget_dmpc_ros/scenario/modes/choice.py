"""Chooses a scenario's terminal mode."""

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.derived.phases import fill_standby_goals
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.modes.base import TerminalMode
from budget_dmpc_ros.scenario.modes.coast.mode import CoastMode
from budget_dmpc_ros.scenario.modes.goal import GoalMode
from budget_dmpc_ros.scenario.modes.rest import RestMode
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import GoalSection, Scenario

_MODES = {"rest": RestMode(), "goal": GoalMode(), "coast": CoastMode()}


def choose_mode(scenario: Scenario) -> TerminalMode:
    """Return the mode of a scenario that is not yet resolved, and set that mode's first defaults in the scenario."""
    controller = scenario.controller
    has_orbit_goal = any(goal.orbit is not None for _, goal in goals_of(scenario))
    if has_orbit_goal and "terminal" not in controller.model_fields_set:
        controller.terminal = "coast"

    for key, goal in goals_of(scenario):
        check_goal_kind(scenario, goal, key)

    mode = mode_of(scenario)
    if "on_silence" not in scenario.plant.model_fields_set:
        scenario.plant.on_silence = mode.on_silence
    fill_standby_goals(scenario, mode.goal_at_start)
    mode.prepare(scenario)
    return mode


def mode_of(scenario: Scenario) -> TerminalMode:
    """Return the mode that `controller.terminal` names."""
    return _MODES[scenario.controller.terminal]


def check_goal_kind(scenario: Scenario, settings: GoalSection, key: Key) -> None:
    """Refuse a trajectory, or a goal that names another body, unless the scenario's plans end at rest."""
    terminal = scenario.controller.terminal
    moving_keys = ["trajectory"] if settings.trajectory is not None else list(settings.named_bodies)
    if moving_keys and terminal != "rest":
        subject = "a name here" if moving_keys[0] == "look_at" else "this"
        raise ScenarioError(f"{subject} needs controller.terminal: rest, not {terminal}", (*key, moving_keys[0]))
