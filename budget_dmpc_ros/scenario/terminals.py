"""What each value of `controller.terminal` means for a scenario: its terminal sets, defaults, refusals and advice."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.model.terminals.coast import CoastTerminal
from budget_dmpc_ros.model.terminals.goal import GoalTerminal
from budget_dmpc_ros.model.terminals.rest import RestTerminal
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario import keeping
from budget_dmpc_ros.scenario.derived import (
    MOST_RESERVE,
    derived_tracking,
    derived_turning,
    fastest_bandwidth,
    fill,
    fill_budget,
    given,
    weights_of,
)
from budget_dmpc_ros.scenario.environment import demand
from budget_dmpc_ros.scenario.manoeuvre import fill_manoeuvre, slowness_of
from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.scenario.transfers import fill_transfers, goals_of, prepare_transfers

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
SLOW = 4.0  # times the fastest flight, beyond which a user is told why
BRAKING = "a vehicle that brakes between orbits leaves the path that the others keep clear of"


class Mode(ABC):
    """One value of the key. It builds the terminal sets, and everything else asks those."""

    between_samples: bool  # the default of that key
    rule: str  # likewise of `budget.rule`
    holds_starts: bool  # a vehicle must be able to stay where it starts
    guidance: str  # the kind that leads its plans to their goals
    start_advice: str  # for when no first plans are found
    coasts = False  # plans end on ellipses

    def prepare(self, scenario: Scenario) -> None:
        """Before anything is derived: refuse the keys of other modes, and set defaults that differ in this one."""
        asked = [key for key, goal in goals_of(scenario) if goal.orbit is not None]
        asked += [("coupling", "passive_safety")] if scenario.coupling.passive_safety else []
        asked += [("controller", "transfer_time")] if scenario.controller.transfer_time else []
        asked += [("controller", "drift_bound")] if scenario.controller.drift_bound is not None else []
        if asked:
            raise ScenarioError("this needs controller.terminal: coast", asked[0])

    def fill_law(self, scenario: Scenario) -> tuple[float | None, float, float]:
        """Set the omitted bandwidth. Returns the tracking bounds, unless `fill` sets the first, and the reserve."""
        fill(scenario.controller, tracking_bandwidth=fastest_bandwidth(scenario))
        position, attitude, reserve = derived_tracking(scenario)
        return position, attitude, min(reserve + demand(scenario, coasts=False), MOST_RESERVE)

    def needs(self, scenario: Scenario) -> tuple[float, float]:
        """The tracking bounds that the plant of a resolved scenario takes."""
        return derived_tracking(scenario)[:2]

    @abstractmethod
    def fill(self, scenario: Scenario) -> None:
        """Set the omitted horizon, budget, attitude length and weights."""

    @abstractmethod
    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        """That of one vehicle, which has `degree` neighbours."""

    def refuse(self, scenario: Scenario) -> None:
        """Raise if other keys cannot work with this mode."""
        return

    def advice(self, scenario: Scenario, vehicles: Sequence[Vehicle]) -> list[str]:
        """Warnings about settings that work badly with it."""
        return []


class _Rest(Mode):
    between_samples = holds_starts = True
    rule, guidance = "directional", "steering"
    start_advice = "Under `terminal: rest` every agent must be able to brake within the horizon, clear of the others."

    def fill(self, scenario: Scenario) -> None:
        fill_manoeuvre(scenario)

    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        return RestTerminal(dynamics, limits)

    def advice(self, scenario: Scenario, vehicles: Sequence[Vehicle]) -> list[str]:
        controller, lines = scenario.controller, []
        if controller.budget.rule in ("adaptive", "windowed"):
            lines.append(
                "warning: this budget rule only shrinks, so a long manoeuvre will crawl; `directional` does not."
            )
        span = given(controller.horizon) * controller.sample_time
        if (slowness := slowness_of(vehicles, span)) > SLOW:
            lines.append(
                f"warning: plans must stop within {span:.3g} s, so this will take "
                f"about {slowness:.0f} times as long as the vehicles need; lengthen controller.sample_time."
            )
        return lines


class _Goal(Mode):
    between_samples = holds_starts = False
    rule, guidance = "regrowing", "direct"
    start_advice = "Under `terminal: goal` every agent must reach its terminal set within the horizon; try `rest`."

    def fill(self, scenario: Scenario) -> None:
        """With the paper's values."""
        fill(scenario.controller, horizon=8)
        fill_budget(scenario, 0.05, floor=0.002, margin=0.001)
        fill(scenario.coupling, attitude_length=2.0)
        fill(scenario.controller.weights, **PAPER_WEIGHTS)

    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        weights, settings = weights_of(scenario), scenario.controller.terminal_set
        position = weights.position + degree * weights.relative_position
        attitude = weights.attitude + degree * weights.relative_attitude
        return GoalTerminal(
            dynamics,
            limits,
            goal=goal,
            state_weights=np.repeat([position, weights.velocity, attitude, weights.rate], 3),
            input_weights=np.repeat([weights.acceleration, weights.torque], 3),
            scale=settings.scale,
            level=settings.level,
            chart=settings.chart,
        )

    def refuse(self, scenario: Scenario) -> None:
        if scenario.goal_changes:
            raise ScenarioError("goals can change only under controller.terminal: rest or coast", ("goal_changes",))
        if scenario.objects:
            raise ScenarioError("objects can be dodged only under controller.terminal: rest or coast", ("objects",))
        if looking := [key for key, goal in goals_of(scenario) if goal.look_at]:
            raise ScenarioError("needs controller.terminal: rest or coast", (*looking[0], "look_at"))
        if scenario.vehicle.planar:
            message = "must be rest for a planar vehicle; goal needs all six axes"
            raise ScenarioError(message, ("controller", "terminal"))


