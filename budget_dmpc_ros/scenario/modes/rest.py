"""`terminal: rest`: plans end at rest, anywhere."""

from collections.abc import Sequence

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.model.terminals.rest import RestTerminal
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario.derived.manoeuvre import fill_manoeuvre, slowdown_factor
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.modes.base import TerminalMode
from budget_dmpc_ros.scenario.schema import Scenario

MAX_SLOWDOWN = 4.0  # times the duration of the fastest flight, beyond which the user is warned


class RestMode(TerminalMode):
    """The defaults, checks and terminal set for `terminal: rest`, under which each MPC plan ends at rest, anywhere.

    They are applied when a scenario is loaded. This is the default mode. A goal may be any distance away, and may
    change in flight.
    """

    between_samples = True
    budget_rule = "directional"
    holds_starts = True
    cruises = True
    start_advice = "Under `terminal: rest` every agent must be able to brake within the horizon, clear of the others."

    def fill_planner_settings(self, scenario: Scenario) -> None:
        fill_manoeuvre(scenario)

    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        return RestTerminal(dynamics, limits)

    def warnings(self, scenario: Scenario, vehicles: Sequence[VehicleModel]) -> list[str]:
        controller = scenario.controller
        lines = []
        if controller.budget.rule in ("adaptive", "windowed"):
            lines.append(
                "warning: this budget rule only shrinks the budget, so a long manoeuvre will be very slow; "
                "set controller.budget.rule to directional."
            )

        horizon_time = resolved_value(controller.horizon) * controller.sample_time
        slowdown = slowdown_factor(vehicles, horizon_time)
        if slowdown > MAX_SLOWDOWN:
            lines.append(
                f"warning: plans must stop within {horizon_time:.3g} s, so this will take "
                f"about {slowdown:.0f} times as long as the vehicles need; lengthen controller.sample_time."
            )
        return lines
