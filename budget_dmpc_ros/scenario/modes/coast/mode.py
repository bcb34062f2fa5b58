"""`terminal: coast`: plans end on a relative orbit that does not drift."""

from collections.abc import Sequence

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.model.terminals.coast import CoastTerminal
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario.derived.settings import fill
from budget_dmpc_ros.scenario.derived.tracking import derived_turning, fastest_bandwidth
from budget_dmpc_ros.scenario.modes.base import Mode
from budget_dmpc_ros.scenario.modes.coast import keeping
from budget_dmpc_ros.scenario.modes.coast.transfers import fill_transfers, prepare_transfers
from budget_dmpc_ros.scenario.schema import Scenario

BRAKING = "a vehicle that brakes between orbits leaves the path that the others keep clear of"


class CoastMode(Mode):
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
