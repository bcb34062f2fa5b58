"""Derives the tracking bounds and the input reserve that a scenario's plant needs.

Translation and rotation are each a feedback loop round a double integrator. The plant's errors are turned into a
steady bias and into noise on that loop. `tracking_tube` then gives the largest error that the loop leaves, and the
input that it spends.
"""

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
from budget_dmpc_ros.scenario.derived.settings import distinct_vehicles, resolved_value
from budget_dmpc_ros.scenario.schema import Scenario

CROSS_AXIS_FACTOR = math.sqrt(2)  # the other two axes' input over one axis's; a wrong direction puts some on that axis
RESERVE_DEVIATIONS = 3.0  # of the tracking law's noise that the reserve holds; one clipped sample does little harm
MAX_LEAD_RESERVE = 0.2  # the law resists the lead of a semi-implicit plan only while the input changes
MAX_INPUT_RESERVE = 0.6

# Limits on the bandwidth of the tracking law.
MAX_BANDWIDTH_PER_SAMPLE = 0.5  # rad
MAX_SIMULATED_BANDWIDTH = 3.5  # rad/s
MAX_LAB_BANDWIDTH = 2.0  # rad/s; real actuators lag


def fastest_bandwidth(scenario: Scenario) -> float:
    """Return the highest bandwidth that the tracking law should have, in rad/s."""
    actuator_limit = MAX_LAB_BANDWIDTH if scenario.plant.is_lab else MAX_SIMULATED_BANDWIDTH
    return min(MAX_BANDWIDTH_PER_SAMPLE / scenario.controller.sample_time, actuator_limit)


def integrator_lead(scenario: Scenario, bandwidth: float) -> float:
    """Return the share of the input that acts as a bias on the loop because plans are semi-implicit.

    Such a plan's velocity leads its position by half a sample, and the damping gain acts on that lead.
    """
    sample_time = scenario.controller.sample_time
    if scenario.controller.integrator != "semi_implicit" or not _is_inexact(scenario):
        return 0.0
    _, damping = tracking_gains(bandwidth, sample_time)
    return damping * sample_time / 2


def timing_error(scenario: Scenario) -> float:
    """Return the distance that a vehicle cruises within a lab's error of timing, in m. Elsewhere it is 0."""
    if not scenario.plant.is_lab:
        return 0.0
    fastest = max(agent.vehicle.max_speed or math.inf for agent in scenario.agents)
    strongest = max(actuator_of(scenario, agent).guaranteed_acceleration for agent in scenario.agents)
    return LAB_TIMING * cruise_speed(scenario, strongest, fastest)


def speed_margin(scenario: Scenario) -> float:
    """Return by how much a vehicle within its tracking bound is taken to outrun its plan, in m/s."""
    return tracking_speed_error(
        resolved_value(scenario.controller.tracking_bound), resolved_value(scenario.controller.tracking_bandwidth)
    )


def _gain_errors(plant: schema.PlantSection) -> tuple[float, float]:
    """Return the relative errors of the acceleration that a force gives, and of the one that a torque gives."""
    if plant.is_lab:  # its errors may have either sign, and a lighter vehicle is the worse case
        mass_bound, inertia_bound = model_errors(plant)
        mass_error = -mass_bound
        inertia_error = -inertia_bound
    else:
        mass_error = plant.mass_error
        inertia_error = plant.inertia_error
    return abs(mass_error / (1 + mass_error)), abs(inertia_error / (1 + inertia_error))


def _is_inexact(scenario: Scenario) -> bool:
    """Return whether the plant, or a pilot's prediction of it between samples, departs from the plans' model."""
    plant = scenario.plant
    return plant.model != "nominal" or bool(scenario.world.orbit or plant.command_delay or plant.is_lab)


def _unmodelled_share(scenario: Scenario) -> float:
    """Return the share of the input that is allowed for what the model lacks."""
    return UNMODELLED_INPUT_SHARE if _is_inexact(scenario) else 0.0


def _reserve_for_bias(scenario: Scenario, tube: TrackingTube, axis_bias: float, bandwidth: float) -> float:
    """Return the share of an axis's input that the law needs against a bias, which is itself such a share."""
    return tube.feedback_per_bias * axis_bias + min(integrator_lead(scenario, bandwidth), MAX_LEAD_RESERVE)


