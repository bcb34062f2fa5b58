"""The Kalman filter of a vehicle between orbits: its equations, and the errors that it settles to."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution

LEAST_NOISE = 1e-5  # m, or m/s over the mean motion


class KalmanCorrection(NamedTuple):
    """The `gain` on a residual, that residual's covariance, and the `covariance` of the state after it."""

    gain: Array
    residual_covariance: Array
    covariance: Array


@dataclass(frozen=True)
class KalmanModel:
    """Measurements have these deviations on each axis, and no velocity if `velocity` is None.

    The vehicle feels a white acceleration of that `density`, in m²/s³, and its thrust is wrong by a `share`.
    """

    orbits: HcwSolution
    position_noise: float
    velocity_noise: float | None
    process_noise: float
    thrust_error: float = 0.0

    @functools.cached_property
    def measurement_variances(self) -> Array:
        """The variances of what is measured."""
        speeds = (
            [] if self.velocity_noise is None else [max(self.velocity_noise, LEAST_NOISE * self.orbits.mean_motion)]
        )
        return np.repeat([max(self.position_noise, LEAST_NOISE), *speeds], 3) ** 2

    def tuned_for_bias(self, steady: float) -> "KalmanModel":
        """With as much more density as makes its lag under a `steady` acceleration about one deviation."""
        bandwidth = (math.sqrt(2) * steady**2 / self.measurement_variances[0] / self.orbits.sample_time) ** 0.2
        memory = max(min(math.sqrt(2) / bandwidth, 1 / self.orbits.mean_motion), self.orbits.sample_time)
        return dataclasses.replace(self, process_noise=self.process_noise + steady**2 * float(memory))

    def predict_covariance(self, covariance: Array, span: float, thrust: float = 0.0) -> Array:
        """After `span` seconds, under a `thrust` of that size. Its error lasts for a sample at least."""
        response = _response(self.orbits, span)
        variance = (self.process_noise + (self.thrust_error * thrust) ** 2 * self.orbits.sample_time) / span
        return response[:, :6] @ covariance @ response[:, :6].T + variance * response[:, 6:] @ response[:, 6:].T

    def predict_state(self, state: Array, span: float, acceleration: Array) -> Array:
        """The position and velocity then."""
        return _response(self.orbits, span) @ np.concatenate([state, acceleration])

    def correct(self, covariance: Array) -> KalmanCorrection:
        """By one measurement."""
        size = len(self.measurement_variances)
        residual = covariance[:size, :size] + np.diag(self.measurement_variances)
        gain = np.linalg.solve(residual, covariance[:size]).T.astype(float)
        kept = np.eye(6) - gain @ np.eye(size, 6)
        return KalmanCorrection(
            gain, residual, kept @ covariance @ kept.T + (gain * self.measurement_variances) @ gain.T
        )

    @functools.cached_property
    def steady_state(self) -> KalmanCorrection:
        """The correction in the filter's steady state, which a long coast with one measurement a sample reaches.

        The Riccati equation is that of the covariance after a measurement. It stays well conditioned where a sensor
        is almost exact, and that of the predicted covariance does not.
        """
        from scipy.linalg import solve_discrete_are  # slow to import, and only orbits need it

        step = self.orbits.sample_time
        transition = _response(self.orbits, step)[:, :6]
        observation = transition[: len(self.measurement_variances)]  # of the state one sample before the measurement
        gain, residual, noise = self.correct(
            self.predict_covariance(np.zeros((6, 6)), step)
        )  # from a state that is known exactly
        dynamics = transition - gain @ observation
        whitened = np.linalg.solve(np.linalg.cholesky(residual), observation)
        corrected = solve_discrete_are(dynamics.T, whitened.T, (noise + noise.T) / 2, np.eye(len(whitened)))
        return self.correct(self.predict_covariance(corrected, step))

    def tracking_covariance(self, feedback: Array) -> Array:
        """The steady covariance of the estimate's offset from a plan, under the acceleration -`feedback` @ offset."""
        from scipy.linalg import solve_discrete_lyapunov  # slow to import, and only orbits need it

        response = _response(self.orbits, self.orbits.sample_time)
        closed_loop = response[:, :6] - response[:, 6:] @ feedback
        gain, residual, _ = self.steady_state
        return solve_discrete_lyapunov(closed_loop, gain @ residual @ gain.T)


@functools.lru_cache(maxsize=64)
def _response(orbits: HcwSolution, span: float) -> Array:
    return orbits.response(span / orbits.sample_time)
