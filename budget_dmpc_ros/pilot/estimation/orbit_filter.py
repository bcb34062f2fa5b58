"""Position and velocity between orbits, from measurements that have been vetted. The model is trusted for minutes."""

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

LONGEST = 32  # samples of one stretch without a command, after which it starts again
Thrusts = Iterable[tuple[float, Sequence[float]]]  # each with its duration


class OrbitKalmanFilter:
    """Its `state` is for the `time` of the last measurement. Residuals beyond the noise make it start again."""

    def __init__(self, navigation: KalmanModel, perturbation: Perturbation | None) -> None:
        self._navigation, self._perturbation = navigation, perturbation
        self._by_position = dataclasses.replace(navigation, velocity_noise=None)
        self.time, self.state, self._covariance = -math.inf, np.zeros(6), np.zeros((6, 6))
        self._residuals = np.zeros(len(navigation.measurement_variances))  # a running mean, of unit variance

    def initialise(self, state: Array) -> None:
        """From the `state` that a simulated body is known to have at time 0, as if it had been followed up to then."""
        self.time, self.state, self._covariance = (
            0.0,
            state[TRANSLATION].copy(),
            self._navigation.steady_state.covariance,
        )

    def observe(self, time: float, measured: Array, thrusts: Thrusts, *, twist: bool, rate_variance: float) -> None:
        """Take in a state, after the `thrusts` since the last. Without a `twist`, its velocity is a first guess."""
        if time <= self.time:
            return
        navigation = self._navigation if twist else self._by_position
        size = len(navigation.measurement_variances)
        if time - self.time <= LONGEST * navigation.orbits.sample_time:
            state, covariance = self._predicted(thrusts)
            gain, spread, covariance = navigation.correct(covariance)
            residual = measured[:size] - state[:size]
            whitened = np.linalg.solve(np.linalg.cholesky(spread), residual)
            self._residuals[:size] = 0.8 * self._residuals[:size] + 0.6 * whitened
            if math.hypot(*self._residuals[:size]) <= chi_square_threshold(size, time - self.time):
                self.time, self.state, self._covariance = time, state + gain @ residual, covariance
                return
        variances = (
            navigation.measurement_variances
            if size == 6
            else np.append(navigation.measurement_variances[:3], [rate_variance] * 3)
        )
        self.time, self.state, self._covariance = time, measured[TRANSLATION].copy(), np.diag(variances)
        self._residuals[:] = 0.0

    def predict_state(self, thrusts: Thrusts) -> Array:
        """The position and velocity after more `thrusts`."""
        return self._predicted(thrusts)[0]

    def uncertainty_bound(self, flight: FreeFlightSensitivity, thrusts: Thrusts = ()) -> float:
        """How far the error of that can grow in a free `flight`."""
        return NOISE_DEVIATIONS * flight.max_deviation(self._predicted(thrusts)[1])

    def _predicted(self, thrusts: Thrusts) -> tuple[Array, Array]:
        navigation, time, state, covariance = self._navigation, self.time, self.state, self._covariance
        for span, command in thrusts:
            felt = thrust = np.array(command[ACCELERATION])
            if self._perturbation:
                felt = self._perturbation.mean_input_map(state, thrust, time, span).effective_input(thrust)
            time, state = time + span, navigation.predict_state(state, span, felt)
            covariance = (
                navigation.predict_covariance(covariance, span, math.hypot(*thrust)) if span > 0 else covariance
            )
        return state, covariance