class _Coast(Mode):
    between_samples, holds_starts, coasts = True, False, True
    rule, guidance = "directional", "coasting"
    start_advice = "Under `terminal: coast` every agent must be able to stop on an ellipse that is clear for ever."

    def prepare(self, scenario: Scenario) -> None:
        prepare_transfers(scenario)

    def fill_law(self, scenario: Scenario) -> tuple[float | None, float, float]:
        return None, *keeping.fill_law(scenario)

    def needs(self, scenario: Scenario) -> tuple[float, float]:
        return keeping.position_bound(scenario), derived_turning(scenario, fastest_bandwidth(scenario))[0]

    def fill(self, scenario: Scenario) -> None:
        controller = scenario.controller
        fill_transfers(scenario)
        fill(controller, tracking_bound=keeping.position_bound(scenario))
        if scenario.coupling.passive_safety and controller.drift_bound is None:
            controller.drift_bound = keeping.drift_bound(scenario)

    def advice(self, scenario: Scenario, vehicles: Sequence[Vehicle]) -> list[str]:
        lines = []
        if scenario.coupling.passive_safety and (bound := scenario.controller.drift_bound):
            lines.append(f"drift_bound is {bound:.3g} m, which passive safety keeps in hand for each vehicle.")
        if scenario.plant.on_silence != "brake":
            return lines
        if scenario.plant.model == "external":
            return [*lines, f"warning: {BRAKING}; make it cut its thrust, and set plant.on_silence to coast."]
        return [*lines, "Between orbits, on_silence: brake stops only a vehicle's turning, and leaves it to drift."]

    def refuse(self, scenario: Scenario) -> None:
        plant = scenario.plant
        really_brakes = plant.model == "external" and plant.on_silence == "brake"
        if really_brakes and scenario.coupling.passive_safety and scenario.recorded_format > 1:
            raise ScenarioError(
                f"{BRAKING}, which voids coupling.passive_safety; make it cut its thrust, and set this to coast",
                ("plant", "on_silence"),
            )

    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        return CoastTerminal(dynamics, limits)


_MODES = {"rest": _Rest(), "goal": _Goal(), "coast": _Coast()}


def choose_mode(scenario: Scenario) -> Mode:
    """The mode of a scenario that is not yet resolved, which it then prepares."""
    controller = scenario.controller
    if "terminal" not in controller.model_fields_set and any(goal.orbit is not None for _, goal in goals_of(scenario)):
        controller.terminal = "coast"
    mode_of(scenario).prepare(scenario)
    return mode_of(scenario)


def mode_of(scenario: Scenario) -> Mode:
    """The mode that the scenario names."""
    return _MODES[scenario.controller.terminal]
