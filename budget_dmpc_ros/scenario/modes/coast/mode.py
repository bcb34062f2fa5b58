"""`terminal: coast`: plans end on a relative orbit that does not drift."""

from collections.abc import Iterable, Sequence

from budget_dmpc_ros.certificate.margins import Margins
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.orbit.kalman import KalmanModel
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.model.terminals.coast import CoastTerminal
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.fault_detection.policy import FaultPolicy
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.environment import OrbitEnvironment
from budget_dmpc_ros.scenario.derived.plant import expected_noise, model_errors
from budget_dmpc_ros.scenario.derived.settings import fill_omitted
from budget_dmpc_ros.scenario.derived.tracking import fastest_bandwidth
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.base import TerminalMode
from budget_dmpc_ros.scenario.modes.coast.drift_bound import required_drift_bound
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_environment
from budget_dmpc_ros.scenario.modes.coast.plant_errors import navigation_of
from budget_dmpc_ros.scenario.modes.coast.problem import coasting_problem
from budget_dmpc_ros.scenario.modes.coast.settings import fill_transfers, prepare_transfers
from budget_dmpc_ros.scenario.modes.coast.starts import not_passively_safe
from budget_dmpc_ros.scenario.modes.coast.tracking import fill_tracking_law, position_bound
from budget_dmpc_ros.scenario.modes.coast.transfers import least_delta_v
from budget_dmpc_ros.scenario.schema import Scenario

BRAKING_HAZARD = "a vehicle that brakes between orbits leaves the path that the others keep clear of"


class CoastMode(TerminalMode):
    """The defaults, checks and terminal set for `terminal: coast`, under which plans end on closed relative orbits.

    They are applied when a scenario of transfers between such orbits is loaded. The whole ellipse is checked. Free
    flight is then the safe state, and braking is not.
    """

    between_samples = True
    budget_rule = "directional"
    on_silence = "coast"
    holds_starts = False
    flies_any_path = False
    aims_with_torque = True
    # A few windows of noise can pass for a steady force, and this mode's slow law would take long to undo its answer.
    fault_policy = FaultPolicy(brakes=False, reverses_to_probe=False, cancels_steady_force=False)
    start_advice = "Under `terminal: coast` every agent must be able to stop on an ellipse that is clear for ever."

    def prepare(self, scenario: Scenario) -> None:
        prepare_transfers(scenario)

    def goal_at_start(self, start: schema.StartSection, world: schema.WorldSection) -> schema.GoalSection | None:
        if start.orbit is None:
            return None
        return schema.GoalSection.model_validate({"orbit": start.orbit, "orientation_xyzw": start.orientation_xyzw})

    def environment(self, scenario: Scenario) -> OrbitEnvironment:
        return coasting_environment(scenario)

    def fill_tracking_law(self, scenario: Scenario) -> tuple[float | None, float, float]:
        """The bound on position depends on the transfers, so `fill_planner_settings` sets it."""
        attitude, reserve = fill_tracking_law(scenario)
        return None, attitude, reserve

    def required_tracking_bounds(self, scenario: Scenario) -> tuple[float, float]:
        attitude, _ = self.tracking_loops(scenario).turning_bounds(self.turning_bandwidth(scenario))
        return position_bound(scenario), attitude

    def fill_planner_settings(self, scenario: Scenario) -> None:
        controller = scenario.controller
        fill_transfers(scenario)
        fill_omitted(controller, tracking_bound=position_bound(scenario))
        if scenario.coupling.passive_safety and controller.drift_bound is None:
            controller.drift_bound = required_drift_bound(scenario)

    def warnings(self, scenario: Scenario, vehicles: Sequence[VehicleModel]) -> list[str]:
        lines = []
        bound = scenario.controller.drift_bound
        if scenario.coupling.passive_safety and bound:
            lines.append(f"drift_bound is {bound:.3g} m, which passive safety keeps as a margin for each vehicle.")

        if scenario.plant.on_silence != "brake":
            return lines
        if scenario.plant.model == "external":
            lines.append(f"warning: {BRAKING_HAZARD}; make it cut its thrust, and set plant.on_silence to coast.")
        else:
            lines.append("Between orbits, on_silence: brake stops only a vehicle's turning, and leaves it to drift.")
        return lines

    def check_settings(self, scenario: Scenario) -> None:
        plant = scenario.plant
        really_brakes = plant.model == "external" and plant.on_silence == "brake"
        if really_brakes and scenario.coupling.passive_safety and rules_of(scenario).refuses_unsafe_flights:
            raise ScenarioError(
                f"{BRAKING_HAZARD}, which voids coupling.passive_safety; make it cut its thrust, and set this to coast",
                ("plant", "on_silence"),
            )

    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        return CoastTerminal(dynamics, limits)

    def margins(self, scenario: Scenario, vehicles: Sequence[VehicleModel], about_chords: Margins) -> Margins:
        mass_error, _ = model_errors(scenario.plant)
        return about_chords.for_exact_paths(
            vehicles,
            mass_error=mass_error,
            disturbance=expected_noise(scenario).acceleration,
            physical=scenario.plant.model != "nominal",
        )

    def extend_problem(self, scenario: Scenario, over_horizon: TightenedProblem) -> TightenedProblem:
        return coasting_problem(scenario, over_horizon)

    def turning_bandwidth(self, scenario: Scenario) -> float:
        """Return the highest bandwidth, since only the translation is slowed to save fuel."""
        return fastest_bandwidth(scenario)

    def navigation(self, scenario: Scenario, body: schema.AgentSection | schema.ObjectSection) -> KalmanModel | None:
        return navigation_of(scenario, body)

    def unsafe_starts(
        self, problem: TightenedProblem, starts: Array, objects: Sequence[VehicleModel]
    ) -> Iterable[tuple[int, str]]:
        return not_passively_safe(problem, starts, objects)

    def least_delta_v(self, scenario: Scenario) -> list[float] | None:
        return least_delta_v(scenario)
