"""The distances that agents keep from objects: bodies that move, and that no agent commands.

An object commits to nothing, so there is no induction and no fallback. Only the sample that is about to be flown is
certified. The object is flown freely from its last observation, and the plan's first chord must keep from it

    the user's distance + the margin of separation + the object's own bend + σt + at² / 2

where t runs from the observation to the end of the sample, σ bounds the error of the observed velocity, and a is the
object's declared acceleration.
"""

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
    """An agent's estimate of the state of another body, from that body's state topic.

    Attributes:
        step: The sample at whose start the body had that state.
        state: (13,).
        uncertainty_bound: How far the body's true free flight can depart from the model's flight from that state,
            within the time of passive safety, m.
    """

    step: int
    state: Array
    uncertainty_bound: float = 0.0


# Given a body's name and a step, returns the newest observation that may be used in the rounds of that step.
ObservationLookup = Callable[[str, int], Observation | None]


class ObjectForecast(NamedTuple):
    """The predicted flight of m objects over K stages, and the distances that one agent's plan must keep from it.

    Attributes:
        states: (m, K + 1, 13). They are NaN for an object without a fresh observation.
        radii: The distance that each straight segment of a plan must keep, in metres, (m, K).
        uncertainty_bounds: The `uncertainty_bound` of each object's observation, in metres, (m,).
    """

    states: Array
    radii: Array
    uncertainty_bounds: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class ObjectConstraints:
    """The distances that N agents must keep from m objects, and what is assumed of those objects' motion.

    Attributes:
        names: Of the objects.
        distances: The user's least distances, in metres, (N, m).
        accelerations: The most by which each object departs from free flight, (m,), m/s².
        dynamics: The model of free flight.
        margin: That of separation, m. One of its two tracking bounds stands for the error of an observed position.
        speed_error: σ, a bound on the error of an observed velocity, m/s.
        max_age: The samples after which an observation is of no use.
    """

    names: tuple[str, ...]
    distances: Array
    accelerations: Array
    dynamics: Dynamics
    margin: float
    speed_error: float
    max_age: int

    def forecast(
        self, agent: int, step: int, observations: Sequence[Observation | None], stages: int
    ) -> ObjectForecast:
        """Return the objects' free flight over so many `stages` from a step on, and an agent's distances from it."""
        sample_time = self.dynamics.sample_time
        states = np.full((len(observations), stages + 1, STATE_SIZE), np.nan)
        ages = np.zeros((len(observations), 1))
        for row, observation in enumerate(observations):
            if observation and self.is_fresh(observation, step):
                states[row] = self.extrapolate(observation, step, stages)
                ages[row] = step - observation.step

        error = self.forecast_error((ages + np.arange(1, stages + 1)) * sample_time)
        # Twice the bend h |Δv| / 8 that the change of velocity over a sample suggests.
        velocity_changes = np.nan_to_num(norm(np.diff(states[..., VELOCITY], axis=1)))
        bend = velocity_changes * sample_time / 4
        radii = self.distances[agent, :, None] + self.margin + error + bend

        uncertainties = [observation.uncertainty_bound if observation else 0.0 for observation in observations]
        return ObjectForecast(states, radii, np.array(uncertainties))

    def planned_distances(self) -> Array:
        """Return what each agent's plan keeps from each object whose observation is as old as it may be, (N, m)."""
        longest_time = np.array([(self.max_age + 1) * self.dynamics.sample_time])
        return self.distances + self.margin + self.forecast_error(longest_time)[:, 0]

    def forecast_error(self, seconds: Array) -> Array:
        """Return σt + at² / 2, (m, K): how far each object can be from its forecast, t `seconds` after it was seen."""
        return seconds * (self.speed_error + 0.5 * self.accelerations[:, None] * seconds)

    def is_fresh(self, observation: Observation, step: int) -> bool:
        """Return whether an observation may be used in a step."""
        return 0 <= step - observation.step <= self.max_age

    def extrapolate(self, observation: Observation, step: int, stages: int) -> Array:
        """Return the states of free flight from an observation, at `step` and the `stages` after, (stages + 1, 13)."""
        age = step - observation.step
        return self.dynamics.free_flight(observation.state, age + stages)[age:]

    def shortfall(self, plan: Array, forecast: ObjectForecast) -> Array:
        """Return by how much a plan's first chord comes too near to each object, (m,). It is NaN for one not seen."""
        offsets = plan[:2, POSITION] - forecast.states[:, :2, POSITION]
        return forecast.radii[:, 0] - norm(nearest_on_chords(offsets))[:, 0]

    def closest_distances(self, agent_paths: Array, object_paths: Array) -> Array:
        """Return the least distance, (N, m), between each agent's path, (N, K, 3), and each object's, (m, K, 3)."""
        return norm(nearest_on_chords(agent_paths[:, None] - object_paths)).min(axis=-1)

    def failures(self, plan: Array, forecast: ObjectForecast, tolerance: float) -> tuple[str, ...]:
        """Return a failure for each object that a plan is not shown to be clear of in its first sample."""
        failures = []
        for name, shortfall in zip(self.names, self.shortfall(plan, forecast).tolist(), strict=True):
            if math.isnan(shortfall):
                failures.append(f"it has no fresh measurement of {name}")
            elif shortfall > tolerance:
                failures.append(f"it comes too near to {name}, by {shortfall:.3g}")
        return tuple(failures)


def object_distances(min_distance: float, vehicle_radii: Sequence[float], object_radii: Sequence[float]) -> Array:
    """Return the distance that each vehicle must keep from each object, (N, m), in metres."""
    return np.maximum(np.add.outer(vehicle_radii, object_radii), min_distance)


def max_observation_age(longest_delay: float, sample_time: float) -> int:
    """Return the age, in samples, after which an observation is of no use.

    Args:
        longest_delay: The most seconds from a measurement that is still fresh to the effect of a command.
        sample_time: s.
    """
    return 2 + math.ceil(longest_delay / sample_time)


def observed_speed_error(velocity_noise: float, perturbation: float, max_age: int, sample_time: float) -> float:
    """Return σ, a bound on the error of the velocity with which an object is forecast, in m/s.

    Args:
        velocity_noise: One standard deviation of a measured velocity, m/s.
        perturbation: The most acceleration that the true orbit adds to the model's, m/s².
        max_age: The result of `max_observation_age`.
        sample_time: s.
    """
    return 2 * NOISE_DEVIATIONS * velocity_noise + 2 * perturbation * max_age * sample_time
