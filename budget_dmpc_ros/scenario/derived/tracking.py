"""The tracking bounds and the input reserve that a scenario's plant needs."""

import math
from collections.abc import Callable
from typing import NamedTuple

from budget_dmpc_ros.certificate.margins import tracking_speed_error
from budget_dmpc_ros.model.tube import (
    UNMODELLED_INPUT_SHARE,
    DisturbanceModel,
    TrackingTube,
    pose_prediction_bound,
    prediction_deviation,
    rate_prediction_bound,
    tracking_gains,
    tracking_tube,
)
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.motion import cruise_speed, fastest_turn
from budget_dmpc_ros.scenario.derived.plant import LAB_TIMING, expected_noise, model_errors, prediction_span
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.schema import Scenario

ACROSS = math.sqrt(2)  # of one axis's input: that of the other two, some of which a wrong direction puts on it
RESERVE_DEVIATIONS = 3.0  # of the tracking law's noise that the reserve holds; one clipped sample does little harm
MOST_LEAD_RESERVE = 0.2  # the law resists the lead of a semi-implicit plan only while the input changes
MAX_INPUT_RESERVE = 0.6
SIMULATED_BANDWIDTH, REAL_BANDWIDTH = 3.5, 2.0  # rad/s, the most of the tracking law; real actuators lag


def fastest_bandwidth(scenario: Scenario) -> float:
    """Of the tracking law."""
    return min(0.5 / scenario.controller.sample_time, REAL_BANDWIDTH if scenario.plant.is_lab else SIMULATED_BANDWIDTH)


def _gain_errors(plant: schema.PlantSection) -> tuple[float, float]:
    """The shares of a commanded force and torque by which the acceleration can be wrong. A lab's have either sign."""
    if plant.is_lab:
        mass, inertia = (-bound for bound in model_errors(plant))
    else:
        mass = plant.mass_error
        inertia = plant.inertia_error
    return abs(mass / (1 + mass)), abs(inertia / (1 + inertia))


def _is_inexact(scenario: Scenario) -> bool:
    """Whether the plant, or the state that a pilot reckons for it between samples, departs from the plans' model."""
    plant = scenario.plant
    return plant.model != "nominal" or bool(scenario.world.orbit or plant.command_delay or plant.is_lab)


def integrator_lead(scenario: Scenario, bandwidth: float) -> float:
    """A semi-implicit plan's velocity leads its position by half a sample. The loop feels this share of the input."""
    step = scenario.controller.sample_time
    if scenario.controller.integrator != "semi_implicit" or not _is_inexact(scenario):
        return 0.0
    return tracking_gains(bandwidth, step)[1] * step / 2


class _Loop(NamedTuple):
    """One vehicle's translation or rotation: what upsets it, its tube, and the share of its input that this takes."""

    upsets: DisturbanceModel
    tube: TrackingTube
    reserve: float


def timing_error(scenario: Scenario) -> float:
    """The distance that a lab's error in timing makes, at the speed of a manoeuvre."""
    if not scenario.plant.is_lab:
        return 0.0
    fastest = max(agent.vehicle.max_speed or math.inf for agent in scenario.agents)
    strongest = max(actuator_of(scenario, agent).guaranteed_acceleration for agent in scenario.agents)
    return LAB_TIMING * cruise_speed(scenario, strongest, fastest)


def speed_margin(scenario: Scenario) -> float:
    """By how much a vehicle that keeps its tracking bound is taken to outrun its plan."""
    return tracking_speed_error(
        resolved_value(scenario.controller.tracking_bound), resolved_value(scenario.controller.tracking_bandwidth)
    )


def _close_loop(
    scenario: Scenario, upsets: DisturbanceModel, bandwidth: float, *, axis_bias: float, authority: float
) -> _Loop:
    """The loop under `upsets`. An axis can accelerate by `authority`, of which `axis_bias` is its bias's share."""
    found = tracking_tube(upsets, bandwidth, scenario.controller.sample_time, prediction_span(scenario.plant))
    for_bias = found.feedback_per_bias * axis_bias + min(integrator_lead(scenario, bandwidth), MOST_LEAD_RESERVE)
    for_noise = RESERVE_DEVIATIONS * found.feedback_deviation / authority
    return _Loop(upsets, found, for_bias + for_noise)


