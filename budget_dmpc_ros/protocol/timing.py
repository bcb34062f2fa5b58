"""When waiting is given up. Deadlines are shares of the window that one sample's three rounds may take."""

import math
from typing import NamedTuple

from budget_dmpc_ros.certificate.packets import PLAN_BARRIER, SHIFT_BARRIER

# The sync node's deadlines come first, so that its release can still reach the agents before theirs.
SYNC_DEADLINES = (0.25, 0.45)  # the third barrier needs no release, since it awaits only the neighbours' plans
AGENT_DEADLINES = (0.35, 0.55, 0.95)
SOLVE_DEADLINE = 0.85

DISCOVERY = 10.0  # s in which nodes that missed each other's first announcements hear a later one
DOZEN = 12  # agents, beyond which finding each other takes longer than that


def discovery_timeout(size: int) -> float:
    """The seconds that a fleet's nodes are given to find each other. Each tells every other of all its topics."""
    return DISCOVERY * max(size / DOZEN, 1.0) ** 2


def first_step_extension(seconds: float) -> float:
    """The seconds more for step 0, so that its first barrier outlasts a neighbour's wait of so long for discovery."""
    return 1.2 * seconds / AGENT_DEADLINES[0]


class SampleTiming(NamedTuple):
    """Wall seconds between samples (0: unpaced), for a sample's three rounds, and by which those may overrun."""

    period: float
    window: float
    max_overrun: float
    discovery: float = DISCOVERY


class BarrierDeadlines:
    """An agent's waits at the three barriers of `step`, which must end within `window` of when they `began`.

    The present `barrier` is given up at the `deadline`. After the third, the waits are `over`.
    """

    def __init__(self, step: int, began: float, window: float) -> None:
        self.step, self._began, self.window = step, began, window
        self.missed_packets, self.missed_deadline = 0, False
        self._wait_at(SHIFT_BARRIER)

    def _wait_at(self, barrier: int) -> None:
        self.barrier, self.all_passed = barrier, barrier > PLAN_BARRIER
        self.deadline = math.inf if self.all_passed else self._began + AGENT_DEADLINES[barrier] * self.window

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
        """The sample is due to be flown. That is a missed deadline if the waits are not over."""
        self.missed_deadline |= not self.all_passed
