"""The rules that have changed since a stored run was flown. Such a run is judged by those under which it flew."""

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
    """How the runs of one format are planned and judged, in the respects in which formats differ.

    Attributes:
        refuses_unsafe_flights: Whether these are refused: a start that is unsafe against an object, a goal beyond
            the drift bound, and a real vehicle that brakes under passive safety.
        keeps_headroom: Whether plans leave room for the test of the true path.
        doubts_estimates: Whether that test allows for the errors of an estimated state.
        tests_partial_burns: Whether passive safety covers a loss of thrust in the middle of a sample.
        turns_for_look_at: Whether the bounds between orbits allow for the faster turns of a `look_at`.
        regrowing_cap_share: The share of its cap that a budget may take under a rule that regrows.
        unforeseen_errors: Gives the distance and angle by which a predicted state can miss.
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


def _format_1_unforeseen_errors(loops: TrackingLoops) -> tuple[float, float]:
    scenario = loops.scenario
    moving, rotating = _format_1_upsets(scenario, resolved_value(scenario.controller.tracking_bandwidth))
    step = scenario.controller.sample_time
    delay = scenario.plant.command_delay
    return pose_prediction_bound(moving, step, delay), pose_prediction_bound(rotating, step, delay)


def _format_1_upsets(scenario: Scenario, bandwidth: float) -> tuple[DisturbanceModel, DisturbanceModel]:
    """The upsets of translation and rotation for which the agents of a format 1 run left room in their measurements."""
    plant = scenario.plant
    noise = expected_noise(scenario)
    vehicles = [agent.vehicle for agent in scenario.agents]
    assumed = ASSUMED_MASS_ERROR if plant.is_lab else 0.0
    mass, inertia = (abs(error / (1 + error)) or assumed for error in (plant.mass_error, plant.inertia_error))
    share = UNMODELLED_INPUT_SHARE if plant.model != "nominal" or scenario.world.orbit else 0.0
    frame = 0.0
    if plant.model != "nominal":
        share += integrator_lead(scenario, bandwidth)
        frame = 2 * scenario.world.mean_motion * (fastest_turn(scenario) + scenario.world.mean_motion)
    diagonal = math.sqrt(2 if scenario.vehicle.planar else 3)
    thrust = max(actuator_of(scenario, agent).peak_acceleration for agent in scenario.agents)
    spin_up = diagonal * max(
        actuator_of(scenario, agent).guaranteed_torque / min(resolved_value(agent.vehicle.inertia))
        for agent in scenario.agents
    )
    spin_up = min(spin_up, fastest_turn(scenario) / scenario.controller.sample_time)
    lightest = min(min(resolved_value(vehicle.inertia)) for vehicle in vehicles)
    return (
        DisturbanceModel((mass + share) * thrust, noise.acceleration, noise.position, noise.velocity),
        DisturbanceModel(
            (inertia + share) * spin_up + frame, noise.torque / lightest, noise.attitude, noise.angular_velocity
        ),
    )


_RULES = {
    1: FormatRules(
        refuses_unsafe_flights=False,
        keeps_headroom=False,
        allows_for_estimation_error=False,
        tests_partial_burns=False,
        turns_for_look_at=False,
        regrowing_cap_share=1.0,
        prediction_errors=_format_1_unforeseen_errors,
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
