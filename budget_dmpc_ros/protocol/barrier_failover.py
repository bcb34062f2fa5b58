"""What stands in for a sync node that is dead, cut off or late: each agent holds barriers of its own.

No election is needed, since any number of nodes may relay and count the same packets.
"""

import math

from budget_dmpc_ros.certificate.packets import SHIFT_BARRIER, Arrival, Release
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.protocol.barrier_server import BarrierServer

MISSES = 3  # releases that fail to come in time, or both of one sample, after which the understudy steps in
RETURNS = 5  # samples in a row whose first barrier it does release in time, after which the understudy steps down


class BarrierFailover:
    """`sync_heard` is the step in which the sync node was last heard, however late."""

    def __init__(self, screen: PacketValidator) -> None:
        self._screen = screen
        self._barrier: BarrierServer | None = None
        self._misses, self._returns, self._prompt = 0, 0, False
        self.last_sync_step = -math.inf

    @property
    def active(self) -> bool:
        """Whether the agent needs the others' `Arrival` packets."""
        return self._barrier is not None

    def hear_sync(self, step: int, prompt: bool) -> None:
        """A release has come in `step`. It is `prompt` if it is of that step's first barrier, and in time for it."""
        self.last_sync_step, self._prompt = step, self._prompt or prompt

    def passed(self, barrier: int, released: bool) -> None:
        """A barrier is over. Only the first, which has the outlines, makes up for those that were missed."""
        if barrier == SHIFT_BARRIER:
            self._misses = 0 if released else self._misses + 1
        elif not released:
            self._misses = MISSES if self._misses else 1  # neither release of this sample has come

    def begin(self, window: float) -> None:
        """Step in or down, at the start of a sample whose rounds have that `window`."""
        self._returns, self._prompt = self._returns + 1 if self._prompt else 0, False
        if self._barrier is None and self._misses >= MISSES:
            self._barrier, self._returns = BarrierServer(self._screen, window), 0
        elif self._returns >= RETURNS:
            self._barrier = None
        if self._barrier:
            self._barrier.window = window

    def receive(self, arrival: Arrival, now: float) -> None:
        """Take in the agent's own, or another's."""
        if self._barrier:
            self._barrier.receive(arrival, now)

    def deadline(self) -> float:
        """As `BarrierServer.deadline`."""
        return self._barrier.deadline() if self._barrier else math.inf

    def advance(self, now: float) -> list[Release]:
        """The releases that are due, for this agent alone."""
        return self._barrier.advance(now) if self._barrier else []
