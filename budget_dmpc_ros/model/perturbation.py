"""What a real orbit does to one body beyond the model: in a sample, and in a long free flight."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.chart import Straight
from budget_dmpc_ros.model.orbits import Orbits

UNKNOWN = 1e-8  # m/s², of sunlight and higher harmonics between two small craft
DIP = 20e3  # m by which J2 can take an orbit below its osculating perigee
POINTS = 64  # in an orbit of free flight
QUADRATURE = 0.03  # of a departure, by which those may misjudge it
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


class Pull(NamedTuple):
    """A thrust `a` in Hill axes acts as the model's input `free` + `steering` @ a."""

    free: Array
    steering: Array

    def felt(self, thrust: Array) -> Array:
        """That input."""
        return self.free + self.steering @ thrust

    def needed(self, felt: Array) -> Array:
        """The reverse."""
        return np.linalg.solve(self.steering, felt - self.free).astype(float)


@dataclass(frozen=True)
class Perturbation:
    """On a body with that drag `area_per_mass`, whose states are in the `chart`."""

    chart: Straight
    area_per_mass: float

    @functools.cached_property
    def unknown(self) -> float:
        """The acceleration that is allowed for beside it. The air may be anything up to twice as dense."""
        orbit = self.chart.reference
        lowest = np.array([orbit.semi_major_axis * (1 - orbit.eccentricity) - DIP, 0.0, 0.0])
        return UNKNOWN + float(norm(orbit.earth.drag(lowest, orbit.speed * np.eye(3)[1], self.area_per_mass)))

    def over(self, state: Array, thrust: Array, start: float, span: float) -> Pull:
        """The mean over `span` seconds from a `state`, under about that `thrust`."""
        states = _within(self.chart.reference.mean_motion, span) @ np.concatenate([state[TRANSLATION], thrust])
        free, steering = self.chart.pull(states, start + span * _GAUSS, self.area_per_mass)
        return Pull((free[0] + free[1]) / 2, (steering[0] + steering[1]) / 2)

    def departure(self, states: Array, starts: Array | float, seconds: float) -> tuple[Array, Array]:
        """How free flight leaves the model's, (..., K, 3), at the times of `free_flight`; and how wrong that may be.

        The flights are from `states`, (..., 6 or more), at the times `starts`, in seconds. The pull is summed along the
        model's path, and then along the result. The change is taken for its error.
        """
        flight = free_flight(self.chart.reference.mean_motion, seconds)
        times = np.asarray(starts)[..., None] + flight.times
        modelled = (flight.flows @ states[..., None, TRANSLATION, None])[..., 0]
        departures = [np.zeros(modelled.shape)]
        for _ in range(2):
            pull = self.chart.pull(modelled + departures[-1], times, self.area_per_mass)[0]
            pushes = (flight.origins @ pull[..., None]) * flight.times[1]
            summed = pushes.cumsum(axis=-3) - (pushes + pushes[..., :1, :, :]) / 2
            departures.append((flight.flows @ summed)[..., 0])
        first, second = (departure[..., POSITION] for departure in departures[1:])
        error = norm(second - first).max(axis=-1) + QUADRATURE * norm(second).max(axis=-1)
        return second, error + flight.by_acceleration * self.unknown

    def furthest(self, states: Array, starts: Array | float, seconds: float) -> Array:
        """The most that each of those free flights can leave the model's, in metres."""
        departure, error = self.departure(states, starts, seconds)
        return norm(departure).max(axis=-1) + error


class FreeFlight(NamedTuple):
    """The model's `flows` to evenly spaced `times`, and the state at time 0 that a push at each `origins` stands for.

    The rest are the most that a metre, a metre a second, and a lasting m/s² move it; and the deviation that a
    white acceleration of unit density gives it.
    """

    times: Array
    flows: Array
    origins: Array
    by_position: float
    by_velocity: float
    by_acceleration: float
    by_noise: float

    def deviation(self, covariance: Array) -> float:
        """The largest, in any direction and at any time, of a position that flies from a state with that doubt."""
        flows = self.flows[:, POSITION]
        return math.sqrt(max(np.linalg.eigvalsh(flows @ covariance @ flows.swapaxes(1, 2)).max(), 0.0))


@functools.lru_cache(maxsize=16)
def free_flight(mean_motion: float, seconds: float) -> FreeFlight:
    """For so many `seconds`."""
    times = np.linspace(0.0, seconds, math.ceil(POINTS * max(mean_motion * seconds / math.tau, 0.25)) + 1)
    flows, back = Orbits(mean_motion, 1.0).flow(np.array([times, -times]))
    by_position, by_velocity = (
        np.linalg.norm(flows[:, POSITION, part], 2, axis=(1, 2)) for part in (POSITION, VELOCITY)
    )
    gains = by_position.max(), by_velocity.max(), by_velocity.sum() * times[1], norm(by_velocity) * times[1] ** 0.5
    return FreeFlight(times, flows, back[..., VELOCITY], *map(float, gains))


@functools.lru_cache(maxsize=64)
def _within(mean_motion: float, span: float) -> Array:
    return Orbits(mean_motion, span).response(_GAUSS)
