"""The margins of passive safety, and of plans that end on ellipses."""

import math

from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.passive import PassiveSafety
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.perturbation import FreeFlightSensitivity
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS

OBSERVATION_HEADROOM = 1.1  # times a sighting's usual error that plans keep, so that a slight rise does not fail them


def free_flight_time(passive_time: float, most_age: int, sample_time: float) -> float:
    """Return the seconds over which a drift is bounded: those of passive safety, from the oldest sighting.

    Args:
        passive_time: The seconds for which a vehicle without thrust must stay clear.
        most_age: The samples after which a sighting is of no use.
        sample_time: s.
    """
    return passive_time + (most_age + 1) * sample_time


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
    separation: Separation, drifting: DriftBound, *, seconds: float, physical: bool, partial_burns: bool
) -> PassiveSafety:
    """Return the edge of passive safety. Its margin is that of separation, and both agents' drift bounds.

    Args:
        separation: The edge that the vehicles must keep without thrust.
        drifting: The drift bound.
        seconds: For how long they must keep it.
        physical: Whether thrust turns with the body, so that a part of a burn can point astray.
        partial_burns: Whether thrust may be lost within a sample, and not only between two.
    """
    return PassiveSafety(
        "passive_safety",
        per_metre=1,
        per_radian=0,
        margin=separation.margin + 2 * drifting.bound,
        separation=separation,
        orbits=drifting.orbits,
        duration=seconds,
        partial_burns=partial_burns,
        impulse_gain=drifting.flight.velocity_gain if physical else 0.0,
    )


def object_drift_margins(drifting: DriftBound, max_accelerations: Array) -> Array:
    """Return what free flight keeps in hand from each of m objects, (m,), in metres.

    That is the agent's own drift bound, and how far the object's declared acceleration, in m/s², can take it.
    """
    return drifting.bound + drifting.flight.acceleration_gain * max_accelerations


def usual_observation_uncertainty(noise_drift: float, orbit_drift: float) -> float:
    """Return how far an object is taken to drift from the forecast of a settled filter, in metres.

    Args:
        noise_drift: What one standard deviation of the filter's error grows to, m.
        orbit_drift: The most that the true orbit moves the object from the model's flight, m.
    """
    return OBSERVATION_HEADROOM * (NOISE_DEVIATIONS * noise_drift + orbit_drift)


def plan_reach(chart: Chart, tracking_bound: float, drifting: DriftBound | None) -> float:
    """Return how far from the y axis plans may go, in metres, so that their vehicles stay where the chart is valid."""
    return chart.valid_radius - tracking_bound - (drifting.bound if drifting else 0.0)
