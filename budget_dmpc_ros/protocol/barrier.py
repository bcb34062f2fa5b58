"""The sync node's state machine. It holds three barriers a sample and relays outlines; it sees no plan and no cost."""

import math
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.distance import MEMORY, compress
from budget_dmpc_ros.certificate.packets import NO_OUTLINE, READY_STEP, SHIFT_BARRIER, SYNC, Arrival, Packet, Release
from budget_dmpc_ros.certificate.screen import Screen
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.terminals.base import OUTLINE_SIZE
from budget_dmpc_ros.protocol.timing import SYNC_DEADLINES

_NOTHING = np.empty(0, dtype=np.uint8), np.empty(0, dtype=np.float32), np.empty(0, dtype=np.int8), np.empty(0)


@dataclass
class _Sample:
    opened: float
    awaited: list[set[int]]
    released: list[bool] = field(default_factory=lambda: [False] * 3)
    reached: list[bool] = field(default_factory=lambda: [False] * 3)


class Barrier:
    """Releases a barrier when every agent that was heard in the sample before has reached it, or at its deadline.

    It keeps nothing that safety depends on, so a restarted one simply picks up at the step that the agents name.
    """

    def __init__(self, screen: Screen, window: float) -> None:
        self._screen, self._window, size = screen, window, len(screen.index)
        self._samples: dict[int, _Sample] = {}
        self._heard = np.full(size, -1)
        self._made = np.full(size, -NO_OUTLINE)
        self._outlines = np.zeros((size, OUTLINE_SIZE))
        self._outlined = False  # some kinds of plan have no outline, and then there is no roster
        self._claims: dict[int, Array] = {}
        self._last_accepted = -math.inf
        self.step = READY_STEP
        self.refused = 0

    def receive(self, packet: Packet, now: float) -> str:
        """Take in a packet. Returns a note if it is refused."""
        reason = self._screen.objection(packet)
        if not reason and not isinstance(packet, Arrival):
            reason = "it is not meant for the sync node"
        # Far from the present step, a packet is believed only once the present has gone quiet.
        current = now - self._last_accepted < 2 * self._window
        if not reason and current and packet.step > self.step + MEMORY:
            reason = f"step {packet.step} is impossible in step {self.step}"
        if reason:
            self.refused += 1
            return f"refused {type(packet).__name__} from {packet.sender[:64]!r}: {reason}"
        assert isinstance(packet, Arrival)
        if packet.step == READY_STEP or (current and packet.step < self.step - MEMORY):
            return ""
        if packet.step < self.step - MEMORY:
            self._samples.clear()
            self._made[:], self._heard[:], self.step = -NO_OUTLINE, -1, READY_STEP
        self._last_accepted = now
        self._note(self._screen.index[packet.sender], packet, now)
        return ""

    def _note(self, agent: int, packet: Arrival, now: float) -> None:
        step = packet.step
        if step > self.step:
            present = self._heard >= (self.step if self.step > READY_STEP else -1)
            self._samples = {old: sample for old, sample in self._samples.items() if old >= step - 1}
            self._samples[step] = _Sample(now, [set(np.flatnonzero(present).tolist()) for _ in SYNC_DEADLINES])
            self.step = step
        self._heard[agent] = max(self._heard[agent], step)
        if packet.outline.size and step > self._made[agent]:
            self._made[agent], self._outlines[agent], self._outlined = step, packet.outline, True
        if packet.claim.size and (agent not in self._claims or packet.claim[0] >= self._claims[agent][1]):
            self._claims[agent] = np.concatenate([[agent], packet.claim])
        if sample := self._samples.get(step):
            for barrier in range(packet.barrier + 1):
                sample.awaited[barrier].discard(agent)
                sample.reached[barrier] = True

    def deadline(self) -> float:
        """The next time at which `advance` has something to do though no packet comes."""
        return min(
            (
                sample.opened + share * self._window
                for sample in self._samples.values()
                for share, reached, released in zip(SYNC_DEADLINES, sample.reached, sample.released, strict=True)
                if reached and not released
            ),
            default=math.inf,
        )

    def advance(self, now: float) -> list[Packet]:
        """The releases that are due."""
        releases: list[Packet] = []
        for step, sample in self._samples.items():
            for barrier, share in enumerate(SYNC_DEADLINES):
                waiting = sample.awaited[barrier] and now < sample.opened + share * self._window
                if sample.reached[barrier] and not sample.released[barrier] and not waiting:
                    sample.released[barrier] = True
                    roster = self._roster(step) if barrier == SHIFT_BARRIER and self._outlined else _NOTHING
                    releases.append(Release(*self._screen.header(SYNC, step), barrier, *roster))
        return releases

    def _roster(self, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Array]:
        ages = step - self._made
        claims = np.concatenate([np.empty(0), *self._claims.values()])
        usable = (ages >= 0) & (ages <= MEMORY)
        return np.where(usable, ages, NO_OUTLINE).astype(np.uint8), *compress(self._outlines), claims
