"""Things that nobody here commands. They promise nothing, so only the sample that is about to be flown is certified."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, STATE_SIZE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS


class Observation(NamedTuple):
    """The `state` that something was seen to have at the start of `step`.

    Within the time of passive safety, it can drift that `doubt` from the model's flight.
    """

    step: int
    state: Array
    uncertainty_bound: float = 0.0


ObservationLookup = Callable[
    [str, int], Observation | None
]  # the newest of a name that may be used in the rounds of a step


class ObjectForecast(NamedTuple):
    """The objects' `states`, (m, K + 1, 13), and the `radii`, (m, K), that each chord of a plan must keep from them."""

    states: Array
    radii: Array
    uncertainty_bounds: Array | float = 0.0  # of their sightings


@dataclass(frozen=True, eq=False)
class ObjectConstraints:
    """Each agent keeps its row of `distances`, (N, m). They depart from free flight by at most the `accelerations`.

    A plan keeps the `margin` of separation too, in which one tracking bound stands for the error of a sighting. Its
    velocity is wrong by at most `speed_error`, and it is of no use after `most_age` samples.
    """

    names: tuple[str, ...]
    distances: Array
    accelerations: Array
    dynamics: Dynamics
    margin: float
    speed_error: float
    max_age: int

    def forecast(self, agent: int, step: int, sightings: Sequence[Observation | None], stages: int) -> ObjectForecast:
        """Free flight from `step` on. The states of an object without a fresh sighting are NaN.

        The radii allow for twice the bend that the change of velocity over a sample suggests.
        """
        states, ages = np.full((len(sightings), stages + 1, STATE_SIZE), np.nan), np.zeros((len(sightings), 1))
        for row, sighting in enumerate(sightings):
            if sighting and self.is_fresh(sighting, step):
                states[row] = self.extrapolate(sighting, step, stages)
                ages[row] = step - sighting.step
        spread = self.forecast_error((ages + np.arange(1, stages + 1)) * self.dynamics.sample_time)
        bend = np.nan_to_num(norm(np.diff(states[..., VELOCITY], axis=1))) * self.dynamics.sample_time / 4
        doubts = np.array([sighting.uncertainty_bound if sighting else 0.0 for sighting in sightings])
        return ObjectForecast(states, self.distances[agent, :, None] + self.margin + spread + bend, doubts)

    def planned_distances(self) -> Array:
        """(N, m): what a plan keeps from an object whose sighting is as old as it may be."""
        oldest = np.array([(self.max_age + 1) * self.dynamics.sample_time])
        return self.distances + self.margin + self.forecast_error(oldest)[:, 0]

    def forecast_error(self, seconds: Array) -> Array:
        """(m, K): how far each can be from its forecast, so many `seconds` after it was seen."""
        return seconds * (self.speed_error + 0.5 * self.accelerations[:, None] * seconds)

    def is_fresh(self, sighting: Observation, step: int) -> bool:
        """Whether a `sighting` may be used in `step`."""
        return 0 <= step - sighting.step <= self.max_age

    def extrapolate(self, sighting: Observation, step: int, stages: int) -> Array:
        """Return the states of free flight from a `sighting`, at `step` and the `stages` after, (stages + 1, 13)."""
        age = step - sighting.step
        return self.dynamics.free_flight(sighting.state, age + stages)[age:]

    def shortfall(self, plan: Array, forecast: ObjectForecast) -> Array:
        """By how much the first chord of a `plan` comes too near to each object; NaN for one that is not seen."""
        offsets = plan[:2, POSITION] - forecast.states[:, :2, POSITION]
        return forecast.radii[:, 0] - norm(nearest_on_chords(offsets))[:, 0]

    def closest_distances(self, paths: Array, own: Array) -> Array:
        """(N, m): the least distances between the agents' true `paths` through a sample, and the objects' `own`."""
        return norm(nearest_on_chords(paths[:, None] - own)).min(axis=-1)

    def failures(self, plan: Array, forecast: ObjectForecast, tolerance: float) -> tuple[str, ...]:
        """One for each object that the `plan` is not shown to be clear of in its first sample."""
        return tuple(
            f"it comes too near to {name}, by {by:.3g}" if by > 0 else f"it has no fresh measurement of {name}"
            for name, by in zip(self.names, self.shortfall(plan, forecast).tolist(), strict=True)
            if not by <= tolerance
        )


def object_distances(min_distance: float, vehicle_radii: Sequence[float], object_radii: Sequence[float]) -> Array:
    """Return the distance that each vehicle must keep from each object, (N, m), in metres."""
    return np.maximum(np.add.outer(vehicle_radii, object_radii), min_distance)


def max_observation_age(longest_delay: float, sample_time: float) -> int:
    """Return the age, in samples, after which a sighting is of no use.

    Args:
        longest_delay: The most seconds from a measurement that is still fresh to the effect of a command.
        sample_time: s.
    """
    return 2 + math.ceil(longest_delay / sample_time)


def observed_speed_error(velocity_noise: float, pull: float, most_age: int, sample_time: float) -> float:
    """Return a bound on the error of the velocity with which an object is forecast, in m/s.

    Args:
        velocity_noise: One standard deviation of a measured velocity, m/s.
        pull: The most acceleration that the true orbit adds to the model's, m/s².
        most_age: The result of `oldest_sighting`.
        sample_time: s.
    """
    return 2 * NOISE_DEVIATIONS * velocity_noise + 2 * pull * most_age * sample_time
