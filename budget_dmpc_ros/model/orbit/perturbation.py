"""What a real orbit does to one body beyond the model: in a sample, and in a long free flight."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.chart import RectilinearChart
from budget_dmpc_ros.model.orbit.hcw import HcwSolution

UNMODELLED_ACCELERATION = 1e-8  # m/s², of sunlight and higher harmonics between two small craft
DIP = 20e3  # m by which J2 can take an orbit below its osculating perigee
POINTS = 64  # in an orbit of free flight
QUADRATURE_ERROR = 0.03  # of a departure, by which those may misjudge it
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


class InputMap(NamedTuple):
    """A thrust `a` in Hill axes acts as the model's input `free` + `steering` @ a."""

    offset: Array
    gain: Array

    def effective_input(self, thrust: Array) -> Array:
        """That input."""
        return self.offset + self.gain @ thrust

    def required_thrust(self, felt: Array) -> Array:
        """The reverse."""
        return np.linalg.solve(self.gain, felt - self.offset).astype(float)


@dataclass(frozen=True)
class Perturbation:
    """On a body with that drag `area_per_mass`, whose states are in the `chart`."""

    chart: RectilinearChart
    area_per_mass: float

    @functools.cached_property
    def unmodelled_acceleration(self) -> float:
        """The acceleration that is allowed for beside it. The air may be anything up to twice as dense."""
        orbit = self.chart.reference
        lowest = np.array([orbit.semi_major_axis * (1 - orbit.eccentricity) - DIP, 0.0, 0.0])
        return UNMODELLED_ACCELERATION + float(
            norm(orbit.earth.drag(lowest, orbit.speed * np.eye(3)[1], self.area_per_mass))
        )

    def mean_input_map(self, state: Array, thrust: Array, start: float, span: float) -> InputMap:
        """The mean over `span` seconds from a `state`, under about that `thrust`."""
        states = _within(self.chart.reference.mean_motion, span) @ np.concatenate([state[TRANSLATION], thrust])
        free, steering = self.chart.perturbation(states, start + span * _GAUSS, self.area_per_mass)
        return InputMap((free[0] + free[1]) / 2, (steering[0] + steering[1]) / 2)

    def departure(self, states: Array, starts: Array | float, seconds: float) -> tuple[Array, Array]:
        """How free flight leaves the model's, (..., K, 3), at the times of `free_flight`; and how wrong that may be.

        The flights are from `states`, (..., 6 or more), at the times `starts`, in seconds. The pull is summed along the
        model's path, and then along the result. The change is taken for its error.
        """
        flight = free_flight_sensitivity(self.chart.reference.mean_motion, seconds)
        times = np.asarray(starts)[..., None] + flight.times
        modelled = (flight.transitions @ states[..., None, TRANSLATION, None])[..., 0]
        departures = [np.zeros(modelled.shape)]
        for _ in range(2):
            pull = self.chart.perturbation(modelled + departures[-1], times, self.area_per_mass)[0]
            pushes = (flight.impulse_to_start @ pull[..., None]) * flight.times[1]
            summed = pushes.cumsum(axis=-3) - (pushes + pushes[..., :1, :, :]) / 2
            departures.append((flight.transitions @ summed)[..., 0])
        first, second = (departure[..., POSITION] for departure in departures[1:])
        error = norm(second - first).max(axis=-1) + QUADRATURE_ERROR * norm(second).max(axis=-1)
        return second, error + flight.acceleration_gain * self.unmodelled_acceleration

    def max_departure(self, states: Array, starts: Array | float, seconds: float) -> Array:
        """The most that each of those free flights can leave the model's, in metres."""
        departure, error = self.departure(states, starts, seconds)
        return norm(departure).max(axis=-1) + error


class FreeFlightSensitivity(NamedTuple):
    """The model's `flows` to evenly spaced `times`, and the state at time 0 that a push at each `origins` stands for.

    The rest are the most that a metre, a metre a second, and a lasting m/s² move it; and the deviation that a
    white acceleration of unit density gives it.
    """

    times: Array
    transitions: Array
    impulse_to_start: Array
    position_gain: float
    velocity_gain: float
    acceleration_gain: float
    noise_gain: float

    def max_deviation(self, covariance: Array) -> float:
        """The largest, in any direction and at any time, of a position that flies from a state with that doubt."""
        flows = self.transitions[:, POSITION]
        return math.sqrt(max(np.linalg.eigvalsh(flows @ covariance @ flows.swapaxes(1, 2)).max(), 0.0))


@functools.lru_cache(maxsize=16)
def free_flight_sensitivity(mean_motion: float, seconds: float) -> FreeFlightSensitivity:
    """For so many `seconds`."""
    times = np.linspace(0.0, seconds, math.ceil(POINTS * max(mean_motion * seconds / math.tau, 0.25)) + 1)
    flows, back = HcwSolution(mean_motion, 1.0).transition(np.array([times, -times]))
    by_position, by_velocity = (
        np.linalg.norm(flows[:, POSITION, part], 2, axis=(1, 2)) for part in (POSITION, VELOCITY)
    )
    gains = by_position.max(), by_velocity.max(), by_velocity.sum() * times[1], norm(by_velocity) * times[1] ** 0.5
    return FreeFlightSensitivity(times, flows, back[..., VELOCITY], *map(float, gains))


@functools.lru_cache(maxsize=64)
def _within(mean_motion: float, span: float) -> Array:
    return HcwSolution(mean_motion, span).response(_GAUSS)
