"""How long the others' packets take, measured against the agent's own rounds, so that no clock need be shared."""

import statistics
from collections import deque

from budget_dmpc_ros.certificate.distance import MEMORY

RECENT = 7  # packets, of which the median counts
FORGOTTEN = 2 * MEMORY  # samples after which a sender's packets no longer do


class Latency:
    """A packet that opens a sample is sent when this agent's own is."""

    def __init__(self) -> None:
        self._began: dict[int, float] = {}
        self._delays: deque[float] = deque(maxlen=4 * RECENT + 1)
        self._lateness: dict[int, deque[int]] = {}
        self._last: dict[int, int] = {}

    def begin(self, step: int, now: float) -> None:
        """The rounds of `step` begin."""
        self._began = {old: time for old, time in self._began.items() if old >= step - FORGOTTEN} | {step: now}
        for sender in [sender for sender, last in self._last.items() if last < step - FORGOTTEN]:
            del self._last[sender], self._lateness[sender]

    def opening(self, step: int, now: float) -> None:
        """Another agent's first packet of `step` has come."""
        self._delays.append(max(now - self._began.get(step, now), 0.0))

    def plan(self, sender: int, step: int, review: int) -> None:
        """A plan of `step` has come, in time for the `review` of that step's shifts."""
        if step > self._last.get(sender, -1) and step in self._began:
            self._last[sender] = step
            self._lateness.setdefault(sender, deque([1] * RECENT, RECENT)).append(review - step)

    @property
    def seconds(self) -> float:
        """The median of late."""
        return statistics.median(self._delays) if self._delays else 0.0

    @property
    def beat(self) -> int:
        """The samples that the slowest neighbour's plans take to be of use."""
        slow = (statistics.median_low(late) for late in self._lateness.values() if late[-1] > 1 or late[-2] > 1)
        return min(max(1, max(slow, default=1)), MEMORY)
