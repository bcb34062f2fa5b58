"""Frames that come in bunches, each stamped when it was sent. Only the last of a bunch has the right stamp."""

import math
from collections import deque

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array

MEMORY = 64  # frames
CLOSE = 0.3  # of the mean interval; a frame that follows sooner is of the same bunch
BUNCHED = 0.3  # share of such frames from which bunches are taken to be the rule

Stamped = tuple[float, Array]


class BunchFilter:
    """Passes on one frame of each bunch, and so stamps that always advance. While `bunched`, it waits for the last."""

    def __init__(self, longest_gap: float) -> None:
        self._longest_gap = longest_gap
        self._intervals: deque[float] = deque(maxlen=MEMORY)
        self._close: deque[bool] = deque(maxlen=MEMORY)
        self._last: Stamped | None = None
        self._waiting: Stamped | None = None
        self.passed = -math.inf  # the stamp of the last frame that was passed on
        self.interval, self.bunched = 0.0, False

    def add(self, stamp: float, state: Array) -> list[Stamped]:
        """The frames that are now ready. One that is old, or has come twice, is ignored."""
        last, close = self._last, False
        if last:
            if stamp < last[0] or (stamp == last[0] and np.array_equal(state, last[1])):
                return []
            self._intervals.append(min(stamp - last[0], max(self._longest_gap, 3 * self.interval)))
            self.interval = sum(self._intervals) / len(self._intervals)
            self._close.append(close := stamp - last[0] <= CLOSE * self.interval)
            self.bunched = sum(self._close) > BUNCHED * max(len(self._close), MEMORY / 4)
        self._last = stamp, state
        ready = [] if close else self._release()
        if self.bunched or not close:
            self._waiting = self._last
        return ready if self.bunched else ready + self._release()

    def flush(self, now: float) -> list[Stamped]:
        """The frame that is waiting, unless more of its bunch may be about to come and an earlier one will do."""
        if (
            self._waiting
            and now - self._waiting[0] < CLOSE * self.interval
            and now - self.passed < self._longest_gap / 2
        ):
            return []
        return self._release()

    def _release(self) -> list[Stamped]:
        waiting, self._waiting = self._waiting, None
        if waiting is None or waiting[0] <= self.passed:
            return []
        self.passed = waiting[0]
        return [waiting]
