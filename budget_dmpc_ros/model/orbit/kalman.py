"""The equations of the Kalman filter that a vehicle uses between orbits, and the errors to which it settles.

The filter's state is the position and the velocity in the Hill frame, (6,), under the HCW equations.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution

MIN_NOISE = 1e-5  # m, or m/s over the mean motion: the least deviation that a measurement is taken to have


class KalmanCorrection(NamedTuple):
    """The matrices of one measurement update of a Kalman filter, for m measured numbers.

    Attributes:
        gain: K, (6, m), which multiplies the residual.
        residual_covariance: S, (m, m).
        covariance: P of the state after the update, (6, 6).
    """

    gain: Array
    residual_covariance: Array
    covariance: Array


@dataclass(frozen=True)
class KalmanModel:
    """The noise model and the equations of a Kalman filter for a vehicle's position and velocity in orbit.

    It holds no estimate. The pilot runs the filter with it, and the scenario derives bounds from its steady state.

    Attributes:
        orbits: The model of motion.
        position_noise: The standard deviation of a measured position on each axis, in metres.
        velocity_noise: That of a measured velocity, in m/s, or None if the velocity is not measured.
        process_noise: The spectral density of a white acceleration on the vehicle, in m²/s³.
        thrust_error: The standard deviation of the thrust, as a share of the thrust.
    """

    orbits: HcwSolution
    position_noise: float
    velocity_noise: float | None
    process_noise: float
    thrust_error: float = 0.0

    @functools.cached_property
    def measurement_variances(self) -> Array:
        """The diagonal of R: three variances of position, and three of velocity if that is measured."""
        deviations = [max(self.position_noise, MIN_NOISE)]
        if self.velocity_noise is not None:
            deviations.append(max(self.velocity_noise, MIN_NOISE * self.orbits.mean_motion))
        return np.repeat(deviations, 3) ** 2

    def tuned_for_bias(self, bias: float) -> "KalmanModel":
        """Return the model with more process noise, so that a steady `bias`, in m/s², lags by about one deviation."""
        sample_time = self.orbits.sample_time
        bandwidth = (math.sqrt(2) * bias**2 / self.measurement_variances[0] / sample_time) ** 0.2
        memory = min(math.sqrt(2) / bandwidth, 1 / self.orbits.mean_motion)  # s
        memory = max(memory, sample_time)
        return dataclasses.replace(self, process_noise=self.process_noise + bias**2 * float(memory))

    def predict_covariance(self, covariance: Array, span: float, thrust: float = 0.0) -> Array:
        """Return the covariance, (6, 6), after `span` seconds under an acceleration of the size `thrust`, in m/s².

        The error of the thrust is taken to last for a sample at least.
        """
        response = _response(self.orbits, span)
        transition = response[:, :6]
        forcing = response[:, 6:]
        density = self.process_noise + (self.thrust_error * thrust) ** 2 * self.orbits.sample_time
        variance = density / span  # of the mean acceleration over the span
        return transition @ covariance @ transition.T + variance * forcing @ forcing.T

    def predict_state(self, state: Array, span: float, acceleration: Array) -> Array:
        """Return the position and velocity, (6,), after `span` seconds under a constant `acceleration`, (3,)."""
        return _response(self.orbits, span) @ np.concatenate([state, acceleration])

    def correct(self, covariance: Array) -> KalmanCorrection:
        """Return the update of a predicted `covariance` by one measurement, in Joseph's form."""
        variances = self.measurement_variances
        size = len(variances)
        residual_covariance = covariance[:size, :size] + np.diag(variances)
        gain = np.linalg.solve(residual_covariance, covariance[:size]).T.astype(float)

        retained = np.eye(6) - gain @ np.eye(size, 6)  # I - K H
        corrected = retained @ covariance @ retained.T + (gain * variances) @ gain.T
        return KalmanCorrection(gain, residual_covariance, corrected)

    @functools.cached_property
    def steady_state(self) -> KalmanCorrection:
        """The update in the filter's steady state, which a long coast with one measurement a sample reaches.

        The Riccati equation is that of the covariance after a measurement. It stays well conditioned where a sensor
        is almost exact, and that of the predicted covariance does not.
        """
        from scipy.linalg import solve_discrete_are  # slow to import, and only orbits need it

        step = self.orbits.sample_time
        transition = _response(self.orbits, step)[:, :6]
        observation = transition[: len(self.measurement_variances)]  # of the state one sample before the measurement

        # One sample from a state that is known exactly separates the process noise from the measurement's.
        gain, residual_covariance, noise = self.correct(self.predict_covariance(np.zeros((6, 6)), step))
        dynamics = transition - gain @ observation
        whitened = np.linalg.solve(np.linalg.cholesky(residual_covariance), observation)

        corrected = solve_discrete_are(dynamics.T, whitened.T, (noise + noise.T) / 2, np.eye(len(whitened)))
        return self.correct(self.predict_covariance(corrected, step))

    def tracking_covariance(self, feedback: Array) -> Array:
        """Return the steady covariance, (6, 6), of the estimate's offset e from a plan, under a = -`feedback` @ e."""
        from scipy.linalg import solve_discrete_lyapunov  # slow to import, and only orbits need it

        response = _response(self.orbits, self.orbits.sample_time)
        closed_loop = response[:, :6] - response[:, 6:] @ feedback
        gain, residual_covariance, _ = self.steady_state
        return solve_discrete_lyapunov(closed_loop, gain @ residual_covariance @ gain.T)


@functools.lru_cache(maxsize=64)
def _response(orbits: HcwSolution, span: float) -> Array:
    """Return [A B], (6, 9), over `span` seconds."""
    return orbits.response(span / orbits.sample_time)
