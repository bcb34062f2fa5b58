"""The margins of passive safety, and of plans that end on ellipses."""

import math

from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.passive import PassiveSafety
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.perturbation import FreeFlightSensitivity
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS

# Plans keep this multiple of an observation's usual uncertainty, so that a slight rise does not fail them.
OBSERVATION_HEADROOM = 1.1


def free_flight_time(passive_time: float, max_age: int, sample_time: float) -> float:
    """Return the seconds that the drift bound must cover: those of passive safety, from the oldest observation.

    Args:
        passive_time: The seconds for which a vehicle without thrust must stay clear.
        max_age: The samples after which an observation is of no use.
        sample_time: s.
    """
    return passive_time + (max_age + 1) * sample_time


def disturbance_drift(flight: FreeFlightSensitivity, disturbance: float, sample_time: float) -> float:
    """Return how far a disturbance that is drawn anew in each sample can move a free flight, in metres.

    Args:
        flight: The model's free flight.
        disturbance: One standard deviation of the disturbing acceleration, m/s².
        sample_time: s.
    """
    density = disturbance * math.sqrt(sample_time)
    return NOISE_DEVIATIONS * density * flight.noise_gain


def passive_safety_edge(
    separation: Separation, drift_bound: DriftBound, *, seconds: float, physical: bool, partial_burns: bool
) -> PassiveSafety:
    """Return the edge of passive safety. Its margin is that of separation, and both agents' drift bounds.

    Args:
        separation: The edge that the vehicles must keep without thrust.
        drift_bound: The drift bound.
        seconds: For how long they must keep it.
        physical: Whether thrust turns with the body, so that a part of a burn can point astray.
        partial_burns: Whether thrust may be lost within a sample, and not only between two.
    """
    return PassiveSafety(
        "passive_safety",
        per_metre=1,
        per_radian=0,
        margin=separation.margin + 2 * drift_bound.bound,
        separation=separation,
        orbits=drift_bound.orbits,
        duration=seconds,
        partial_burns=partial_burns,
        impulse_gain=drift_bound.flight.velocity_gain if physical else 0.0,
    )


def object_drift_margins(drift_bound: DriftBound, max_accelerations: Array) -> Array:
    """Return what free flight keeps in hand from each of m objects, (m,), in metres.

    That is the agent's own drift bound, and how far the object's declared acceleration, in m/s², can take it.
    """
    return drift_bound.bound + drift_bound.flight.acceleration_gain * max_accelerations


def usual_observation_uncertainty(noise_drift: float, orbit_drift: float) -> float:
    """Return how far an object is taken to depart from the forecast of a settled filter, in metres.

    Args:
        noise_drift: What one standard deviation of the filter's error grows to, m.
        orbit_drift: The most that the true orbit moves the object from the model's flight, m.
    """
    return OBSERVATION_HEADROOM * (NOISE_DEVIATIONS * noise_drift + orbit_drift)


def plan_reach(chart: Chart, tracking_bound: float, drift_bound: DriftBound | None) -> float:
    """Return how far from the y axis plans may go, in metres, so that their vehicles stay where the chart is valid."""
    free_flight_margin = drift_bound.bound if drift_bound else 0.0
    return chart.valid_radius - tracking_bound - free_flight_margin
