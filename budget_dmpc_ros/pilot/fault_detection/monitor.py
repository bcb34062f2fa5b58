"""Cuts one channel's flight into short windows, and learns from them what force acts on it and how late it responds.

The poses' residuals are averaged in blocks, and the second difference of three blocks gives an acceleration. No filter
lies between, so nothing lags.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3, add, dot3, subtract
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.fault_detection.delay_estimator import CommandDelayEstimator
from budget_dmpc_ros.pilot.fault_detection.disturbance_observer import DisturbanceObserver
from budget_dmpc_ros.pilot.fault_detection.window import COMMAND_TOLERANCE, ResponseWindow, learning_gate

MIN_BLOCK_TIME = 0.13  # s
MAX_BLOCK_SAMPLES = 50
TIME_ROUNDING = 1e-9  # s
LASTING_WINDOWS = 4  # in a row that must show a large force; a push is in two or three
HISTORY_LENGTH = 16  # windows
REPORT_AFTER = 1.0  # s for which a large force must last to be reported; a hand's push is shorter


class _PoseBlock(NamedTuple):
    """The average of a few successive poses: their mean time, their mean residual, and the variance of that."""

    time: float
    residual: Vector3
    variance: float


class ResponseMonitor:
    """A monitor of the force or torque that a vehicle achieves, which feeds the disturbance and delay estimators.

    Args:
        channel: Translation or rotation.
        propagator: Holds the commands that were given.
        delay_estimator: Shared by both channels.
        limit: The largest input error that is never taken for a change of the force, in the units of the input.
        compensates: Whether the estimated disturbance is given to the propagator, and so cancelled.
    """

    def __init__(
        self,
        channel: MotionChannel,
        propagator: StatePropagator,
        delay_estimator: CommandDelayEstimator,
        limit: float,
        compensates: bool,
    ) -> None:
        self.channel = channel
        self.compensates = compensates
        self.observer = DisturbanceObserver(channel, limit)
        self._propagator = propagator
        self._delay_estimator = delay_estimator
        self._limit = limit

        self._block_start = -math.inf
        self._block_times: list[float] = []
        self._block_residuals: list[Vector3] = []
        self._blocks: deque[_PoseBlock] = deque(maxlen=3)

        self._windows: deque[ResponseWindow] = deque(maxlen=HISTORY_LENGTH)
        self._last_window_fitted = True
        self._last_force_change = -math.inf  # the end of the last window in which the force was found to have changed
        self._large_force_time = 0.0  # s for which the force has been beyond the limit
        self._update_propagator()

    @property
    def has_reportable_force(self) -> bool:
        """Whether the outside force is certain enough, or has been large for long enough, to be reported."""
        return self.observer.is_reportable or self._large_force_time >= REPORT_AFTER

    def interrupt(self) -> None:
        """Forget the poses so far, which those to come do not follow from."""
        self._blocks.clear()
        self._windows.clear()
        self._start_block(-math.inf)

    def reset_observer(self) -> None:
        """Forget the estimated disturbance, and take the vehicle to be as its model says."""
        self.observer = DisturbanceObserver(self.channel, self._limit)
        self._update_propagator()

    def observe(self, time: float, residual: Vector3, noise: float) -> ResponseWindow | None:
        """Take in the open-loop residual of a pose with that `noise`. Return the window that it ends, if any."""
        self._block_residuals.append(residual)
        self._block_times.append(time)
        if math.isinf(self._block_start):
            self._block_start = time

        duration = time - self._block_start
        count = len(self._block_times)
        variance = noise**2 / count
        if duration < MIN_BLOCK_TIME - TIME_ROUNDING or not self._is_long_enough(duration, variance):
            return None

        mean_residual = [sum(parts) / count for parts in zip(*self._block_residuals, strict=True)]
        self._blocks.append(_PoseBlock(sum(self._block_times) / count, mean_residual, variance))
        self._start_block(time)
        return self._make_window(*self._blocks) if len(self._blocks) == 3 else None

    def learn(self, window: ResponseWindow, learn_force: bool) -> None:
        """Learn the delay from a window, and the outside force too if `learn_force` says that the flight shows it."""
        delay_estimator = self._delay_estimator
        if delay_estimator.delay:
            commanded = delay_estimator.delayed_command(self.channel, window, delay_estimator.delay)
            window = window._replace(commanded=commanded)
        self._windows.append(window)

        error = math.hypot(*subtract(self._unmodelled_input(window), self.observer.force))
        tolerance = max(self._limit, COMMAND_TOLERANCE * math.hypot(*window.commanded))
        fits = error <= max(tolerance, learning_gate(window.noise, window.disturbance))
        changed_force = self._changed_force() if error > tolerance else None

        if changed_force is not None:
            self._last_force_change = window.end
            if learn_force:
                self.observer.restart(changed_force)
                self._update_propagator()
        elif fits and self._last_window_fitted and learn_force:  # the window after a push holds its tail
            self.observer.learn(window)
            self._update_propagator()
        self._last_window_fitted = fits

        if math.hypot(*self.observer.force) > self._limit:
            self._large_force_time += window.duration
        else:
            self._large_force_time = 0.0

        if self._last_force_change >= self._windows[0].end:
            delay_estimator.update(self.channel, self._windows)

    def _start_block(self, time: float) -> None:
        self._block_start = time
        self._block_times = []
        self._block_residuals = []

    def _is_long_enough(self, duration: float, variance: float) -> bool:
        """Return whether blocks this long can tell a force from noise, or are as long as they may be."""
        # A second difference has 1 + 4 + 1 times the variance of a block.
        noise = max(self.channel.inertia) * math.sqrt(6 * variance) / duration**2
        is_precise = learning_gate(noise, self._mean_disturbance(duration)) <= self._limit
        return is_precise or duration >= MAX_BLOCK_SAMPLES * self.channel.sample_time

    def _mean_disturbance(self, duration: float) -> float:
        """Return the standard deviation of the random disturbance's mean over `duration` seconds."""
        return self.channel.disturbance * math.sqrt(min(self.channel.sample_time / duration, 1.0))

    def _make_window(self, first: _PoseBlock, middle: _PoseBlock, last: _PoseBlock) -> ResponseWindow:
        """Return the window that the second difference of three blocks gives."""
        channel = self.channel
        duration = (last.time - first.time) / 2
        early_weight = 1 / (duration * (middle.time - first.time))
        late_weight = 1 / (duration * (last.time - middle.time))

        early_step = subtract(middle.residual, first.residual)
        late_step = subtract(last.residual, middle.residual)
        input_error = [
            inertia * (late_weight * late - early_weight * early)
            for inertia, early, late in zip(channel.inertia, early_step, late_step, strict=True)
        ]
        variance = (
            early_weight**2 * first.variance
            + (early_weight + late_weight) ** 2 * middle.variance
            + late_weight**2 * last.variance
        )

        commanded = self._propagator.mean_command(first.time, last.time)[channel.inputs]
        achieved = add(commanded, input_error)
        noise = max(channel.inertia) * math.sqrt(variance)
        return ResponseWindow(first.time, last.time, commanded, achieved, noise, self._mean_disturbance(duration))

    def _unmodelled_input(self, window: ResponseWindow) -> Vector3:
        """Return the achieved input, less the nearest multiple of the command that the declared model error allows."""
        model_error = self.channel.model_error
        squared_command = dot3(window.commanded, window.commanded)
        gain = 1.0
        if squared_command:
            gain = dot3(subtract(window.achieved, self.observer.force), window.commanded) / squared_command
        allowed_gain = min(max(gain, 1 / (1 + model_error)), 1 / (1 - model_error))
        return subtract(window.achieved, window.commanded, allowed_gain)

    def _changed_force(self) -> Vector3 | None:
        """Return the force that the last few windows all show, if noise cannot explain how far it is from the old."""
        if len(self._windows) < LASTING_WINDOWS:
            return None
        windows = list(self._windows)[-LASTING_WINDOWS:]
        changes = np.array([subtract(self._unmodelled_input(window), self.observer.force) for window in windows])
        mean_change = changes.mean(axis=0)
        size = math.hypot(*mean_change)

        # In a sum of second differences only the four outermost blocks are left, where one window has 1 + 4 + 1.
        noise = max(window.noise for window in windows) * math.sqrt(4 / 6) / LASTING_WINDOWS
        deviation = math.hypot(noise, windows[-1].disturbance)
        is_significant = size > max(self._limit, self.channel.threshold(windows[-1].duration) * deviation)
        if not is_significant or (changes @ mean_change).min() < size**2 / 2:
            return None

        # The first window is left out, since the force may have begun within it.
        return add(self.observer.force, changes[1:].mean(axis=0).tolist())

    def _update_propagator(self) -> None:
        if self.compensates:
            self._propagator.disturbance[self.channel.inputs] = self.observer.force
            self._propagator.gains[self.channel.inputs] = [self.observer.gain] * 3
