"""Derives the tracking law and its bounds for flight between orbits, where fighting noise would cost most of the fuel.

A fast law chases noise. So the law is the slowest that holds the disturbances to about the error which noise causes
anyway. The bounds are estimates and are not proved; each is tested in every sample.
"""

import math

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS, TUBE_DEVIATIONS, tracking_gains
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.environment import (
    MAX_HOLDING_SHARE,
    ROUND_THE_ELLIPSE,
    holding_effort,
)
from budget_dmpc_ros.scenario.derived.motion import fastest_turn
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, resolved_value
from budget_dmpc_ros.scenario.derived.tracking import (
    MAX_INPUT_RESERVE,
    RESERVE_DEVIATIONS,
    TrackingLoops,
    fastest_bandwidth,
    timing_error,
)
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_chart, coasting_environment
from budget_dmpc_ros.scenario.modes.coast.plant_errors import (
    burn_errors,
    distinct_filters,
    feedback_gain,
    typical_states,
    unmodelled_acceleration,
)
from budget_dmpc_ros.scenario.modes.coast.settings import fill_transfers
from budget_dmpc_ros.scenario.schema import Scenario

MIN_BANDWIDTH = 1.5  # times the mean motion; a slower law saves no more fuel
MIN_PASSIVE_BANDWIDTH = 3.0  # the same under passive safety, where a slower law widens the drift bound
MIN_PERTURBED_BOUND = 1e-3  # m that is added to the tracking bound on a true orbit


def fill_tracking_law(scenario: Scenario) -> tuple[float, float]:
    """Set the omitted bandwidth, and return the tracking bound on attitude, in rad, and the input reserve."""
    fastest = fastest_bandwidth(scenario)
    bandwidth = float(f"{_economical_bandwidth(scenario):.2g}")
    fill_omitted(scenario.controller, tracking_bandwidth=min(bandwidth, fastest))
    attitude, turning_reserve = TrackingLoops(scenario, fastest_turn(scenario)).turning_bounds(fastest)

    gain = feedback_gain(scenario)
    input_covariances = [gain @ model.tracking_covariance(gain) @ gain.T for model in distinct_filters(scenario)]
    weakest_thrust = min(actuator_of(scenario, agent).guaranteed_acceleration for agent in scenario.agents)
    noise_reserve = RESERVE_DEVIATIONS * _largest_deviation(input_covariances) / weakest_thrust

    orbit_reserve = coasting_environment(scenario).thrust_share()
    reserve = min(turning_reserve + noise_reserve + orbit_reserve, MAX_INPUT_RESERVE)
    return attitude, round_up(_reserve_for_routes(scenario, reserve, weakest_thrust))


def position_bound(scenario: Scenario) -> float:
    """Return the tracking bound on position, in m.

    It sums the estimate's scatter about the plan, what the largest burn and the model's errors leave, and the error
    of the estimate itself.
    """
    sample_time = scenario.controller.sample_time
    bandwidth = resolved_value(scenario.controller.tracking_bandwidth)
    gain = feedback_gain(scenario)
    burn = burn_errors(scenario)
    scatter = _largest_deviation([model.tracking_covariance(gain) for model in distinct_filters(scenario)])
    bound = TUBE_DEVIATIONS * scatter + burn.velocity / bandwidth + burn.position

    # The perturbation is cancelled by an input that is held, while the perturbation turns with the orbit.
    orbit_angle = scenario.world.mean_motion * sample_time
    biases = []
    for perturbation, state in typical_states(scenario):
        acceleration, _ = holding_effort(perturbation, state, ROUND_THE_ELLIPSE)
        biases.append(perturbation.unmodelled_acceleration + orbit_angle * acceleration)
    if biases:
        stiffness, _ = tracking_gains(bandwidth, sample_time)
        bound += max(biases) / stiffness + MIN_PERTURBED_BOUND

    prediction_error, _ = rules_of(scenario).prediction_errors(TrackingLoops(scenario, fastest_turn(scenario)))
    bound += NOISE_DEVIATIONS * expected_noise(scenario).position + prediction_error
    return round_up(bound + timing_error(scenario))


def round_up(value: float) -> float:
    """Round a derived setting up to three digits, so that all hosts agree on it."""
    last_digit = 10.0 ** (math.floor(math.log10(value)) - 2) if value else 1.0
    digits = math.ceil(value / last_digit - 1e-6)  # an error of rounding must not add a digit's worth
    return float(f"{digits * last_digit:.3g}")


def _economical_bandwidth(scenario: Scenario) -> float:
    """Return the lowest bandwidth that keeps the disturbances' effect near the noise of a position, in rad/s."""
    noise = expected_noise(scenario)
    if not noise.position:
        return fastest_bandwidth(scenario)

    bias = max(unmodelled_acceleration(scenario, agent) for agent in scenario.agents)
    against_bias = math.sqrt(bias / (NOISE_DEVIATIONS * noise.position))
    against_white_noise = ((noise.acceleration / noise.position) ** 2 * scenario.controller.sample_time) ** (1 / 3)
    least = MIN_PASSIVE_BANDWIDTH if scenario.coupling.passive_safety else MIN_BANDWIDTH
    return max(against_bias, against_white_noise, least * scenario.world.mean_motion)


def _reserve_for_routes(scenario: Scenario, reserve: float, thrust: float) -> float:
    """Raise an input reserve until its second half covers the perturbation along the routes, so no burn saturates.

    Args:
        scenario: Its transfers are derived on a copy, with the `reserve` so far.
        reserve: The share of the input that is needed at the starts and goals.
        thrust: The weakest vehicle's acceleration, in m/s².
    """
    if scenario.controller.input_reserve is not None or not coasting_chart(scenario).is_perturbed:
        return reserve
    trial = scenario.model_copy(deep=True)
    trial.controller.input_reserve = round_up(reserve)
    fill_transfers(trial)

    needed = max(
        holding_effort(perturbation, state, ROUND_THE_ELLIPSE)[0] for perturbation, state in typical_states(trial)
    )
    limit = 2 * MAX_HOLDING_SHARE * thrust
    if needed > limit:
        raise ScenarioError(
            f"on the way, the true orbit would take up to {needed:.2g} m/s², and the limit is {limit:.2g} m/s²; "
            "allow a longer time for the transfer, so that routes stay nearer to the track",
            ("controller", "transfer_time"),
        )
    return max(reserve, reserve / 2 + needed / thrust)


def _largest_deviation(covariances: list[Array]) -> float:
    """Return the largest standard deviation, in any direction, of the first three components. With none, it is 0."""
    variances = [np.linalg.eigvalsh(covariance[:3, :3]).max() for covariance in covariances]
    return math.sqrt(max([*variances, 0.0]))