class _Loop(NamedTuple):
    """The analysis of one feedback loop, which holds a vehicle's position or its attitude to the plan.

    Attributes:
        disturbances: The bias and the noise that act on the loop.
        tube: The errors that they leave.
        reserve: The share of the input that the feedback takes.
    """

    disturbances: DisturbanceModel
    tube: TrackingTube
    reserve: float


def _close_loop(
    scenario: Scenario, disturbances: DisturbanceModel, bandwidth: float, *, axis_bias: float, authority: float
) -> _Loop:
    """Analyse one loop.

    Args:
        scenario: Gives the sample time and the delay.
        disturbances: The bias and the noise that act on the loop.
        bandwidth: In rad/s.
        axis_bias: The bias on one axis, as a share of `authority`.
        authority: The largest acceleration of one axis, in m/s² or rad/s².
    """
    tube = tracking_tube(disturbances, bandwidth, scenario.controller.sample_time, prediction_span(scenario.plant))
    for_bias = _reserve_for_bias(scenario, tube, axis_bias, bandwidth)
    for_noise = RESERVE_DEVIATIONS * tube.feedback_deviation / authority
    return _Loop(disturbances, tube, for_bias + for_noise)


class TrackingLoops:
    """An error analysis of the feedback loops that hold a fleet's vehicles to their plans.

    It gives the tracking bounds, the share of the input that is left to feedback, and the errors of prediction, each
    for the fleet's worst vehicle.

    Args:
        scenario: Its sample time and its vehicles must be resolved.
        planned_rate: The fastest that a plan makes a vehicle turn, in rad/s.
    """

    def __init__(self, scenario: Scenario, planned_rate: float) -> None:
        self.scenario = scenario
        spins = [math.hypot(*agent.start.angular_velocity) for agent in scenario.agents if agent.start]
        self._peak_rate = max([planned_rate, *spins])  # budgets do not slow a start that spins

    def bounds(self) -> tuple[float, float, float]:
        """Return the tracking bounds on position, in m, and on attitude, in rad, and then the input reserve."""
        bandwidth = resolved_value(self.scenario.controller.tracking_bandwidth)
        loops = self._loops(self._translation, bandwidth)
        position = max(loop.tube.pose for loop in loops) + timing_error(self.scenario)
        attitude, turning_reserve = self.turning_bounds(bandwidth)
        reserve = max(turning_reserve, *(loop.reserve for loop in loops))
        return position, attitude, min(MAX_INPUT_RESERVE, reserve)

    def turning_bounds(self, bandwidth: float) -> tuple[float, float]:
        """Return the tracking bound on attitude, in rad, and the input reserve, at a `bandwidth` in rad/s.

        The reserve covers the attitude loop and the errors of the thrust's model, but no noise of translation.
        """
        scenario = self.scenario
        loops = self._loops(self._rotation, bandwidth)
        timing_angle = LAB_TIMING * fastest_turn(scenario) if scenario.plant.is_lab else 0.0
        attitude = max(loop.tube.pose for loop in loops) + timing_angle

        gain_error, _ = _gain_errors(scenario.plant)
        thrust_bias = gain_error + CROSS_AXIS_FACTOR * _unmodelled_share(scenario)
        thrust_reserve = _reserve_for_bias(scenario, loops[0].tube, thrust_bias, bandwidth)
        return attitude, max(thrust_reserve, *(loop.reserve for loop in loops))

    def prediction_errors(self) -> tuple[float, float]:
        """Return by how much the state that is predicted for when a command acts can be wrong, in m and rad."""
        return self._worst_prediction(pose_prediction_bound)

    def prediction_rate_errors(self) -> tuple[float, float]:
        """Return by how much the velocities of that predicted state can be wrong, in m/s and rad/s."""
        return self._worst_prediction(rate_prediction_bound)

    def _worst_prediction(self, bound: Callable[[DisturbanceModel, float, float], float]) -> tuple[float, float]:
        """Return the fleet's largest value of a `bound` for translation, and for rotation."""
        scenario = self.scenario
        sample_time = scenario.controller.sample_time
        bandwidth = resolved_value(scenario.controller.tracking_bandwidth)
        span = prediction_span(scenario.plant)

        def worst(loops: list[_Loop]) -> float:
            return max(bound(loop.disturbances, sample_time, span) for loop in loops)

        return worst(self._loops(self._translation, bandwidth)), worst(self._loops(self._rotation, bandwidth))

    def _loops(self, analyse: Callable[[schema.AgentSection, float], _Loop], bandwidth: float) -> list[_Loop]:
        """Return one loop for each kind of vehicle in the fleet."""
        return [analyse(agent, bandwidth) for agent in distinct_vehicles(self.scenario)]

    def _rotation(self, agent: schema.AgentSection, bandwidth: float) -> _Loop:
        """Analyse the loop that holds an agent's attitude."""
        scenario = self.scenario
        sample_time = scenario.controller.sample_time
        noise = expected_noise(scenario)
        torque = actuator_of(scenario, agent).guaranteed_torque
        inertia = resolved_value(agent.vehicle.inertia)

        # The peak rate is gained or lost once, which moves the loop no further than this lasting acceleration would.
        stiffness, _ = tracking_gains(bandwidth, sample_time)
        lasting_acceleration = self._peak_rate * stiffness / bandwidth
        planned_acceleration = max(fastest_turn(scenario) / sample_time, lasting_acceleration)
        axes = 2 if scenario.vehicle.planar else 3
        acceleration = min(math.sqrt(axes) * torque / min(inertia), planned_acceleration)

        # Plans leave out the turning of the Hill frame, which a physical plant has.
        frame_acceleration = 0.0
        if scenario.plant.model != "nominal":
            mean_motion = scenario.world.mean_motion
            frame_acceleration = 2 * mean_motion * (self._peak_rate + mean_motion)

        _, gain_error = _gain_errors(scenario.plant)
        unmodelled = _unmodelled_share(scenario)
        bias = (gain_error + unmodelled + integrator_lead(scenario, bandwidth)) * acceleration + frame_acceleration
        disturbances = DisturbanceModel(bias, noise.torque / min(inertia), noise.attitude, noise.angular_velocity)
        axis_bias = gain_error + CROSS_AXIS_FACTOR * unmodelled
        return _close_loop(scenario, disturbances, bandwidth, axis_bias=axis_bias, authority=torque / max(inertia))

    def _translation(self, agent: schema.AgentSection, bandwidth: float) -> _Loop:
        """Analyse the loop that holds an agent's position. Its thrust is aimed by a measured and predicted attitude."""
        scenario = self.scenario
        plant = scenario.plant
        sample_time = scenario.controller.sample_time
        noise = expected_noise(scenario)
        actuator = actuator_of(scenario, agent)

        # The errors of the thrust's direction, in rad. On a physical plant it is aimed for the middle of the sample.
        rotation = self._rotation(agent, bandwidth).disturbances
        aim_time = prediction_span(plant) + (0.0 if plant.model == "nominal" else sample_time / 2)
        aim_bias = rotation.bias * aim_time**2 / 2
        aim_deviation = math.hypot(rotation.pose_noise, prediction_deviation(rotation, sample_time, aim_time))

        # A wrong mass acts along the command, and a wrong aim across it. A swing only displaces, so needs no reserve.
        gain_error, _ = _gain_errors(plant)
        unmodelled = _unmodelled_share(scenario)
        bias_share = (
            math.hypot(gain_error, aim_bias)
            + max(unmodelled, self._thruster_swing(bandwidth))
            + integrator_lead(scenario, bandwidth)
        )
        bias = bias_share * actuator.peak_acceleration
        acceleration_noise = math.hypot(noise.acceleration, aim_deviation * actuator.peak_acceleration)
        disturbances = DisturbanceModel(bias, acceleration_noise, noise.position, noise.velocity)

        axis_bias = math.hypot(gain_error, CROSS_AXIS_FACTOR * aim_bias) + CROSS_AXIS_FACTOR * unmodelled
        authority = actuator.guaranteed_acceleration
        return _close_loop(scenario, disturbances, bandwidth, axis_bias=axis_bias, authority=authority)

    def _thruster_swing(self, bandwidth: float) -> float:
        """Return the share of the thrust that acts as a bias, because thrusters turn with the body within a sample.

        Thrust is aimed for the middle of the sample. A turn of θ a sample shortens its mean by θ²/24. It also
        displaces the vehicle by θ/12 of thrust × sample time², and by up to as much again when the rate changes,
        which the damping resists.
        """
        if self.scenario.plant.model == "nominal":
            return 0.0
        sample_time = self.scenario.controller.sample_time
        turn = self._peak_rate * sample_time
        _, damping = tracking_gains(bandwidth, sample_time)
        return turn**2 / 24 + damping * sample_time * turn / 6
