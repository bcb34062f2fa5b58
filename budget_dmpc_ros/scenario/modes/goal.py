"""`terminal: goal`: plans end in the paper's ellipsoid about the goal."""

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.model.terminals.goal import GoalTerminal
from budget_dmpc_ros.scenario.derived.motion import fastest_turn, largest_slew
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.derived.settings import fill_budget, fill_omitted, weights_of
from budget_dmpc_ros.scenario.derived.tracking import TrackingLoops
from budget_dmpc_ros.scenario.modes.base import TerminalMode
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import Scenario

PAPER_WEIGHTS = {
    "position": 3.0,
    "velocity": 2.2,
    "attitude": 6.0,
    "rate": 0.5,
    "acceleration": 0.08,
    "torque": 0.05,
    "slew": 0.12,
    "relative_position": 6.5,
    "relative_attitude": 0.2,
    "shift_position": 0.8,
    "shift_attitude": 0.15,
}
MAX_EXACT_TURN = 1.0  # rad, the most that the exact model can turn in one sample


class GoalMode(TerminalMode):
    """The defaults, checks and terminal set for `terminal: goal`, under which each MPC plan ends close to its goal.

    When a scenario is loaded, this object fills in omitted settings, refuses unsupported ones, and builds each agent's
    terminal set: a small ellipsoid about the goal, as in the paper by Zhang et al. Even the first plan must reach that
    ellipsoid, so starts must be near their goals.
    """

    between_samples = False
    budget_rule = "regrowing"
    holds_starts = False
    aims_at_goal = True
    start_advice = "Under `terminal: goal` every agent must reach its terminal set within the horizon; try `rest`."

    def tracking_loops(self, scenario: Scenario) -> TrackingLoops:
        """No budget slows the first plan, so the loops must allow for it making its whole turn in one sample."""
        one_sample_rate = min(largest_slew(scenario), MAX_EXACT_TURN) / scenario.controller.sample_time
        first_rate = min(scenario.vehicle.max_angular_rate, one_sample_rate)
        return TrackingLoops(scenario, max(fastest_turn(scenario), first_rate))

    def fill_planner_settings(self, scenario: Scenario) -> None:
        """Give each omitted setting the paper's value."""
        fill_omitted(scenario.controller, horizon=8)
        fill_budget(scenario, 0.05, floor=0.002, margin=0.001)
        fill_omitted(scenario.coupling, attitude_length=2.0)
        fill_omitted(scenario.controller.weights, **PAPER_WEIGHTS)

    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        weights = weights_of(scenario)
        settings = scenario.controller.terminal_set
        position_weight = weights.position + degree * weights.relative_position
        attitude_weight = weights.attitude + degree * weights.relative_attitude
        return GoalTerminal(
            dynamics,
            limits,
            goal=goal,
            state_weights=np.repeat([position_weight, weights.velocity, attitude_weight, weights.rate], 3),
            input_weights=np.repeat([weights.acceleration, weights.torque], 3),
            scale=settings.scale,
            level=settings.level,
            chart_radius=settings.chart,
        )

    def check_settings(self, scenario: Scenario) -> None:
        changing_keys: list[Key] = [(name,) for name in ("goal_changes", "phases") if getattr(scenario, name)]
        changing_keys += [
            ("agents", number, "standby") for number, agent in enumerate(scenario.agents) if agent.standby
        ]
        if changing_keys:
            raise ScenarioError("goals can change only under controller.terminal: rest or coast", changing_keys[0])
        if scenario.objects:
            raise ScenarioError("objects can be dodged only under controller.terminal: rest or coast", ("objects",))
        for key, goal in goals_of(scenario):
            if goal.look_at:
                raise ScenarioError("this needs controller.terminal: rest or coast", (*key, "look_at"))
        if scenario.vehicle.planar:
            message = "must be rest for a planar vehicle; goal needs all six axes"
            raise ScenarioError(message, ("controller", "terminal"))
