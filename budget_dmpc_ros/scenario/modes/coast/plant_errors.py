"""What moves a vehicle off its plan between orbits: noise, the errors of burns, and the true orbit.

The tracking bound and the drift bound are both derived from these estimates.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import relative_orbit_state
from budget_dmpc_ros.model.orbit.kalman import KalmanModel
from budget_dmpc_ros.model.orbit.perturbation import (
    UNMODELLED_ACCELERATION,
    Perturbation,
)
from budget_dmpc_ros.model.tube import translation_gain
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.environment import (
    perturbation_of,
)
from budget_dmpc_ros.scenario.derived.motion import fastest_turn
from budget_dmpc_ros.scenario.derived.plant import expected_noise, model_errors
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_chart, coasting_environment
from budget_dmpc_ros.scenario.modes.coast.settings import turn_budget
from budget_dmpc_ros.scenario.modes.coast.transfers import cheapest_transfers, orbits_of
from budget_dmpc_ros.scenario.schema import Scenario

MIN_BURN = 5.0  # times `min_distance` × mean motion, the Δv that is assumed for a goal which comes by topic
MAX_BURN_TIME_CONSTANTS = 3  # of the tracking law; it has removed the error of any earlier part of a burn
TYPICAL_TURN_SHARE = 0.6  # of the fastest turn, at which the filter takes a vehicle to turn during a burn
DETOUR_FACTOR = 1.15  # times an ellipse of the file, the widest that a route is taken to fly

_ALONG_TRACK_POSITION = np.eye(6)[1]
_ALONG_TRACK_VELOCITY = np.eye(6)[4]


class BurnErrors(NamedTuple):
    """The largest burn that a scenario's transfers are expected to make, and the errors that it leaves.

    Attributes:
        thrust: Its mean acceleration, in m/s².
        samples: The number of samples that it lasts.
        velocity: The error of velocity that it leaves, in m/s.
        position: The error of position that it leaves, in m.
    """

    thrust: float
    samples: int
    velocity: float
    position: float


def unmodelled_acceleration(scenario: Scenario, agent: schema.AgentSection) -> float:
    """Return the steady acceleration on an agent that the model may lack, in m/s²."""
    perturbation = perturbation_of(coasting_chart(scenario), agent)
    return perturbation.unmodelled_acceleration if perturbation else UNMODELLED_ACCELERATION


def navigation_of(scenario: Scenario, body: schema.AgentSection | schema.ObjectSection) -> KalmanModel | None:
    """Return the model of the Kalman filter for a body's position and velocity. None if there is no noise to filter."""
    noise = expected_noise(scenario)
    if not (noise.position or noise.velocity or noise.acceleration):
        return None
    orbits = orbits_of(scenario)
    is_pose_only = scenario.plant.is_pose_only

    if isinstance(body, schema.ObjectSection):
        differenced_noise = 2 * noise.position / orbits.sample_time
        model = KalmanModel(orbits, noise.position, differenced_noise if is_pose_only else noise.velocity, 0.0)
        return model.tuned_for_bias(UNMODELLED_ACCELERATION + body.max_acceleration)

    velocity_noise = None if is_pose_only else noise.velocity
    disturbance_density = noise.acceleration**2 * orbits.sample_time
    thrust_error = _thrust_error(scenario, turn_share=TYPICAL_TURN_SHARE)
    model = KalmanModel(orbits, noise.position, velocity_noise, disturbance_density, thrust_error)
    return model.tuned_for_bias(unmodelled_acceleration(scenario, body))


def distinct_filters(scenario: Scenario) -> list[KalmanModel]:
    """Return the agents' filter models, with equal ones listed once."""
    models = {navigation_of(scenario, agent) for agent in scenario.agents}
    return [model for model in models if model]


def feedback_gain(scenario: Scenario) -> Array:
    """Return the tracking law's gain from errors of position and velocity to acceleration, (3, 6)."""
    controller = scenario.controller
    return translation_gain(
        resolved_value(controller.tracking_bandwidth), controller.sample_time, scenario.world.mean_motion
    )