class TrackingLoops:
    """The closed loops that hold a fleet's vehicles to their plans, and the errors that they leave.

    Args:
        scenario: Its sample time and its vehicles must be resolved.
        planned_rate: The fastest that a plan makes a vehicle turn, in rad/s.
    """

    def __init__(self, scenario: Scenario, planned_rate: float) -> None:
        self.scenario = scenario
        spins = [math.hypot(*agent.start.angular_velocity) for agent in scenario.agents if agent.start]
        self._peak_rate = max([planned_rate, *spins])  # budgets do not slow a start that spins

    def bounds(self) -> tuple[float, float, float]:
        """Tracking bounds on position and attitude, and the input reserve, for the scenario's plant."""
        scenario = self.scenario
        bandwidth = resolved_value(scenario.controller.tracking_bandwidth)
        loops = self._loops(self._translation, bandwidth)
        position = max(loop.tube.pose for loop in loops) + timing_error(scenario)
        attitude, reserve = self.turning_bounds(bandwidth)
        reserve = max(reserve, *(loop.reserve for loop in loops))
        return position, attitude, min(MAX_INPUT_RESERVE, reserve)

    def turning_bounds(self, bandwidth: float) -> tuple[float, float]:
        """The tracking bound on attitude, and the input reserve that this and the errors of the thrust's model take."""
        scenario = self.scenario
        loops = self._loops(self._rotation, bandwidth)
        timing = LAB_TIMING * fastest_turn(scenario) if scenario.plant.is_lab else 0.0
        thrust_bias = _gain_errors(scenario.plant)[0] + (
            ACROSS * UNMODELLED_INPUT_SHARE if _is_inexact(scenario) else 0.0
        )
        for_thrust = loops[0].tube.feedback_per_bias * thrust_bias + min(
            integrator_lead(scenario, bandwidth), MOST_LEAD_RESERVE
        )
        return max(loop.tube.pose for loop in loops) + timing, max(for_thrust, *(loop.reserve for loop in loops))

    def prediction_errors(self) -> tuple[float, float]:
        """The distance and angle by which the prediction of a state, for when its command acts, can miss."""
        return self._worst_prediction(pose_prediction_bound)

    def prediction_rate_errors(self) -> tuple[float, float]:
        """The speed and angular rate by which that prediction can miss."""
        return self._worst_prediction(rate_prediction_bound)

    def _worst_prediction(self, miss: Callable[[DisturbanceModel, float, float], float]) -> tuple[float, float]:
        """The fleet's largest `miss` of translation and of rotation."""
        scenario = self.scenario
        step = scenario.controller.sample_time
        bandwidth = resolved_value(scenario.controller.tracking_bandwidth)
        span = prediction_span(scenario.plant)
        moving = max(miss(loop.upsets, step, span) for loop in self._loops(self._translation, bandwidth))
        turning = max(miss(loop.upsets, step, span) for loop in self._loops(self._rotation, bandwidth))
        return moving, turning

    def _loops(self, loop_of: Callable[[schema.AgentSection, float], _Loop], bandwidth: float) -> list[_Loop]:
        """One loop for each kind of vehicle in the fleet."""
        kinds = {repr(agent.vehicle): agent for agent in self.scenario.agents}
        return [loop_of(agent, bandwidth) for agent in kinds.values()]

    def _rotation(self, agent: schema.AgentSection, bandwidth: float) -> _Loop:
        """The loop that holds an agent's attitude."""
        scenario = self.scenario
        noise = expected_noise(scenario)
        torque = actuator_of(scenario, agent).guaranteed_torque
        inertia = resolved_value(agent.vehicle.inertia)
        rate = self._peak_rate
        axes = 2 if scenario.vehicle.planar else 3
        step = scenario.controller.sample_time
        # The peak rate is gained or lost once, which moves the loop no further than this lasting acceleration would.
        lasting = rate * tracking_gains(bandwidth, step)[0] / bandwidth
        spin_up = min(math.sqrt(axes) * torque / min(inertia), max(fastest_turn(scenario) / step, lasting))

        gain_error = _gain_errors(scenario.plant)[1]
        unmodelled = UNMODELLED_INPUT_SHARE if _is_inexact(scenario) else 0.0
        mean_motion = scenario.world.mean_motion
        frame = 0.0 if scenario.plant.model == "nominal" else 2 * mean_motion * (rate + mean_motion)
        bias = (gain_error + unmodelled + integrator_lead(scenario, bandwidth)) * spin_up + frame
        upsets = DisturbanceModel(bias, noise.torque / min(inertia), noise.attitude, noise.angular_velocity)
        axis_bias = gain_error + ACROSS * unmodelled
        return _close_loop(scenario, upsets, bandwidth, axis_bias=axis_bias, authority=torque / max(inertia))

    def _translation(self, agent: schema.AgentSection, bandwidth: float) -> _Loop:
        """The loop that holds an agent's position. Its thrust is aimed by a measured and predicted attitude."""
        scenario = self.scenario
        plant = scenario.plant
        noise = expected_noise(scenario)
        step = scenario.controller.sample_time
        actuator = actuator_of(scenario, agent)
        thrust = actuator.guaranteed_acceleration
        largest_command = actuator.peak_acceleration

        turning = self._rotation(agent, bandwidth).upsets
        aimed_ahead = prediction_span(plant) + (0.0 if plant.model == "nominal" else step / 2)
        aim_bias = turning.bias * aimed_ahead**2 / 2
        aim_deviation = math.hypot(turning.pose_noise, prediction_deviation(turning, step, aimed_ahead))

        gain_error = _gain_errors(plant)[0]
        unmodelled = UNMODELLED_INPUT_SHARE if _is_inexact(scenario) else 0.0
        # A wrong mass acts along the command, and a wrong aim across it. A swing only displaces, so needs no reserve.
        share = (
            math.hypot(gain_error, aim_bias)
            + max(unmodelled, self._swing(bandwidth))
            + integrator_lead(scenario, bandwidth)
        )
        bias = share * largest_command
        disturbance = math.hypot(noise.acceleration, aim_deviation * largest_command)
        upsets = DisturbanceModel(bias, disturbance, noise.position, noise.velocity)
        axis_bias = math.hypot(gain_error, ACROSS * aim_bias) + ACROSS * unmodelled
        return _close_loop(scenario, upsets, bandwidth, axis_bias=axis_bias, authority=thrust)

    def _swing(self, bandwidth: float) -> float:
        """The share of the thrust that acts as a bias, because thrusters turn with the body within a sample.

        Thrust is aimed for the middle of the sample. A turn of θ a sample shortens its mean by θ²/24. It also
        displaces the vehicle by θ/12 of thrust × step², and by up to as much again when the rate changes, which the
        damping resists.
        """
        scenario = self.scenario
        if scenario.plant.model == "nominal":
            return 0.0
        step = scenario.controller.sample_time
        turn = self._peak_rate * step
        damping = tracking_gains(bandwidth, step)[1]
        return turn**2 / 24 + damping * step * turn / 6
