"""Cuts one channel's flight into windows, and learns from them what force acts on it and how late it answers."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple, dot3, subtract
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.fault_detection.delay_estimator import CommandDelayEstimator
from budget_dmpc_ros.pilot.fault_detection.disturbance_observer import DisturbanceObserver
from budget_dmpc_ros.pilot.fault_detection.window import SLACK, ResponseWindow, blur

SHORTEST = 0.13  # s of a block
LONGEST = 50  # samples, likewise
LASTING = 4  # windows in a row that must show a large force; a shove is in two or three
REMEMBERED = 16  # windows
NAMED_AFTER = 1.0  # s for which a large force must last to be named; a hand's push is shorter


class _Block(NamedTuple):
    """The mean `time` and `departure` of some poses, and the `variance` of the latter."""

    time: float
    departure: Triple
    variance: float


class ResponseMonitor:
    """Poses are averaged in blocks, and three blocks give an acceleration. No filter lies between, so nothing lags."""

    def __init__(
        self,
        channel: MotionChannel,
        reckoner: StatePropagator,
        lateness: CommandDelayEstimator,
        limit: float,
        informs: bool,
    ) -> None:
        self.channel, self._reckoner, self._limit = channel, reckoner, limit
        self.steady = DisturbanceObserver(channel, limit)
        self._windows: deque[ResponseWindow] = deque(maxlen=REMEMBERED)
        self._upset = -math.inf  # the end of the last window in which the force was found to have changed
        self._pushed_for = 0.0  # s for which the force has been beyond the limit
        self._lateness, self.informs = lateness, informs
        self._blocks: deque[_Block] = deque(maxlen=3)
        self._poses: list[Triple] = []
        self._times: list[float] = []
        self._closed, self._calm = -math.inf, True
        self._inform()

    @property
    def notable(self) -> bool:
        """Whether the outside force is certain enough, or has been large for long enough, to be named."""
        return self.steady.notable or self._pushed_for >= NAMED_AFTER

    def interrupt(self) -> None:
        """Forget the poses so far, which those to come do not follow from."""
        self._blocks.clear()
        self._windows.clear()
        self._poses, self._times, self._closed = [], [], -math.inf

    def observe(self, time: float, departure: Triple, noise: float) -> ResponseWindow | None:
        """Take in a pose's `departure` from the path that the commands alone give. Return any window that it ends."""
        self._poses.append(departure)
        self._times.append(time)
        self._closed = time if math.isinf(self._closed) else self._closed
        span, count = time - self._closed, len(self._times)
        if span < SHORTEST - 1e-9 or not self._is_sharp(span, noise**2 / count):
            return None
        mean = [sum(parts) / count for parts in zip(*self._poses, strict=True)]
        self._blocks.append(_Block(sum(self._times) / count, mean, noise**2 / count))
        self._poses, self._times, self._closed = [], [], time
        return self._window(*self._blocks) if len(self._blocks) == 3 else None

    def _is_sharp(self, span: float, variance: float) -> bool:
        """Whether blocks this long can tell a force from noise, or are as long as they may be."""
        noise = max(self.channel.inertia) * math.sqrt(6 * variance) / span**2
        return blur(noise, self._disturbance(span)) <= self._limit or span >= LONGEST * self.channel.sample_time

    def _disturbance(self, span: float) -> float:
        return self.channel.disturbance * math.sqrt(min(self.channel.sample_time / span, 1.0))

    def _window(self, first: _Block, middle: _Block, last: _Block) -> ResponseWindow:
        channel, span = self.channel, (last.time - first.time) / 2
        early, late = 1 / (span * (middle.time - first.time)), 1 / (span * (last.time - middle.time))
        steps = zip(
            subtract(middle.departure, first.departure), subtract(last.departure, middle.departure), strict=True
        )
        beyond = [
            inertia * (late * new - early * old) for inertia, (old, new) in zip(channel.inertia, steps, strict=True)
        ]
        variance = early**2 * first.variance + (early + late) ** 2 * middle.variance + late**2 * last.variance
        asked, noise = (
            self._reckoner.mean(first.time, last.time)[channel.inputs],
            max(channel.inertia) * math.sqrt(variance),
        )
        return ResponseWindow(
            first.time, last.time, asked, subtract(asked, beyond, -1.0), noise, self._disturbance(span)
        )

    def learn(self, window: ResponseWindow, steady: bool) -> None:
        """Learn the delay from a `window`, and the outside force too if the flight is `steady` enough to show it."""
        channel = self.channel
        if self._lateness.delay:
            window = window._replace(asked=self._lateness.asked(channel, window, self._lateness.delay))
        self._windows.append(window)
        miss = math.hypot(*subtract(self._excess(window), self.steady.force))
        allowed = max(self._limit, SLACK * math.hypot(*window.asked))
        good = miss <= max(allowed, blur(window.noise, window.disturbance))
        if miss > allowed and (force := self._new_force()) is not None:
            self._upset = window.end
            if steady:
                self.steady.restart(force)
                self._inform()
        elif good and self._calm and steady:  # the window after a shove holds its tail
            self.steady.learn(window)
            self._inform()
        self._calm = good
        self._pushed_for = self._pushed_for + window.span if math.hypot(*self.steady.force) > self._limit else 0.0
        if self._upset >= self._windows[0].end:
            self._lateness.examine(channel, self._windows)

    def forget(self) -> None:
        """Take the vehicle to be as its model says."""
        self.steady = DisturbanceObserver(self.channel, self._limit)
        self._inform()

    def _excess(self, window: ResponseWindow) -> Triple:
        """What the vehicle made, beyond the nearest that the declared model error allows of the command."""
        error = self.channel.model_error
        square = dot3(window.asked, window.asked)
        gain = dot3(subtract(window.made, self.steady.force), window.asked) / square if square else 1.0
        return subtract(window.made, window.asked, min(max(gain, 1 / (1 + error)), 1 / (1 - error)))

    def _new_force(self) -> Triple | None:
        """Return the force that the last few windows all show, if noise cannot explain how far it is from the old."""
        if len(self._windows) < LASTING:
            return None
        run = list(self._windows)[-LASTING:]
        changes = np.array([subtract(self._excess(window), self.steady.force) for window in run])
        change = changes.mean(axis=0)
        size = math.hypot(*change)
        # In a sum of second differences only the four outermost blocks are left, where one window has 1 + 4 + 1.
        noise = max(window.noise for window in run) * math.sqrt(4 / 6) / LASTING
        deviation = math.hypot(noise, run[-1].disturbance)
        significant = size > max(self._limit, self.channel.threshold(run[-1].span) * deviation)
        if not significant or (changes @ change).min() < size**2 / 2:
            return None
        return subtract(
            self.steady.force, changes[1:].mean(axis=0).tolist(), -1.0
        )  # it may have begun within the first

    def _inform(self) -> None:
        if not self.informs:
            return
        self._reckoner.steady[self.channel.inputs] = self.steady.force
        self._reckoner.gains[self.channel.inputs] = [self.steady.gain] * 3
