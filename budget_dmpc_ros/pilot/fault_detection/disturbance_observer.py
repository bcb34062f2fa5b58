"""Learns a steady force or torque, and with it the share of its commands that the vehicle really makes."""

import math
from typing import NamedTuple

from budget_dmpc_ros.model.tube import UNMODELLED_INPUT_SHARE
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple, dot3
from budget_dmpc_ros.pilot.fault_detection.window import ResponseWindow

MEMORY, FEWEST_SAMPLES = 10.0, 40  # s, and samples, over which the estimate is averaged
SOONEST = 1.0  # s of evidence before anything is cancelled
NOTABLE = 0.02  # share of the full input
SETTLED = 3.0  # s of evidence before a force is named
SIGNIFICANT = 25.0  # squared deviations below which it is taken for noise, which passes them once in 65,000
CHANGE = 4.5  # deviations of the residuals' running mean at which the force is learnt anew
MOST_TELLING = 3.0  # deviations for which one window can count, since it may hold a nudge
CANCELLING = 3.0  # the noise of one window comes back reversed in the next, so it counts this much less
MISTIMED = 0.5  # of a change of command, that may show in the wrong window
LEAST_DEVIATION = 1e-4  # of the full input


class _Residue(NamedTuple):
    """What the poses' noise leaves in a weighted mean of windows: a `variance`, and covariances with windows to come.

    A window is a second difference of poses, so its noise has correlations of -2/3 and 1/6 with the next two. It
    cancels only among windows of equal weight, and a change of command takes the weight from a window.
    """

    variance: float = 0.0
    with_next: float = 0.0
    with_second: float = 0.0

    def after(self, weight: float, noise: float) -> "_Residue":
        """That of the mean once it has moved by the share `weight` towards a window whose deviation is `noise`."""
        kept = 1 - weight
        taken = weight * noise**2
        return _Residue(
            variance=max(kept**2 * self.variance + weight * taken + 2 * kept * weight * self.with_next, 0.0),
            with_next=kept * self.with_second - 2 / 3 * taken,
            with_second=taken / 6,
        )


class DisturbanceObserver:
    """A Kalman filter on made = `gain` × asked + `force`. The force is at first expected to be within `limit`."""

    def __init__(self, channel: MotionChannel, limit: float) -> None:
        self._channel, self._ignorance = channel, (limit / 2) ** 2
        self._estimate = [0.0, 0.0, 0.0, 1.0]
        self._covariance = [[0.0] * 4 for _ in range(4)]
        self._covariance[3][3] = max(channel.model_error, UNMODELLED_INPUT_SHARE) ** 2
        self._forget(self._ignorance)
        self._drift, self._learning = [0.0] * 3, 0.0  # the latter in seconds
        self._before: Triple = 0.0, 0.0, 0.0
        self._residue = _Residue()
        self.force: Triple = 0.0, 0.0, 0.0
        self.gain, self._significance = 1.0, 0.0
        self._limit = limit
        self._restarted = False
        self._span = channel.sample_time  # of the last window

    @property
    def notable(self) -> bool:
        """Whether the force is large and certain enough to be named."""
        large = math.hypot(*self.force) > NOTABLE * self._channel.max_input
        certain = self._significance > self._channel.threshold(self._span) ** 2
        return large and certain and self._learning >= SETTLED

    def restart(self, force: Triple) -> None:
        """Learn anew from a rough measurement of the `force`, which has changed by more than the limit."""
        self._estimate[:3] = force
        self._forget(self._ignorance)
        self._drift = [0.0] * 3
        self._learning = 0.0
        self._restarted = True
        self.force = force

    def learn(self, window: ResponseWindow) -> None:
        """Take in a window in which the vehicle was left alone."""
        channel, change, self._before = self._channel, math.dist(window.asked, self._before), window.asked
        least = LEAST_DEVIATION * channel.max_input
        if not (any(self.force) or math.dist(window.asked, window.made) > LEAST_DEVIATION * least):
            return  # the plant is the model itself
        disturbance = channel.disturbance * math.sqrt(channel.sample_time / window.span)  # as it counts in a long mean
        doubts = disturbance, UNMODELLED_INPUT_SHARE * math.hypot(*window.asked), MISTIMED * change, least
        variance = math.hypot(window.noise / CANCELLING, *doubts) ** 2
        memory = max(MEMORY, FEWEST_SAMPLES * channel.sample_time)
        self._forget((math.hypot(window.noise / CANCELLING, disturbance) + least) ** 2 * (window.span / memory) ** 2)
        self._update(window, variance)
        self._learning += window.span
        self._span = window.span
        if math.hypot(*self._drift) > CHANGE:  # it has unit variance
            self._forget(self._ignorance)
            self._drift, self._learning = [0.0] * 3, 0.0
        elif self._learning >= SOONEST:
            self._publish(math.sqrt(self._residue.variance))

    def _update(self, window: ResponseWindow, variance: float) -> None:
        """One axis at a time, which gives the same as all at once and needs no matrix to be inverted."""
        before, spread = self._estimate, self._covariance
        axes = list(enumerate(window.asked))
        residual = [made - before[n] - asked * before[3] for (n, asked), made in zip(axes, window.made, strict=True)]
        widest = max([spread[n][n] + asked * (2 * spread[n][3] + asked * spread[3][3]) for n, asked in axes])
        deviation = math.sqrt(widest + variance)
        self._residue = self._residue.after(widest / (widest + variance), window.noise)
        share = 1 / max(math.hypot(*residual) / (MOST_TELLING * math.hypot(deviation, window.noise)), 1.0)
        for n, asked in axes:
            estimate, spread = self._estimate, self._covariance
            a, b, c, d = pull = [row[n] + asked * row[3] for row in spread]
            total = pull[n] + asked * d + variance
            left = (share * residual[n] - (estimate[n] - before[n]) - asked * (estimate[3] - before[3])) / total
            self._estimate = [old + left * part for old, part in zip(estimate, pull, strict=True)]
            self._covariance = [
                [w - part * a / total, x - part * b / total, y - part * c / total, z - part * d / total]
                for (w, x, y, z), part in zip(spread, pull, strict=True)
            ]
            self._drift[n] = 0.9 * self._drift[n] + 0.436 * share * residual[n] / deviation

    def _forget(self, variance: float) -> None:
        for axis in range(3):
            self._covariance[axis][axis] += variance

    def _publish(self, noise: float) -> None:
        """Keep as much of the force as is significant, and the gain that goes with that much."""
        force, ((a, b, c, _), (_, d, e, _), (_, _, f, _), by_gain) = self._estimate[:3], self._covariance
        a, d, f = a + noise**2, d + noise**2, f + noise**2
        first = d * f - e * e, c * e - b * f, b * e - c * d  # of the adjugate's rows
        rows = first, (first[1], a * f - c * c, b * c - a * e), (first[2], b * c - a * e, a * d - b * b)
        determinant = dot3(first, (a, b, c))
        weighed = [dot3(row, force) / determinant for row in rows]
        self._significance = dot3(force, weighed)
        dropped = (SIGNIFICANT / max(self._significance, SIGNIFICANT)) ** 2
        if self._restarted and math.hypot(*force) > self._limit:
            dropped = 0.0  # it was significant when it was found, on windows that are not counted here
        self.force = [(1 - dropped) * part for part in force]
        gain, slack = (
            self._estimate[3] - dropped * dot3(by_gain, weighed),
            2 * max(self._channel.model_error, UNMODELLED_INPUT_SHARE),
        )
        self.gain = min(max(gain, 1 / (1 + slack)), 1 + 2 * slack)
