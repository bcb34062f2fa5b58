"""Tells when an agent is not going to catch a reference that moves for ever."""

import math

from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.deadlock import PROGRESS_PER_REMAINING, PROGRESS_PER_STEP


class LagCounter:
    """A count of the samples since an agent was last nearer to its reference than ever before.

    Attributes:
        samples: That count.
    """

    def __init__(self, context: GuidanceContext) -> None:
        self._step_length = context.step_length
        self.restart()

    def restart(self) -> None:
        """Begin again, because the agent is on its reference or has a new one."""
        self.samples = 0
        self._least_error = math.inf

    def update(self, error: float) -> None:
        """Record a sample in which the agent is `error` metres from its reference, in the coupling metric."""
        least_gain = min(PROGRESS_PER_STEP * self._step_length, PROGRESS_PER_REMAINING * error)
        self.samples += 1
        if error < self._least_error - least_gain:
            self._least_error = error
            self.samples = 0
