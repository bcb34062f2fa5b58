"""The deadlines of a sample. Each is a share of the window that the sample's three rounds may take."""

import math
from typing import NamedTuple

from budget_dmpc_ros.certificate.packets import PLAN_BARRIER, SHIFT_BARRIER

# The sync node's deadlines come first, so that its release can still reach the agents before theirs.
SYNC_DEADLINES = (0.25, 0.45)  # the third barrier needs no release, since it awaits only the neighbours' plans
AGENT_DEADLINES = (0.35, 0.55, 0.95)
SOLVE_DEADLINE = 0.85

DISCOVERY = 10.0  # s in which nodes that missed each other's first announcements hear a later one
SMALL_FLEET = 12  # agents, beyond which discovery takes longer than that
FIRST_STEP_HEADROOM = 1.2  # the first barrier's wait in step 0, over the time that discovery may take


def discovery_timeout(size: int) -> float:
    """Return the seconds that the nodes of a fleet of `size` agents are given to find each other.

    That grows with the square of the size, since each node tells every other of all its topics.
    """
    return DISCOVERY * max(size / SMALL_FLEET, 1.0) ** 2


def first_step_extension(seconds: float) -> float:
    """Return the seconds to add to step 0's window, so that its first barrier outlasts a discovery of `seconds`."""
    return FIRST_STEP_HEADROOM * seconds / AGENT_DEADLINES[0]


class SampleTiming(NamedTuple):
    """The wall-clock timing of a run: how often samples begin, and how long their rounds may take.

    Attributes:
        period: Seconds between two samples. It is 0 if the run goes as fast as it can.
        window: Seconds for the three rounds of a sample.
        max_overrun: Seconds by which the rounds may overrun.
        discovery: Seconds that the nodes are given to find each other.
    """

    period: float
    window: float
    max_overrun: float
    discovery: float = DISCOVERY


class BarrierDeadlines:
    """An agent's progress through the three barriers of one sample, with the time at which it stops waiting at each.

    Attributes:
        step: The sample.
        window: The seconds within which its rounds must end.
        barrier: The barrier at which the agent is waiting.
        deadline: The time at which it gives up that wait.
        all_passed: Whether it has passed the third barrier.
        missed_packets: How many awaited packets had not come when their barriers were passed.
        missed_deadline: Whether any was missed, or the rounds were not over when the sample was due.
    """

    def __init__(self, step: int, began: float, window: float) -> None:
        self.step = step
        self.window = window
        self.missed_packets = 0
        self.missed_deadline = False
        self._began = began
        self._wait_at(SHIFT_BARRIER)

    @property
    def solve_deadline(self) -> float:
        """The time after which a solver's answer is of no use."""
        return self._began + SOLVE_DEADLINE * self.window

    def pass_barrier(self, missing: int) -> None:
        """Pass the present barrier, though `missing` packets have not come."""
        self.missed_packets += missing
        self.missed_deadline |= missing > 0
        self._wait_at(self.barrier + 1)

    def note_sample_due(self) -> None:
        """Note that the sample is due to be flown. That is a missed deadline if a barrier is still to be passed."""
        self.missed_deadline |= not self.all_passed

    def _wait_at(self, barrier: int) -> None:
        self.barrier = barrier
        self.all_passed = barrier > PLAN_BARRIER
        self.deadline = math.inf if self.all_passed else self._began + AGENT_DEADLINES[barrier] * self.window
