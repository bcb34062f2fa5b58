"""The interface of a terminal mode, through which the rest of the package depends on `controller.terminal`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal

from budget_dmpc_ros.certificate.margins import Margins
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION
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
from budget_dmpc_ros.scenario.derived.poses import goals_of, state_of
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, resolved_value
from budget_dmpc_ros.scenario.derived.tracking import MAX_INPUT_RESERVE, TrackingLoops, fastest_bandwidth
from budget_dmpc_ros.scenario.schema import Scenario


class TerminalMode(ABC):
    """A set of defaults, checks, constraints and pilot settings that go with one value of `controller.terminal`.

    That key chooses the MPC's terminal set. The code that builds a controller from a scenario asks the mode, and never
    tests which one it is. The methods that are not abstract suit vehicles that come to stand still.

    Attributes:
        between_samples: The default of `coupling.between_samples`.
        budget_rule: The default of `controller.budget.rule`.
        on_silence: The default of `plant.on_silence`.
        holds_starts: Whether a vehicle must be able to stay where it starts.
        start_advice: What the user is told when no first plans are found.
        cruises: Whether the horizon and the budget set the speed at which vehicles fly a long way.
        aims_at_goal: Whether each cost pulls straight to the goal, so that an audit can compute it again.
        flies_any_path: Whether vehicles can follow any path, so that a roadmap tells which goals can be reached.
        aims_with_torque: Whether samples are so long that the aim of the thrust must allow for the sample's torque.
        fault_policy: How a pilot tests a suspected fault of its thrusters, and what it does about one.
    """

    between_samples: ClassVar[bool]
    budget_rule: ClassVar[str]
    on_silence: ClassVar[Literal["brake", "coast"]] = "brake"
    holds_starts: ClassVar[bool]
    start_advice: ClassVar[str]
    cruises: ClassVar[bool] = False
    aims_at_goal: ClassVar[bool] = False
    flies_any_path: ClassVar[bool] = True
    aims_with_torque: ClassVar[bool] = False
    fault_policy: ClassVar[FaultPolicy] = FaultPolicy(brakes=True, reverses_to_probe=True, cancels_steady_force=True)

    # Resolving a scenario

    def prepare(self, scenario: Scenario) -> None:
        """Refuse the keys of other modes, and set the defaults that differ in this one, before anything is derived."""
        coast_keys = [key for key, goal in goals_of(scenario) if goal.orbit is not None]
        if scenario.coupling.passive_safety:
            coast_keys.append(("coupling", "passive_safety"))
        if scenario.controller.transfer_time:
            coast_keys.append(("controller", "transfer_time"))
        if scenario.controller.drift_bound is not None:
            coast_keys.append(("controller", "drift_bound"))
        if coast_keys:
            raise ScenarioError("this needs controller.terminal: coast", coast_keys[0])

    def goal_at_start(self, start: schema.StartSection, world: schema.WorldSection) -> schema.GoalSection | None:
        """Return the goal of staying at a `start`, or None if this mode has no such goal."""
        position = state_of(start, world)[POSITION].tolist()
        return schema.GoalSection.model_validate({"position": position, "orientation_xyzw": start.orientation_xyzw})

    def environment(self, scenario: Scenario) -> OrbitEnvironment:
        """Return the scenario's orbit, with the coordinates in which this mode plans."""
        chart = RectilinearChart(reference_of(scenario.world)) if scenario.world.orbit else Chart()
        return OrbitEnvironment(scenario, chart, AT_ONE_POINT)

    def tracking_loops(self, scenario: Scenario) -> TrackingLoops:
        """Return the error analysis of the feedback that holds vehicles to this mode's plans."""
        return TrackingLoops(scenario, fastest_turn(scenario))

    def fill_tracking_law(self, scenario: Scenario) -> tuple[float | None, float, float]:
        """Set the omitted bandwidth of the tracking law, and return the defaults that follow from it.

        Returns:
            The tracking bound on position in m, or None if `fill_planner_settings` sets that. Then the bound on
            attitude in rad, and the input reserve.
        """
        fill_omitted(scenario.controller, tracking_bandwidth=fastest_bandwidth(scenario))
        position, attitude, reserve = self.tracking_loops(scenario).bounds()
        return position, attitude, min(reserve + self.environment(scenario).thrust_share(), MAX_INPUT_RESERVE)

    @abstractmethod
    def fill_planner_settings(self, scenario: Scenario) -> None:
        """Set the omitted horizon, budget, attitude length and weights."""

    # Building the problem and the pilot

    @abstractmethod
    def terminal(self, scenario: Scenario, dynamics: Dynamics, limits: Array, *, goal: Array, degree: int) -> Terminal:
        """Build the terminal set of one vehicle.

        Args:
            scenario: A resolved scenario.
            dynamics: The vehicle's prediction model.
            limits: The largest input that its plans may have on each axis, (6,).
            goal: The state of its first goal, (13,).
            degree: The number of its neighbours.
        """

    def margins(self, scenario: Scenario, vehicles: Sequence[VehicleModel], about_chords: Margins) -> Margins:
        """Return the margins of this mode's plans, given those of plans that are checked along their chords."""
        return about_chords

    def extend_problem(self, scenario: Scenario, over_horizon: TightenedProblem) -> TightenedProblem:
        """Return the whole problem, given the one whose constraints bind a plan only over its horizon."""
        return over_horizon

    def turning_bandwidth(self, scenario: Scenario) -> float:
        """Return the bandwidth of the tracking law's attitude loop, in rad/s."""
        return resolved_value(scenario.controller.tracking_bandwidth)

    def navigation(self, scenario: Scenario, body: schema.AgentSection | schema.ObjectSection) -> KalmanModel | None:
        """Return the model of the Kalman filter that estimates a body's relative orbit, if it has one."""
        return None

    # Checking and advising

    def check_settings(self, scenario: Scenario) -> None:
        """Raise if other keys cannot work with this mode."""
        return

    def unsafe_starts(
        self, problem: TightenedProblem, starts: Array, objects: Sequence[VehicleModel]
    ) -> Iterable[tuple[int, str]]:
        """Return each agent whose start breaks a rule of this mode against an object, with the reason.

        `starts` is (N, 13). A reason is worded to follow "sc1's start".
        """
        return ()

    def required_tracking_bounds(self, scenario: Scenario) -> tuple[float, float]:
        """Return the tracking bounds, in m and rad, that the plant of a resolved scenario needs."""
        return self.tracking_loops(scenario).bounds()[:2]

    def warnings(self, scenario: Scenario, vehicles: Sequence[VehicleModel]) -> list[str]:
        """Return warnings about settings that work badly with this mode."""
        return []

    def least_delta_v(self, scenario: Scenario) -> list[float] | None:
        """Return the least Δv of each agent's flight from its start, in m/s, if this mode can tell it."""
        return None
