"""Handles measurements that come in bunches, each stamped when it was sent and not when it was captured."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array

HISTORY_LENGTH = 64  # measurements
SAME_BUNCH_INTERVAL = 0.3  # share of the mean interval; a measurement that follows sooner is of the same bunch
BUNCHED_SHARE = 0.3  # share of such measurements from which bunches are taken to be the rule
GAP_INTERVALS = 3  # mean intervals for which a gap counts at most, if those are longer than `longest_gap`


class StampedState(NamedTuple):
    """A measured state, (13,), with its stamp in seconds."""

    stamp: float
    state: Array


class BunchFilter:
    """A filter on a stream of measurements that passes on only one of each burst, so that the stamps always advance.

    A burst, or *bunch*, is stamped when it is sent and not when it is captured. So only its last measurement has the
    right stamp. Once bunches are the rule, the filter waits for it.

    Args:
        longest_gap: The age at which a measurement is stale, in s.

    Attributes:
        last_passed: The stamp of the last measurement that was passed on.
        mean_interval: The mean time between two measurements, in s.
        is_bunched: Whether bunches are the rule.
    """

    def __init__(self, longest_gap: float) -> None:
        self._longest_gap = longest_gap
        self._intervals: deque[float] = deque(maxlen=HISTORY_LENGTH)
        self._in_same_bunch: deque[bool] = deque(maxlen=HISTORY_LENGTH)
        self._last: StampedState | None = None
        self._waiting: StampedState | None = None
        self.last_passed = -math.inf
        self.mean_interval = 0.0
        self.is_bunched = False

    def add(self, stamp: float, state: Array) -> list[StampedState]:
        """Take in a measurement, and return those that are now ready. One that is old or a duplicate is ignored."""
        last = self._last
        in_same_bunch = False
        if last:
            if stamp < last.stamp or (stamp == last.stamp and np.array_equal(state, last.state)):
                return []

            interval = stamp - last.stamp
            longest_interval = max(self._longest_gap, GAP_INTERVALS * self.mean_interval)
            self._intervals.append(min(interval, longest_interval))
            self.mean_interval = sum(self._intervals) / len(self._intervals)

            in_same_bunch = interval <= SAME_BUNCH_INTERVAL * self.mean_interval
            self._in_same_bunch.append(in_same_bunch)
            sample_size = max(len(self._in_same_bunch), HISTORY_LENGTH / 4)
            self.is_bunched = sum(self._in_same_bunch) > BUNCHED_SHARE * sample_size
        self._last = StampedState(stamp, state)

        ready = [] if in_same_bunch else self._release()
        if self.is_bunched or not in_same_bunch:
            self._waiting = self._last
        if not self.is_bunched:
            ready += self._release()
        return ready

    def flush(self, now: float) -> list[StampedState]:
        """Return the waiting measurement, unless more of its bunch may be about to come and an earlier one will do."""
        if self._waiting:
            more_may_come = now - self._waiting.stamp < SAME_BUNCH_INTERVAL * self.mean_interval
            earlier_will_do = now - self.last_passed < self._longest_gap / 2
            if more_may_come and earlier_will_do:
                return []
        return self._release()

    def _release(self) -> list[StampedState]:
        waiting = self._waiting
        self._waiting = None
        if waiting is None or waiting.stamp <= self.last_passed:
            return []
        self.last_passed = waiting.stamp
        return [waiting]
