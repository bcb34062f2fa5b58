"""How long the others' packets take, measured against the agent's own rounds, so that no clock need be shared."""

import math
import statistics
from collections import deque

from budget_dmpc_ros.certificate.membership.distance import MEMORY

RECENT = 7  # packets, of which the median counts
FORGOTTEN = 2 * MEMORY  # samples after which a sender's packets no longer do
ARRIVALS = -1  # stands for the senders of those


class LatencyEstimator:
    """A packet that opens a sample is sent when this agent's own is.

    Packets from before a sender was attended to say nothing, since a new subscriber is given old ones.
    """

    def __init__(self) -> None:
        self._began: dict[int, float] = {}
        self._delays: deque[float] = deque(maxlen=4 * RECENT + 1)
        self._lateness: dict[int, deque[int]] = {}
        self._last: dict[int, int] = {}
        self._since: dict[int, int] = {}
        self._step = 0

    def begin(self, step: int, now: float) -> None:
        """The rounds of `step` begin."""
        self._step, self._began[step] = step, now
        while (oldest := next(iter(self._began))) < step - FORGOTTEN:
            del self._began[oldest]
        if self._last and min(self._last.values()) < step - FORGOTTEN:
            for sender in [sender for sender, last in self._last.items() if last < step - FORGOTTEN]:
                del self._last[sender], self._lateness[sender]

    def attend(self, senders: list[int], arrivals: bool) -> None:
        """In this step the agent listens to the `senders`, and perhaps to everyone's `arrivals`."""
        attended = [*senders, ARRIVALS] if arrivals else senders
        if attended != list(self._since):
            self._since = {sender: self._since.get(sender, self._step) for sender in attended}

    def opening(self, sender: int, step: int, now: float) -> None:
        """Another agent's first packet of `step` has come."""
        if step >= self._since.get(sender, math.inf):
            self._delays.append(max(now - self._began.get(step, now), 0.0))

    def answer(self, step: int, now: float) -> None:
        """The sync node's first release of `step` has come. Half of that round trip serves if nobody else is heard."""
        if not self._since and step in self._began:
            self._delays.append((now - self._began[step]) / 2)

    def plan(self, sender: int, step: int, review: int) -> None:
        """A plan of `step` has come, in time for the `review` of that step's shifts."""
        if step > self._last.get(sender, -1) and step >= self._since.get(sender, math.inf):
            self._last[sender] = step
            if sender not in self._lateness:
                self._lateness[sender] = deque([1] * RECENT, FORGOTTEN)
            self._lateness[sender].append(review - step)

    @property
    def seconds(self) -> float:
        """The median of late."""
        return statistics.median(self._delays) if self._delays else 0.0

    @property
    def replan_period(self) -> int:
        """The samples that the slowest neighbour's plans take to be of use.

        It is one unless most are late. If they are, it is enough for all but one, since those that matter come last.
        """
        late = self._lateness and [list(plans) for plans in self._lateness.values() if plans[-1] > 1 or plans[-2] > 1]
        if not late:
            return 1
        needs = (sorted(plans)[-2] for plans in late if statistics.median_low(plans[-RECENT:]) > 1)
        return min(max(needs, default=1), MEMORY)
