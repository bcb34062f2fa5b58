"""Finds a delay between commands and their effect that nobody has declared."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.fault_detection.window import ResponseWindow

LAGS = tuple(tenths / 10 for tenths in range(13))  # s; the last stands for "never"
HARMLESS = (0.15, 0.35)  # s; the tracking law copes with one sample, within these
BETTER = 0.2  # share of the squared error that a lag may leave, to be the explanation
FEWEST = 6  # windows


def harmless_lag(channel: MotionChannel) -> float:
    """Return the seconds by which commands may act late without its mattering."""
    return min(max(channel.sample_time, HARMLESS[0]), HARMLESS[1])


class CommandDelayEstimator:
    """It is shown the windows round an upset that noise cannot explain, and tries earlier commands on them.

    `delay` is the lag that last explained them, if that is long enough to matter; else 0.
    """

    def __init__(self, reckoner: StatePropagator) -> None:
        self._reckoner = reckoner
        self.delay = 0.0

    def asked(self, channel: MotionChannel, window: ResponseWindow, lag: float) -> Triple:
        """The mean command that acted in `window`, if commands are `lag` late."""
        return self._reckoner.mean(window.start - lag, window.end - lag)[channel.inputs]

    def examine(self, channel: MotionChannel, windows: Sequence[ResponseWindow]) -> None:
        """Set the delay, if one explains the `windows` far better than the last, and better than an outside force."""
        if len(windows) < FEWEST:
            return
        made = np.array([window.made for window in windows])
        asked = np.array([[self.asked(channel, window, lag) for window in windows] for lag in LAGS])
        noise = channel.axes * sum(window.noise**2 + window.disturbance**2 for window in windows)
        errors = np.square(made - asked).sum(axis=(1, 2))
        best = int(errors.argmin())
        rival = min(errors[LAGS.index(self.delay)], errors[-1], np.square(made).sum())
        clear = max(errors[best] - noise, noise / 4) < BETTER * (rival - noise)
        if clear and (best == 0 or errors[best] <= _error_if_pushed(made - asked[0])):
            self.delay = LAGS[best] if LAGS[best] > harmless_lag(channel) else 0.0


def _error_if_pushed(misses: Array) -> float:
    """Return the least squared error that one constant force over a run of the windows leaves of `misses`, (N, 3)."""
    sums = np.vstack([np.zeros(3), misses.cumsum(axis=0)])
    first, last = np.triu_indices(len(sums), k=1)
    explained = np.square(sums[last] - sums[first]).sum(axis=1) / (last - first)
    return float(np.square(misses).sum() - explained.max())
