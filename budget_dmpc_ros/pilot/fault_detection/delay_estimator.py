"""Estimates a delay between commands and their effect that nobody has declared, by a search over a grid of delays."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.fault_detection.window import ResponseWindow

CANDIDATE_DELAYS = tuple(tenths / 10 for tenths in range(13))  # s; the last stands for "never"
MAX_ERROR_SHARE = 0.2  # share of the squared error that a delay may leave, to be the explanation
MIN_WINDOWS = 6

# The tracking law copes with a delay of one sample, within these limits.
MIN_HARMLESS_DELAY = 0.15  # s
MAX_HARMLESS_DELAY = 0.35  # s


def harmless_delay(channel: MotionChannel) -> float:
    """Return the seconds by which commands may act late without its mattering."""
    return min(max(channel.sample_time, MIN_HARMLESS_DELAY), MAX_HARMLESS_DELAY)


class CommandDelayEstimator:
    """An estimator of how late a vehicle acts on its commands, beyond the delay that the scenario declares.

    Fault detection uses it, so as not to take a late actuator for a broken one. When the measured acceleration differs
    from the command by more than noise explains, it tries a range of delays on the recent flight, and keeps the best
    fit.

    Attributes:
        delay: The delay in s that last explained such a difference, if that is long enough to matter, and else 0.
    """

    def __init__(self, propagator: StatePropagator) -> None:
        self._propagator = propagator
        self.delay = 0.0

    def delayed_command(self, channel: MotionChannel, window: ResponseWindow, delay: float) -> Vector3:
        """Return the mean command that acted in `window`, if commands act `delay` seconds late."""
        return self._propagator.mean_command(window.start - delay, window.end - delay)[channel.inputs]

    def update(self, channel: MotionChannel, windows: Sequence[ResponseWindow]) -> None:
        """Set the delay, if one explains the `windows` far better than the last, and better than an outside force."""
        if len(windows) < MIN_WINDOWS:
            return

        achieved = np.array([window.achieved for window in windows])
        commanded = np.empty((len(CANDIDATE_DELAYS), len(windows), 3))
        for index, delay in enumerate(CANDIDATE_DELAYS):
            commanded[index] = [self.delayed_command(channel, window, delay) for window in windows]
        squared_errors = np.square(achieved - commanded).sum(axis=(1, 2))
        best = int(squared_errors.argmin())

        # The rival explanations are the present delay, and that commands never act.
        error_as_before = squared_errors[CANDIDATE_DELAYS.index(self.delay)]
        rival_error = min(error_as_before, squared_errors[-1], np.square(achieved).sum())
        noise = channel.axes * sum(window.noise**2 + window.disturbance**2 for window in windows)
        is_far_better = max(squared_errors[best] - noise, noise / 4) < MAX_ERROR_SHARE * (rival_error - noise)
        if not is_far_better:
            return

        if best == 0 or squared_errors[best] <= _squared_error_if_pushed(achieved - commanded[0]):
            delay = CANDIDATE_DELAYS[best]
            self.delay = delay if delay > harmless_delay(channel) else 0.0


def _squared_error_if_pushed(errors: Array) -> float:
    """Return the least squared error that one constant force over a run of the windows leaves of `errors`, (N, 3)."""
    sums = np.vstack([np.zeros(3), errors.cumsum(axis=0)])
    first, last = np.triu_indices(len(sums), k=1)
    explained = np.square(sums[last] - sums[first]).sum(axis=1) / (last - first)
    return float(np.square(errors).sum() - explained.max())
