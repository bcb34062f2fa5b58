"""Failover for a sync node that is dead, cut off or late: each agent runs a barrier server of its own.

No election is needed, since any number of nodes may relay and count the same packets.
"""

import math

from budget_dmpc_ros.certificate.packets import SHIFT_BARRIER, Arrival, Release
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.protocol.barrier_server import BarrierServer

# The failover starts after this many releases have not come in time, or after both of one sample have not.
MISSES_TO_START = 3
# It stops after the sync node has released the shift barrier in time in this many samples in a row.
PROMPT_SAMPLES_TO_STOP = 5


class BarrierFailover:
    """A stand-in for the sync node, which an agent runs for itself to end each round while that node is not heard.

    Attributes:
        last_sync_step: The step in which a release of the sync node last came, however late.
    """

    def __init__(self, screen: PacketValidator) -> None:
        self._screen = screen
        self._server: BarrierServer | None = None
        self._misses = 0
        self._prompt_samples = 0
        self._is_sync_prompt = False  # in the present sample
        self.last_sync_step = -math.inf

    @property
    def active(self) -> bool:
        """Whether the failover is running, so that the agent needs the others' `Arrival` packets."""
        return self._server is not None

    def record_sync_release(self, step: int, prompt: bool) -> None:
        """Note that a release of the sync node has come during `step`.

        Args:
            step: The agent's present sample.
            prompt: Whether the release is of that sample's shift barrier, and came before its deadline.
        """
        self.last_sync_step = step
        self._is_sync_prompt = self._is_sync_prompt or prompt

    def record_barrier(self, barrier: int, released: bool) -> None:
        """Note that the agent has passed a barrier, with or without its release.

        Only a release of the shift barrier makes up for earlier misses, since it carries the neighbour table.
        """
        if barrier == SHIFT_BARRIER:
            self._misses = 0 if released else self._misses + 1
        elif not released:
            missed_both = self._misses > 0
            self._misses = MISSES_TO_START if missed_both else 1

    def begin(self, window: float) -> None:
        """Start or stop the failover, at the start of a sample whose rounds have `window` seconds."""
        self._prompt_samples = self._prompt_samples + 1 if self._is_sync_prompt else 0
        self._is_sync_prompt = False

        if self._server is None and self._misses >= MISSES_TO_START:
            self._server = BarrierServer(self._screen, window)
            self._prompt_samples = 0
        elif self._prompt_samples >= PROMPT_SAMPLES_TO_STOP:
            self._server = None

        if self._server:
            self._server.window = window

    def receive(self, arrival: Arrival, now: float) -> None:
        """Take in an arrival, which is the agent's own or another's."""
        if self._server:
            self._server.receive(arrival, now)

    def deadline(self) -> float:
        """Return the time by which `advance` must be called, even if no packet comes."""
        return self._server.deadline() if self._server else math.inf

    def advance(self, now: float) -> list[Release]:
        """Return the releases that are due. They are for this agent alone."""
        return self._server.advance(now) if self._server else []
