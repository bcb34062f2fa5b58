"""The rules that differ between formats. A stored run is judged by the rules under which it flew."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from budget_dmpc_ros.certificate.ball import CAP_SHARE
from budget_dmpc_ros.certificate.margins import ASSUMED_MASS_ERROR
from budget_dmpc_ros.model.tube import UNMODELLED_INPUT_SHARE, DisturbanceModel, pose_prediction_bound
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.motion import fastest_turn
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.derived.tracking import TrackingLoops, integrator_lead
from budget_dmpc_ros.scenario.schema import FORMAT, Scenario


@dataclass(frozen=True)
class FormatRules:
    """The rules by which the runs of one file format are planned and judged, where formats differ.

    Attributes:
        refuses_unsafe_flights: Whether these are refused: a start that is unsafe against an object, a goal beyond
            the drift bound, and a real vehicle that brakes under passive safety.
        keeps_headroom: Whether plans leave extra margin for the test of the true path.
        allows_for_estimation_error: Whether that test allows for the errors of an estimated state.
        tests_partial_burns: Whether passive safety covers a loss of thrust in the middle of a sample.
        turns_for_look_at: Whether the bounds between orbits allow for the faster turns of a `look_at`.
        regrowing_cap_share: The share of its cap that a budget may take under a rule that regrows.
        prediction_errors: Gives the distance, in m, and the angle, in rad, by which a predicted state can be wrong.
    """

    refuses_unsafe_flights: bool
    keeps_headroom: bool
    allows_for_estimation_error: bool
    tests_partial_burns: bool
    turns_for_look_at: bool
    regrowing_cap_share: float
    prediction_errors: Callable[[TrackingLoops], tuple[float, float]]


def rules_of(scenario: Scenario) -> FormatRules:
    """Return the rules of the stored run that a scenario was read from. Any new flight has the newest."""
    return _RULES[scenario.recorded_format]


def _format_1_prediction_errors(loops: TrackingLoops) -> tuple[float, float]:
    """Return the errors of prediction, in m and rad, for which the agents of a format 1 run allowed."""
    scenario = loops.scenario
    translation, rotation = _format_1_disturbances(scenario, resolved_value(scenario.controller.tracking_bandwidth))
    sample_time = scenario.controller.sample_time
    delay = scenario.plant.command_delay
    return pose_prediction_bound(translation, sample_time, delay), pose_prediction_bound(rotation, sample_time, delay)


def _format_1_disturbances(scenario: Scenario, bandwidth: float) -> tuple[DisturbanceModel, DisturbanceModel]:
    """Return format 1's model of what disturbs the translation and the rotation, with one worst case for the fleet."""
    plant = scenario.plant
    noise = expected_noise(scenario)
    assumed_error = ASSUMED_MASS_ERROR if plant.is_lab else 0.0
    mass_error = abs(plant.mass_error / (1 + plant.mass_error)) or assumed_error
    inertia_error = abs(plant.inertia_error / (1 + plant.inertia_error)) or assumed_error

    is_physical = plant.model != "nominal"
    unmodelled = UNMODELLED_INPUT_SHARE if is_physical or scenario.world.orbit else 0.0
    frame_acceleration = 0.0
    if is_physical:
        mean_motion = scenario.world.mean_motion
        unmodelled += integrator_lead(scenario, bandwidth)
        frame_acceleration = 2 * mean_motion * (fastest_turn(scenario) + mean_motion)

    actuators = [actuator_of(scenario, agent) for agent in scenario.agents]
    moments = [min(resolved_value(agent.vehicle.inertia)) for agent in scenario.agents]
    thrust = max(actuator.peak_acceleration for actuator in actuators)
    per_axis = max(actuator.guaranteed_torque / moment for actuator, moment in zip(actuators, moments, strict=True))
    axes = 2 if scenario.vehicle.planar else 3
    angular_acceleration = min(math.sqrt(axes) * per_axis, fastest_turn(scenario) / scenario.controller.sample_time)

    translation_bias = (mass_error + unmodelled) * thrust
    rotation_bias = (inertia_error + unmodelled) * angular_acceleration + frame_acceleration
    return (
        DisturbanceModel(translation_bias, noise.acceleration, noise.position, noise.velocity),
        DisturbanceModel(rotation_bias, noise.torque / min(moments), noise.attitude, noise.angular_velocity),
    )


_RULES = {
    1: FormatRules(
        refuses_unsafe_flights=False,
        keeps_headroom=False,
        allows_for_estimation_error=False,
        tests_partial_burns=False,
        turns_for_look_at=False,
        regrowing_cap_share=1.0,
        prediction_errors=_format_1_prediction_errors,
    ),
    FORMAT: FormatRules(
        refuses_unsafe_flights=True,
        keeps_headroom=True,
        allows_for_estimation_error=True,
        tests_partial_burns=True,
        turns_for_look_at=True,
        regrowing_cap_share=CAP_SHARE,
        prediction_errors=TrackingLoops.prediction_errors,
    ),
}
