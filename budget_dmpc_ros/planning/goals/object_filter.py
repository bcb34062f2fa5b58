"""Smooths the observations of an object, so that a goal which is relative to it does not shake with their noise.

The certificate keeps its distance from the raw observations. Only goals use these estimates.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.geometry.state import INPUT_SIZE, RATE, displace, error
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.dynamics import Dynamics

# An object that flies freely is averaged over about the longer of these.
SMOOTHING_SECONDS = 2.0
SMOOTHING_SAMPLES = 10
# The angular acceleration that the model may miss, over the square of the rate: with a given inertia, and without.
KNOWN_INERTIA_ERROR = 0.02
UNKNOWN_INERTIA_ERROR = 0.3
RESTART_DEVIATIONS = 6.0  # an observation that misses the prediction by this many shows that the object was disturbed
MAX_GAP = 50  # samples without an observation, after which the filter starts again
LEAST_NOISE = 1e-9  # which keeps the covariances regular


class ObjectModel(NamedTuple):
    """What is known of one object before a run.

    Attributes:
        dynamics: Its free flight.
        has_inertia: Whether the scenario gives its inertia.
        max_acceleration: The most by which it departs from free flight, in m/s².
        noise: The standard deviations of an observed position, velocity, attitude and rate, (4,), in SI units.
    """

    dynamics: Dynamics
    has_inertia: bool
    max_acceleration: float
    noise: Array


class ObjectFilter:
    """A Kalman filter of one object's translation and rotation, which predicts by its free flight.

    Each axis is weighed as a double integrator, so that one 2 × 2 covariance serves the three axes of the translation,
    and another those of the rotation. Without noise, it passes the observations on as they are.
    """

    def __init__(self, model: ObjectModel) -> None:
        self.model = model
        self._estimate: Observation | None = None
        variances = np.maximum(model.noise, LEAST_NOISE).reshape(2, 2) ** 2
        self._noise_covariances = variances[:, :, None] * np.eye(2)  # (2, 2, 2): of translation, and of rotation
        self._covariances = self._noise_covariances

    def smooth(self, observation: Observation) -> Observation:
        """Take in the newest observation, and return the estimate at its step. A repeat changes nothing."""
        if not self.model.noise.any():
            return observation
        previous = self._estimate
        if previous and previous.step == observation.step:
            return previous

        state = None
        if previous and 0 < observation.step - previous.step <= MAX_GAP:
            state = self._correct(self._predict(previous.state, observation.step - previous.step), observation.state)
        if state is None:
            state = observation.state
            self._covariances = self._noise_covariances
        self._estimate = Observation(observation.step, state)
        return self._estimate

    def _predict(self, state: Array, samples: int) -> Array:
        """Return the `state` so many samples later, and let the covariances grow."""
        model = self.model
        h = model.dynamics.sample_time
        inertia_error = KNOWN_INERTIA_ERROR if model.has_inertia else UNKNOWN_INERTIA_ERROR
        least_accelerations = model.noise[::2] / max(SMOOTHING_SECONDS, SMOOTHING_SAMPLES * h) ** 2
        accelerations = least_accelerations + np.array([model.max_acceleration, inertia_error * norm(state[RATE]) ** 2])

        transition = np.array([[1.0, h], [0.0, 1.0]])
        response = np.array([h * h / 2, h])
        growth = accelerations[:, None, None] ** 2 * np.outer(response, response)
        for _ in range(samples):
            state = model.dynamics.step(state, np.zeros(INPUT_SIZE))
            self._covariances = transition @ self._covariances @ transition.T + growth
        return state

    def _correct(self, predicted: Array, observed: Array) -> Array | None:
        """Return the estimate between two states, or None if they are too far apart for noise to explain."""
        innovations = error(observed, predicted).reshape(2, 2, 3)
        innovation_covariances = self._covariances + self._noise_covariances
        deviations = np.sqrt(np.diagonal(innovation_covariances, axis1=1, axis2=2))
        is_noisy = self.model.noise.reshape(2, 2, 1) > 0
        if (is_noisy & (np.abs(innovations) > RESTART_DEVIATIONS * deviations[..., None])).any():
            return None

        gains = self._covariances @ np.linalg.inv(innovation_covariances)
        self._covariances = self._covariances - gains @ self._covariances
        corrections = np.where(is_noisy, gains @ innovations, innovations)  # what is measured exactly is taken as it is
        return displace(predicted, corrections.ravel())
