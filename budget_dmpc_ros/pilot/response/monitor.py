"""Cuts one channel's flight into windows, and has each judged and learnt from."""

import math
from collections import deque
from typing import NamedTuple

from budget_dmpc_ros.pilot.response.lateness import Lateness
from budget_dmpc_ros.pilot.response.obedience import Obedience, tolerated
from budget_dmpc_ros.pilot.response.steady import Steady
from budget_dmpc_ros.pilot.response.window import Window, blur
from budget_dmpc_ros.pilot.sensing.channel import Channel, Triple, less
from budget_dmpc_ros.pilot.sensing.reckoner import Reckoner

SHORTEST = 0.13  # s of a block
LONGEST = 50  # samples, likewise


class _Block(NamedTuple):
    """The mean `time` and `departure` of some poses, and the `variance` of the latter."""

    time: float
    departure: Triple
    variance: float


class Monitor:
    """Poses are averaged in blocks, and three blocks give an acceleration. No filter lies between, so nothing lags."""

    def __init__(self, channel: Channel, reckoner: Reckoner, lateness: Lateness, reserve: float, informs: bool) -> None:
        self.channel, self._reckoner, self._limit = channel, reckoner, tolerated(channel, reserve)
        self.steady, self.obedience = Steady(channel, self._limit), Obedience(channel, self._limit)
        self._lateness, self.informs = lateness, informs
        self._blocks: deque[_Block] = deque(maxlen=3)
        self._poses: list[Triple] = []
        self._times: list[float] = []
        self._closed, self._calm = -math.inf, True
        self._inform()

    def interrupt(self) -> None:
        """Forget the poses so far, which those to come do not follow from."""
        self._blocks.clear()
        self._poses, self._times, self._closed = [], [], -math.inf

    def observe(self, time: float, departure: Triple, noise: float) -> None:
        """Take in a pose's `departure` from the path that the commands alone give."""
        self._poses.append(departure)
        self._times.append(time)
        self._closed = time if math.isinf(self._closed) else self._closed
        span, count = time - self._closed, len(self._times)
        if span < SHORTEST - 1e-9 or not self._is_sharp(span, noise**2 / count):
            return
        mean = [sum(parts) / count for parts in zip(*self._poses, strict=True)]
        self._blocks.append(_Block(sum(self._times) / count, mean, noise**2 / count))
        self._poses, self._times, self._closed = [], [], time
        if len(self._blocks) == 3:
            self._judge(self._window(*self._blocks))

    def _is_sharp(self, span: float, variance: float) -> bool:
        """Whether blocks this long can tell a fault from noise, or are as long as they may be."""
        noise = max(self.channel.inertia) * math.sqrt(6 * variance) / span**2
        return blur(noise, self._disturbance(span)) <= self._limit or span >= LONGEST * self.channel.sample_time

    def _disturbance(self, span: float) -> float:
        return self.channel.disturbance * math.sqrt(min(self.channel.sample_time / span, 1.0))

    def _window(self, first: _Block, middle: _Block, last: _Block) -> Window:
        channel, span = self.channel, (last.time - first.time) / 2
        early, late = 1 / (span * (middle.time - first.time)), 1 / (span * (last.time - middle.time))
        steps = zip(less(middle.departure, first.departure), less(last.departure, middle.departure), strict=True)
        beyond = [
            inertia * (late * new - early * old) for inertia, (old, new) in zip(channel.inertia, steps, strict=True)
        ]
        variance = early**2 * first.variance + (early + late) ** 2 * middle.variance + late**2 * last.variance
        asked, noise = (
            self._reckoner.mean(first.time, last.time)[channel.inputs],
            max(channel.inertia) * math.sqrt(variance),
        )
        return Window(first.time, last.time, asked, less(asked, beyond, -1.0), noise, self._disturbance(span))

    def _judge(self, window: Window) -> None:
        amiss = math.dist(window.made, window.asked) > max(blur(window.noise, window.disturbance), self._limit)
        late = amiss and self._lateness.explains(self.channel, window)
        if self._lateness.delay:  # that is named for what it is, and the vehicle still has to obey
            window = window._replace(asked=self._lateness.asked(self.channel, window, self._lateness.delay))
        good = self.obedience.judge(window, self.steady.force, late)
        if good and self._calm:  # the window after a shove holds its tail
            self.steady.learn(window)
            self._inform()
        self._calm = good

    def _inform(self) -> None:
        if not self.informs:
            return
        self._reckoner.steady[self.channel.inputs] = self.steady.force
        self._reckoner.gains[self.channel.inputs] = [self.steady.gain] * 3
