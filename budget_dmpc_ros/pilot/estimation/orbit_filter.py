"""A Kalman filter on position and velocity between orbits, where the model can be trusted for minutes."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.kalman import KalmanModel
from budget_dmpc_ros.model.orbit.perturbation import FreeFlightSensitivity, Perturbation
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS
from budget_dmpc_ros.pilot.estimation.significance import chi_square_threshold

MAX_GAP = 32  # samples without a measurement, after which the filter restarts

# The whitened innovations are averaged with these weights. Their squares add up to 1, so the variance stays 1.
EWMA_DECAY = 0.8
EWMA_WEIGHT = 0.6

# Commands in the order in which they acted, each after its duration in s.
Thrusts = Iterable[tuple[float, Sequence[float]]]


class OrbitKalmanFilter:
    """A Kalman filter on a body's position and velocity in relative orbit, for measurements that are already vetted.

    The filter restarts from the measurement if the moving average of its innovations fails a χ² test.

    Attributes:
        time: The time of the last measurement in s, or minus infinity before the first.
        state: The position and velocity at that time, (6,).
    """

    def __init__(self, model: KalmanModel, perturbation: Perturbation | None) -> None:
        self._model = model
        self._position_only_model = dataclasses.replace(model, velocity_noise=None)
        self._perturbation = perturbation
        self.time = -math.inf
        self.state = np.zeros(6)
        self._covariance = np.zeros((6, 6))
        self._innovation_average = np.zeros(len(model.measurement_variances))

    def initialise(self, state: Array) -> None:
        """Start from the state that a simulated body is known to have at time 0, as if the filter had converged."""
        self.time = 0.0
        self.state = state[TRANSLATION].copy()
        self._covariance = self._model.steady_state.covariance

    def observe(self, time: float, measured: Array, thrusts: Thrusts, *, twist: bool, rate_variance: float) -> None:
        """Take in a measurement, unless it is no later than the last.

        Args:
            time: The time of the measurement, in s.
            measured: A state that begins with position and velocity.
            thrusts: The commands since the last measurement.
            twist: Whether the velocity was measured. If not, it is only a first guess for a restart.
            rate_variance: The variance of that guess, in m²/s².
        """
        if time <= self.time:
            return
        model = self._model if twist else self._position_only_model
        is_recent = time - self.time <= MAX_GAP * model.orbits.sample_time
        if not (is_recent and self._try_update(model, time, measured, thrusts)):
            self._restart(model, time, measured, rate_variance)

    def predict_state(self, thrusts: Thrusts) -> Array:
        """Return the position and velocity, (6,), after the commands since the last measurement."""
        state, _ = self._predict(thrusts)
        return state

    def uncertainty_bound(self, flight: FreeFlightSensitivity, thrusts: Thrusts = ()) -> float:
        """Return how far the error of the estimate after `thrusts` can grow in free flight, in m."""
        _, covariance = self._predict(thrusts)
        return NOISE_DEVIATIONS * flight.max_deviation(covariance)

    def _try_update(self, model: KalmanModel, time: float, measured: Array, thrusts: Thrusts) -> bool:
        """Correct the estimate, unless the innovations are beyond what noise explains. Return whether it was done."""
        size = len(model.measurement_variances)
        state, covariance = self._predict(thrusts)
        gain, innovation_covariance, covariance = model.correct(covariance)
        innovation = measured[:size] - state[:size]

        whitened = np.linalg.solve(np.linalg.cholesky(innovation_covariance), innovation)
        average = self._innovation_average
        average[:size] = EWMA_DECAY * average[:size] + EWMA_WEIGHT * whitened
        is_consistent = math.hypot(*average[:size]) <= chi_square_threshold(size, time - self.time)

        if is_consistent:
            self.time = time
            self.state = state + gain @ innovation
            self._covariance = covariance
        return is_consistent

    def _restart(self, model: KalmanModel, time: float, measured: Array, rate_variance: float) -> None:
        variances = model.measurement_variances
        if len(variances) != len(self.state):
            variances = np.append(variances[:3], [rate_variance] * 3)
        self.time = time
        self.state = measured[TRANSLATION].copy()
        self._covariance = np.diag(variances)
        self._innovation_average[:] = 0.0

    def _predict(self, thrusts: Thrusts) -> tuple[Array, Array]:
        """Return the state and its covariance after `thrusts`."""
        time = self.time
        state = self.state
        covariance = self._covariance
        for duration, command in thrusts:
            thrust = np.array(command[ACCELERATION])
            effective_input = thrust
            if self._perturbation:
                input_map = self._perturbation.mean_input_map(state, thrust, time, duration)
                effective_input = input_map.effective_input(thrust)

            state = self._model.predict_state(state, duration, effective_input)
            time += duration
            if duration > 0:
                covariance = self._model.predict_covariance(covariance, duration, math.hypot(*thrust))
        return state, covariance
