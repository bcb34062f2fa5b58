"""Measures how long the others' packets take against the agent's own rounds, so that no clock need be shared."""

import math
import statistics
from collections import deque

from budget_dmpc_ros.certificate.membership.distance import MEMORY

MEDIAN_WINDOW = 7  # how many of a sender's last plans decide whether it is late
HISTORY_SAMPLES = 2 * MEMORY  # after which a sender's packets no longer count
ARRIVALS = -1  # a sender's number that stands for the senders of all arrivals


class LatencyEstimator:
    """An estimator of the network's latency, and of the replan period that such a latency requires.

    It assumes that the others send their first packets of a sample when this agent sends its own. Packets from before
    a sender was tracked are ignored, since a new listener is first sent old ones.
    """

    def __init__(self) -> None:
        self._step = 0
        self._start_times: dict[int, float] = {}  # of each recent step's rounds
        self._delays: deque[float] = deque(maxlen=4 * MEDIAN_WINDOW + 1)  # s
        self._plan_lags: dict[int, deque[int]] = {}  # by sender, the samples that its plans took to be of use
        self._last_plan_steps: dict[int, int] = {}  # by sender
        self._tracked_since: dict[int, int] = {}  # by sender, a step

    def begin(self, step: int, now: float) -> None:
        """Note that the rounds of `step` begin, and forget what is too old."""
        self._step = step
        self._start_times[step] = now

        oldest_kept = step - HISTORY_SAMPLES
        while (oldest := next(iter(self._start_times))) < oldest_kept:
            del self._start_times[oldest]
        if self._last_plan_steps and min(self._last_plan_steps.values()) < oldest_kept:
            silent = [sender for sender, last_step in self._last_plan_steps.items() if last_step < oldest_kept]
            for sender in silent:
                del self._last_plan_steps[sender]
                del self._plan_lags[sender]

    def track_senders(self, senders: list[int], include_arrivals: bool) -> None:
        """Set whose packets are timed from this step on: those of `senders`, and perhaps everyone's arrivals."""
        tracked = [*senders, ARRIVALS] if include_arrivals else senders
        if tracked != list(self._tracked_since):
            self._tracked_since = {sender: self._tracked_since.get(sender, self._step) for sender in tracked}

    def record_first_packet(self, sender: int, step: int, now: float) -> None:
        """Time another agent's first packet of `step`."""
        if step >= self._tracked_since.get(sender, math.inf):
            self._delays.append(max(now - self._start_times.get(step, now), 0.0))

    def record_release(self, step: int, now: float) -> None:
        """Time the sync node's first release of `step`. Half of that round trip counts, if no agent is tracked."""
        if not self._tracked_since and step in self._start_times:
            self._delays.append((now - self._start_times[step]) / 2)

    def record_plan(self, sender: int, step: int, review_step: int) -> None:
        """Note that a plan made in `step` has come in time for the review of the shifts of `review_step`."""
        is_newest = step > self._last_plan_steps.get(sender, -1)
        if is_newest and step >= self._tracked_since.get(sender, math.inf):
            self._last_plan_steps[sender] = step
            if sender not in self._plan_lags:
                self._plan_lags[sender] = deque([1] * MEDIAN_WINDOW, HISTORY_SAMPLES)
            self._plan_lags[sender].append(review_step - step)

    @property
    def seconds(self) -> float:
        """The median of the recent delays."""
        return statistics.median(self._delays) if self._delays else 0.0

    @property
    def replan_period(self) -> int:
        """The samples that the slowest neighbour's plans take to be of use.

        It is 1 unless most of a neighbour's plans are late. If they are, it covers all of them but the slowest, since
        the plans that matter come last.
        """
        period = 1
        for lags in self._plan_lags.values():
            was_just_late = lags[-1] > 1 or lags[-2] > 1
            if was_just_late and statistics.median_low(list(lags)[-MEDIAN_WINDOW:]) > 1:
                period = max(period, sorted(lags)[-2])
        return min(period, MEMORY)
