"""Keeps one channel's recent open-loop residuals, and fits an input error to them by generalised least squares.

A constant input error e from the time t₀ on makes the residual r(t) = r₀ + v₀ (t - t₀) + e (t - t₀)² / (2 inertia).
The fit allows for white noise on each pose, and for a random disturbance in each sample.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3
from budget_dmpc_ros.pilot.estimation.significance import estimation_factor

MAX_POSES = 1024
MIN_POSES = 3  # that show an acceleration
MIN_POSES_FOR_SPLINE = 5  # on each side of the knot
MIN_FREEDOM = 30  # degrees of freedom from which the misfit measures the noise
MIN_NOISE_RATIO = 1e-3  # of noise to disturbance that a fit assumes, which keeps it well conditioned
TIME_ROUNDING = 1e-6  # s

_Row = tuple[float, ...]  # a time, and the three components of the residual then


class InputErrorFit(NamedTuple):
    """A least-squares estimate of the input that acted on a vehicle beyond its commands.

    Attributes:
        input: The estimate, (3,), in m/s² or N m.
        deviation: Its standard deviation on each axis.
    """

    input: Array
    deviation: float


class ResidualHistory:
    """A sliding window of how far the measured poses lie from the path that the commands alone give, in one channel.

    It covers the last `duration` seconds, and estimates the input error over any part of them.
    """

    def __init__(self, channel: MotionChannel, duration: float) -> None:
        self._channel = channel
        self._duration = duration
        self._rows: deque[_Row] = deque(maxlen=MAX_POSES)
        self._noise = channel.noise

    @property
    def latest(self) -> float:
        """The time of the last pose."""
        return self._rows[-1][0] if self._rows else -math.inf

    def covers(self, time: float) -> bool:
        """Return whether the poses go back as far as `time`."""
        return bool(self._rows) and self._rows[0][0] <= time + TIME_ROUNDING

    def clear(self) -> None:
        """Forget the poses so far, which those to come do not follow from."""
        self._rows.clear()

    def add(self, time: float, residual: Vector3, noise: float) -> None:
        """Take in a pose's residual, in m or rad. The source has been seen to have at least that `noise`."""
        self._rows.append((time, *residual))
        self._noise = max(self._channel.noise, noise)
        while self._rows[0][0] < time - self._duration:
            self._rows.popleft()

    def fit_input_error(
        self, start: float, end: float, lead_in: float = 0.0, calm: bool = False
    ) -> InputErrorFit | None:
        """Fit a constant input error to the poses from `start` to `end`. Return None if there are too few.

        Args:
            start: The time at which the error begins, in s.
            end: The time of the last pose that is fitted.
            lead_in: The poses of so many seconds before `start` get an error of their own. They pin down the velocity
                at `start`, which halves the deviation, but a push among them shows in the result.
            calm: Whether the lead-in is taken to have no error, which about halves the deviation again.
        """
        rows = self._rows_between(start - lead_in, end)
        count_since_start = sum(1 for row in rows if row[0] >= start - TIME_ROUNDING)
        if count_since_start < MIN_POSES:
            return None

        lead_in_count = len(rows) - count_since_start
        uses_lead_in = min(count_since_start, lead_in_count) >= MIN_POSES_FOR_SPLINE
        table = np.array(rows if uses_lead_in else rows[:count_since_start])
        duration = rows[0][0] - start
        times = (table[:, 0] - start) / duration
        residuals = table[:, 1:] - table[0, 1:]

        columns = [np.maximum(times, 0.0) ** 2 / 2, np.ones(len(times)), times]
        if uses_lead_in and not calm:
            columns.append(np.minimum(times, 0.0) ** 2 / 2)
        design = np.array(columns).T

        # In these units of time, a residual is an input times duration² over the inertia.
        inertia = np.array(self._channel.inertia)
        noise = self._pose_deviation(design, residuals) * inertia.max() / duration**2
        weights, deviation = _least_squares_weights(design, noise, self._disturbance_responses(times, duration))
        return InputErrorFit(inertia * (weights @ residuals) / duration**2, deviation)

    def _rows_between(self, start: float, end: float) -> list[_Row]:
        """Return the rows from `start` to `end`, the latest first."""
        rows = []
        for row in reversed(self._rows):
            if row[0] < start - TIME_ROUNDING:
                break
            if row[0] <= end + TIME_ROUNDING:
                rows.append(row)
        return rows

    def _disturbance_responses(self, times: Array, duration: float) -> Array:
        """Return what one deviation of each sample's disturbance adds to the poses at `times`, (poses, samples).

        The times are in units of `duration` seconds, the latest first.
        """
        if not self._channel.disturbance:
            return np.zeros((len(times), 0))
        sample = self._channel.sample_time / duration
        first_sample = math.floor(times[-1] / sample)
        last_sample = math.ceil(times[0] / sample)
        sample_starts = sample * np.arange(first_sample, last_sample + 1)
        step_responses = np.maximum(times[:, None] - sample_starts, 0.0) ** 2 / 2
        return self._channel.disturbance * np.diff(step_responses)

    def _pose_deviation(self, design: Array, residuals: Array) -> float:
        """Return the deviation of a pose: as the misfit shows it if the poses are many, and else as declared."""
        channel = self._channel
        pose_count, coefficient_count = design.shape
        freedom = channel.axes * (pose_count - coefficient_count)
        if freedom < MIN_FREEDOM:
            return self._noise

        coefficients = np.linalg.solve(design.T @ design, design.T @ residuals)
        misfit = residuals - design @ coefficients
        measured = math.sqrt(float(np.square(misfit).sum()) / freedom)
        upper_bound = measured * estimation_factor(channel.threshold(channel.sample_time), freedom)
        return max(min(upper_bound, self._noise), measured)


def _least_squares_weights(design: Array, noise: float, disturbances: Array) -> tuple[Array, float]:
    """Return the weights on the poses that give the first coefficient by generalised least squares, and its deviation.

    Each pose has white `noise`. Each column of `disturbances` is added to the poses with a factor of unit variance.
    """
    columns = np.hstack([design, disturbances])
    assumed_noise = max(noise, MIN_NOISE_RATIO * float(np.abs(disturbances).max(initial=0.0)))
    prior = np.repeat([0.0, assumed_noise**2], [design.shape[1], disturbances.shape[1]])
    normal_matrix = columns.T @ columns + np.diag(prior)
    weights = columns @ np.linalg.solve(normal_matrix, np.eye(len(prior))[0])
    deviation = math.hypot(noise * math.hypot(*weights), *(weights @ disturbances))
    return weights, deviation