def burn_errors(scenario: Scenario) -> BurnErrors:
    """Estimate the largest burn of the scenario's transfers, and the errors that it leaves."""
    sample_time = scenario.controller.sample_time
    bandwidth = resolved_value(scenario.controller.tracking_bandwidth)
    thrust = max(actuator_of(scenario, agent).peak_acceleration for agent in scenario.agents)

    # Most transfers take two burns or more, but one across the track may take only one.
    burns = [max(cost.delta_v / 2, cost.largest_burn) for _, cost in cheapest_transfers(scenario)]
    least_burn = MIN_BURN * scenario.coupling.min_distance * scenario.world.mean_motion
    delta_v = min(max(least_burn, *burns), MAX_BURN_TIME_CONSTANTS * thrust / bandwidth)
    samples = max(math.ceil(delta_v / sample_time / thrust), 1)

    # Thrusters that turn by θ within a sample displace the vehicle by θ/12 of Δv × sample time.
    displacement_per_delta_v = 0.0
    if scenario.plant.model != "nominal":
        displacement_per_delta_v = _fastest_planned_rate(scenario) * sample_time**2 / 12
    return BurnErrors(
        thrust=delta_v / sample_time / samples,
        samples=samples,
        velocity=_thrust_error(scenario) * delta_v,
        position=displacement_per_delta_v * delta_v,
    )


def typical_states(scenario: Scenario) -> Iterator[tuple[Perturbation, Array]]:
    """Yield states like those that agents will have on their routes, (6,), each with its agent's perturbation.

    Nothing is yielded if there is no perturbation. Raises if a route would leave the region where the model holds.
    """
    chart = coasting_chart(scenario)
    drift_speeds = np.zeros(len(scenario.agents))  # m/s, the largest secular drift of each agent's transfers
    for number, cost in cheapest_transfers(scenario):
        drift_speeds[number] = max(drift_speeds[number], cost.secular_drift)
    if not chart.is_perturbed:
        return

    for agent, drift_speed in zip(scenario.agents, drift_speeds.tolist(), strict=True):
        radial_excursion = 4 * drift_speed / scenario.world.mean_motion
        if radial_excursion > chart.valid_radius:
            raise ScenarioError(
                f"{agent.name}'s route would go {radial_excursion:,.0f} m from the reference's path, and the model "
                f"reaches {chart.valid_radius:,.0f} m; allow a longer time for the transfer",
                ("controller", "transfer_time"),
            )
        perturbation = resolved_value(perturbation_of(chart, agent))
        for _, state in coasting_environment(scenario).starts_and_goals(agent):
            for nearby in _states_near(scenario, state, drift_speed):
                yield perturbation, nearby


def _states_near(scenario: Scenario, state: Array, drift_speed: float) -> Iterator[Array]:
    """Yield states, (6,), that stand for a route's beginning or end at a start or a goal.

    One is on a slightly wider ellipse. A route with a secular drift may also pass other bodies on a small ellipse, and
    may drift either way.
    """
    mean_motion = scenario.world.mean_motion
    centre = _ALONG_TRACK_POSITION * (state[1] - 2 * state[3] / mean_motion)
    wider = centre + DETOUR_FACTOR * (state[TRANSLATION] - centre)
    if not drift_speed:
        yield wider
        return

    has_others = len(scenario.agents) + len(scenario.objects) > 1
    passing_distance = 2 * scenario.coupling.min_distance if has_others else 0.0
    passing = centre + relative_orbit_state(mean_motion, 0.0, passing_distance, 1j * passing_distance)
    for ellipse in (wider, passing):
        for sign in (1, -1):
            yield ellipse + sign * drift_speed * _ALONG_TRACK_VELOCITY


def _fastest_planned_rate(scenario: Scenario) -> float:
    """Return the largest angular rate that a plan is expected to have, in rad/s, allowing for any `look_at`."""
    if not rules_of(scenario).turns_for_look_at:
        return fastest_turn(scenario)
    return min(scenario.vehicle.max_angular_rate, turn_budget(scenario) / scenario.controller.sample_time)


def _thrust_error(scenario: Scenario, turn_share: float = 1.0) -> float:
    """Return the relative error of a burn's Δv, while the vehicle turns at `turn_share` of its fastest rate.

    It comes from the mass, the measured attitude, the thrusters' turning within a sample, and the chart's curve.
    """
    sample_time = scenario.controller.sample_time
    mass_error, _ = model_errors(scenario.plant)
    from_mass = mass_error / (1 - mass_error)
    from_attitude = 2 * expected_noise(scenario).attitude
    from_turning = 0.0
    if scenario.plant.model != "nominal":
        from_turning = (turn_share * _fastest_planned_rate(scenario) * sample_time) ** 2 / 24
    from_curve = coasting_chart(scenario).stretch * scenario.world.mean_motion * sample_time
    return from_mass + from_attitude + from_turning + from_curve
