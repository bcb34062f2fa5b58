"""The recent poses of one channel, and the least-squares acceleration that they show beyond the commands."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple
from budget_dmpc_ros.pilot.estimation.significance import estimation_factor

MOST_POSES = 1024
FEWEST_POSES = 3  # that show an acceleration
FEWEST_FOR_SPLINE = 5  # on each side of the knot
LEAST_FREEDOM = 30  # degrees of freedom from which the residuals measure the noise
LEAST_RATIO = 1e-3  # of noise to disturbance that a fit assumes, which keeps it well conditioned
ROUNDING = 1e-6  # s


class InputErrorFit(NamedTuple):
    """The `input` that a vehicle made beyond its commands, (3,), and its standard `deviation` on each axis."""

    input: Array
    deviation: float


class ResidualHistory:
    """Departures from the path that the commands alone give, for the last `duration` seconds."""

    def __init__(self, channel: MotionChannel, duration: float) -> None:
        self._channel = channel
        self._duration = duration
        self._poses: deque[tuple[float, ...]] = deque(maxlen=MOST_POSES)
        self._noise = channel.noise

    @property
    def latest(self) -> float:
        """The time of the last pose."""
        return self._poses[-1][0] if self._poses else -math.inf

    def covers(self, time: float) -> bool:
        """Return whether its poses go back as far as `time`."""
        return bool(self._poses) and self._poses[0][0] <= time + ROUNDING

    def clear(self) -> None:
        """Forget the poses so far, which those to come do not follow from."""
        self._poses.clear()

    def add(self, time: float, departure: Triple, noise: float) -> None:
        """Take in a `departure` in m or rad. The source has been seen to have at least that `noise`."""
        self._poses.append((time, *departure))
        self._noise = max(self._channel.noise, noise)
        while self._poses[0][0] < time - self._duration:
            self._poses.popleft()

    def fit_input_error(
        self, start: float, end: float, lead_in: float = 0.0, calm: bool = False
    ) -> InputErrorFit | None:
        """Fit a constant miss to the poses from `start` to `end`. Return None if there are too few.

        The poses of `lead_in` seconds before then get a miss of their own. They pin down the velocity at `start`,
        which halves the deviation, but a shove among them shows in the result. If they are taken to be `calm`, with no
        miss, the deviation is about halved again.
        """
        poses = self._between(start - lead_in, end)
        within = sum(pose[0] >= start - ROUNDING for pose in poses)
        if within < FEWEST_POSES:
            return None
        spline = min(within, len(poses) - within) >= FEWEST_FOR_SPLINE
        table = np.array(poses if spline else poses[:within])
        span = poses[0][0] - start
        times = (table[:, 0] - start) / span
        columns = [np.maximum(times, 0.0) ** 2 / 2, np.ones(len(times)), times]
        if spline and not calm:
            columns.append(np.minimum(times, 0.0) ** 2 / 2)
        design = np.array(columns).T
        departures = table[:, 1:] - table[0, 1:]
        inertia = np.array(self._channel.inertia)
        # In these units of time, a departure is an input times span² over the inertia.
        noise = self._noise_of(design, departures) * inertia.max() / span**2
        weights, deviation = _estimator(design, noise, self._disturbances(times, span))
        return InputErrorFit(inertia * (weights @ departures) / span**2, deviation)

    def _between(self, start: float, end: float) -> list[tuple[float, ...]]:
        """Return the poses from `start` to `end`, the latest first."""
        poses = []
        for pose in reversed(self._poses):
            if pose[0] < start - ROUNDING:
                break
            if pose[0] <= end + ROUNDING:
                poses.append(pose)
        return poses

    def _disturbances(self, times: Array, span: float) -> Array:
        """Return what one deviation of each sample's disturbance adds to the poses at `times`, (poses, samples).

        The times are in units of `span` seconds, the latest first.
        """
        if not self._channel.disturbance:
            return np.zeros((len(times), 0))
        sample = self._channel.sample_time / span
        edges = sample * np.arange(math.floor(times[-1] / sample), math.ceil(times[0] / sample) + 1)
        step_responses = np.maximum(times[:, None] - edges, 0.0) ** 2 / 2
        return self._channel.disturbance * np.diff(step_responses)

    def _noise_of(self, design: Array, departures: Array) -> float:
        """Return the deviation of a pose: as the residuals of a fit show it if they are many, and else as declared."""
        channel = self._channel
        freedom = channel.axes * (design.shape[0] - design.shape[1])
        if freedom < LEAST_FREEDOM:
            return self._noise
        residuals = departures - design @ np.linalg.solve(design.T @ design, design.T @ departures)
        measured = math.sqrt(float(np.square(residuals).sum()) / freedom)
        bound = measured * estimation_factor(channel.threshold(channel.sample_time), freedom)
        return max(min(bound, self._noise), measured)


def _estimator(design: Array, noise: float, disturbances: Array) -> tuple[Array, float]:
    """Return the weights on the poses that give the first coefficient by generalised least squares, and its deviation.

    Each pose has white `noise`. Each column of `disturbances` is added to the poses with a factor of unit variance.
    """
    columns = np.hstack([design, disturbances])
    scale = max(noise, LEAST_RATIO * float(np.abs(disturbances).max(initial=0.0)))
    prior = np.repeat([0.0, scale**2], [design.shape[1], disturbances.shape[1]])
    weights = columns @ np.linalg.solve(columns.T @ columns + np.diag(prior), np.eye(len(prior))[0])
    return weights, math.hypot(noise * math.hypot(*weights), *(weights @ disturbances))
