"""What a value of `controller.terminal` decides for the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal

from budget_dmpc_ros.certificate.margins import Margins
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.orbit.chart import Chart, RectilinearChart
from budget_dmpc_ros.model.orbit.kalman import KalmanModel
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.fault_detection.policy import FaultPolicy
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.environment import AT_ONE_POINT, OrbitEnvironment, reference_of
from budget_dmpc_ros.scenario.derived.motion import fastest_turn
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, resolved_value
from budget_dmpc_ros.scenario.derived.tracking import MAX_INPUT_RESERVE, TrackingLoops, fastest_bandwidth
from budget_dmpc_ros.scenario.schema import Scenario


class TerminalMode(ABC):
    """A terminal mode: the defaults, refusals, constraints and pilot settings that go with one kind of terminal set.

    Other code asks the mode, and never tests which one it is. The methods that are not abstract suit vehicles that
    come to stand still.
    """

    # The defaults of `coupling.between_samples`, `controller.budget.rule` and `plant.on_silence`.
    between_samples: ClassVar[bool]
    budget_rule: ClassVar[str]
    on_silence: ClassVar[Literal["brake", "coast"]] = "brake"

    holds_starts: ClassVar[bool]  # a vehicle must be able to stay where it starts
    start_advice: ClassVar[str]  # for when no first plans are found
    aims_at_goal: ClassVar[bool] = False  # each cost pulls straight to the goal, so an audit can compute it again
    flies_any_path: ClassVar[bool] = True  # so a roadmap of the free space tells which goals can be reached
    aims_with_torque: ClassVar[bool] = False  # samples are so long that the aim of thrust allows for their torque
    fault_policy: ClassVar[FaultPolicy] = FaultPolicy(brakes=True, reverses_to_probe=True, cancels_steady_force=True)

    # Resolving a scenario

    def prepare(self, scenario: Scenario) -> None:
        """Before anything is derived: refuse the keys of other modes, and set defaults that differ in this one."""
        asked = [key for key, goal in goals_of(scenario) if goal.orbit is not None]
        asked += [("coupling", "passive_safety")] if scenario.coupling.passive_safety else []
        asked += [("controller", "transfer_time")] if scenario.controller.transfer_time else []
        asked += [("controller", "drift_bound")] if scenario.controller.drift_bound is not None else []
        if asked:
            raise ScenarioError("this needs controller.terminal: coast", asked[0])

    def environment(self, scenario: Scenario) -> OrbitEnvironment:
        """Return the orbit as this mode's plans meet it."""
        chart = RectilinearChart(reference_of(scenario.world)) if scenario.world.orbit else Chart()
        return OrbitEnvironment(scenario, chart, AT_ONE_POINT)

    def tracking_loops(self, scenario: Scenario) -> TrackingLoops:
        """Return the loops that hold vehicles to this mode's plans."""
        return TrackingLoops(scenario, fastest_turn(scenario))

    def fill_tracking_law(self, scenario: Scenario) -> tuple[float | None, float, float]:
        """Set the omitted bandwidth. Returns the tracking bounds, unless `fill` sets the first, and the reserve."""
        fill_omitted(scenario.controller, tracking_bandwidth=fastest_bandwidth(scenario))
        position, attitude, reserve = self.tracking_loops(scenario).bounds()
        return position, attitude, min(reserve + self.environment(scenario).thrust_share(), MAX_INPUT_RESERVE)

    @abstractmethod
    def fill_planner_settings(self, scenario: Scenario) -> None:
        """Set the omitted horizon, budget, attitude length and weights."""

    # Building the problem and the pilot

    @abstractmethod
    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        """Return the terminal set of one vehicle, which has `degree` neighbours."""

    def margins(self, scenario: Scenario, vehicles: Sequence[VehicleModel], about_chords: Margins) -> Margins:
        """Return the margins of this mode's plans, given those of plans that are checked along their chords."""
        return about_chords

    def extend_problem(self, scenario: Scenario, over_horizon: TightenedProblem) -> TightenedProblem:
        """Return the terms of the certificate, given those that bind a plan over its horizon alone."""
        return over_horizon

    def turning_bandwidth(self, scenario: Scenario) -> float:
        """Return the bandwidth of the tracking law's attitude loop, in rad/s."""
        return resolved_value(scenario.controller.tracking_bandwidth)

    def navigation(self, scenario: Scenario, body: schema.AgentSection | schema.ObjectSection) -> KalmanModel | None:
        """Return the model of the filter that refines a body's relative orbit, if it has one."""
        return None

    # Checking and advising

    def check_settings(self, scenario: Scenario) -> None:
        """Raise if other keys cannot work with this mode."""
        return

    def unsafe_starts(
        self, terms: TightenedProblem, starts: Array, objects: Sequence[VehicleModel]
    ) -> Iterable[tuple[int, str]]:
        """Return each agent whose start, a row of `starts`, breaks a rule of this mode against an object, and why."""
        return ()

    def required_tracking_bounds(self, scenario: Scenario) -> tuple[float, float]:
        """Return the tracking bounds, in metres and radians, that the plant of a resolved scenario takes."""
        return self.tracking_loops(scenario).bounds()[:2]

    def warnings(self, scenario: Scenario, vehicles: Sequence[VehicleModel]) -> list[str]:
        """Return warnings about settings that work badly with this mode."""
        return []

    def least_delta_v(self, scenario: Scenario) -> list[float] | None:
        """Return the least Δv of each agent's flight from its start, in m/s, if this mode can tell it."""
        return None
