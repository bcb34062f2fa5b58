"""Derives the drift bound: how far a vehicle's true free flight may depart from the free flight of its plan.

Passive safety keeps this as a margin. It has three parts: the errors of the state at which thrust is lost, the declared
disturbance, and the true orbit's perturbation. The bound is an estimate and is not proved; it is tested in each sample.
"""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.orbit.margins import disturbance_drift, free_flight_time
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import translation_matrices
from budget_dmpc_ros.model.orbit.perturbation import (
    QUADRATURE_ERROR,
    FreeFlightSensitivity,
    Perturbation,
    free_flight_sensitivity,
)
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS, TUBE_DEVIATIONS, tracking_gains
from budget_dmpc_ros.scenario.derived.environment import (
    ROUND_THE_ELLIPSE,
    sample_held_state,
)
from budget_dmpc_ros.scenario.derived.plant import expected_noise, observation_age_limit
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.derived.tracking import timing_error
from budget_dmpc_ros.scenario.modes.coast.plant_errors import (
    burn_errors,
    distinct_filters,
    feedback_gain,
    typical_states,
    unmodelled_acceleration,
)
from budget_dmpc_ros.scenario.modes.coast.tracking import round_up
from budget_dmpc_ros.scenario.schema import Scenario

CORRECTION_TIME_CONSTANTS = 2  # of the tracking law, over which it is followed as it removes an error


class _FreeFlightErrors(NamedTuple):
    """The distances by which errors of a vehicle's state move its free flight, within the time of passive safety.

    Attributes:
        tracking_deviation: For one standard deviation of the estimate from the plan, in m.
        estimation_deviation: For one standard deviation of the true state from the estimate, in m.
        systematic: For the most that the largest burn and the steady errors leave, in m.
    """

    tracking_deviation: float
    estimation_deviation: float
    systematic: float


def passive_flight(scenario: Scenario) -> FreeFlightSensitivity:
    """Return how a free flight depends on its start, from the oldest observation to the end of passive safety."""
    passive_time = resolved_value(scenario.coupling.passive_safety)
    seconds = free_flight_time(passive_time, observation_age_limit(scenario), scenario.controller.sample_time)
    return free_flight_sensitivity(scenario.world.mean_motion, seconds)


def required_drift_bound(scenario: Scenario) -> float:
    """Return the default of `controller.drift_bound`, in m."""
    seconds = float(passive_flight(scenario).times[-1])
    from_noise = noise_drift(scenario) + declared_disturbance_drift(scenario)
    departures = [perturbation_drift(perturbation, state, seconds) for perturbation, state in typical_states(scenario)]
    return round_up(from_noise + max(departures, default=0.0))


def noise_drift(scenario: Scenario) -> float:
    """Return the part of the drift bound that noise and burns take, in m."""
    errors = _free_flight_errors(scenario)
    from_tracking = math.hypot(TUBE_DEVIATIONS * errors.tracking_deviation, errors.systematic)
    return (1 + QUADRATURE_ERROR) * from_tracking + NOISE_DEVIATIONS * errors.estimation_deviation


def declared_disturbance_drift(scenario: Scenario) -> float:
    """Return the part of the drift bound that `plant.noise.acceleration` takes, in m. It is drawn in each sample."""
    disturbance = expected_noise(scenario).acceleration
    return disturbance_drift(passive_flight(scenario), disturbance, scenario.controller.sample_time)


def perturbation_drift(perturbation: Perturbation | None, state: Array, seconds: float) -> float:
    """Return the most that a true free flight departs from the model's in so many `seconds`, in m.

    The flight may begin anywhere on the ellipse of the given state.
    """
    if not perturbation:
        return 0.0
    states, times = sample_held_state(perturbation.chart.reference.mean_motion, state, ROUND_THE_ELLIPSE)
    subset = np.s_[::2, :4]  # every other epoch, and half of the ellipse
    return float(perturbation.max_departure(states[subset], times[subset], seconds).max())


def drift_reserve(scenario: Scenario) -> float:
    """Return the part of the drift bound that routes must leave unused, in m.

    It covers the noise, which is always there. The worst burn is brief, so a route may take up to half of its part.
    """
    errors = _free_flight_errors(scenario)
    for_noise = NOISE_DEVIATIONS * (errors.tracking_deviation + errors.estimation_deviation)
    return declared_disturbance_drift(scenario) + max(for_noise, noise_drift(scenario) / 2)


def _free_flight_errors(scenario: Scenario) -> _FreeFlightErrors:
    """Estimate the errors for the fleet's worst vehicle, if it loses its thrust just after its largest burn."""
    sample_time = scenario.controller.sample_time
    flight = passive_flight(scenario)
    gain = feedback_gain(scenario)
    burn = burn_errors(scenario)

    tracking_deviation = 0.0
    estimation_deviation = 0.0
    for model in distinct_filters(scenario):
        covariance = model.steady_state.covariance
        for _ in range(burn.samples):
            predicted = model.predict_covariance(covariance, sample_time, burn.thrust)
            covariance = model.correct(predicted).covariance
        tracking_deviation = max(tracking_deviation, flight.max_deviation(model.tracking_covariance(gain)))
        estimation_deviation = max(estimation_deviation, flight.max_deviation(covariance))

    steady_error = 0.0  # m, the offset at which the law balances an unmodelled acceleration
    if tracking_deviation:
        stiffness, _ = tracking_gains(resolved_value(scenario.controller.tracking_bandwidth), sample_time)
        steady_error = max(unmodelled_acceleration(scenario, agent) for agent in scenario.agents) / stiffness

    from_velocity = flight.velocity_gain * burn.velocity
    from_burn_position = _drift_while_correcting(scenario, flight) * burn.position
    from_steady_position = flight.position_gain * (steady_error + timing_error(scenario))
    systematic = math.hypot(from_velocity, from_burn_position + from_steady_position)
    return _FreeFlightErrors(tracking_deviation, estimation_deviation, systematic)


def _drift_while_correcting(scenario: Scenario, flight: FreeFlightSensitivity) -> float:
    """Return the most that a free flight moves for each metre of position error, if thrust is lost during its removal.

    The tracking law removes the error with a velocity, which can move the free flight further than the error itself.
    """
    sample_time = scenario.controller.sample_time
    bandwidth = resolved_value(scenario.controller.tracking_bandwidth)
    transition, forcing = translation_matrices(scenario.world.mean_motion, sample_time, True)
    closed_loop = transition - forcing @ feedback_gain(scenario)

    samples = math.ceil(CORRECTION_TIME_CONSTANTS / (bandwidth * sample_time))
    state_errors = np.array([np.linalg.matrix_power(closed_loop, sample)[:, :3] for sample in range(samples + 1)])
    position_gains = flight.transitions[:, None, :3] @ state_errors
    return float(np.linalg.norm(position_gains, 2, axis=(2, 3)).max())
