"""The sync node's state machine: two releases a sample, the fleet's outlines, and its ballots. It sees no plan."""

import math
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.quorum import Ballot, BallotCounter
from budget_dmpc_ros.certificate.membership.relay import HeartbeatRelay
from budget_dmpc_ros.certificate.packets import READY_STEP, SHIFT_BARRIER, SYNC, Arrival, Packet, Release
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.protocol.neighbour_table_format import NO_SPHERE, encode_spheres
from budget_dmpc_ros.protocol.route_relay import RouteRelay
from budget_dmpc_ros.protocol.timing import SYNC_DEADLINES

_NOTHING = np.empty(0, dtype=np.uint8), np.empty(0, dtype=np.float32), np.empty(0, dtype=np.int8), np.empty(0)


@dataclass
class _Sample:
    opened: float
    awaited: list[set[int]]
    released: list[bool] = field(default_factory=lambda: [False] * len(SYNC_DEADLINES))
    reached: list[bool] = field(default_factory=lambda: [False] * len(SYNC_DEADLINES))
    implied: list[int] = field(default_factory=lambda: [0] * len(SYNC_DEADLINES))  # a bit for each agent


class BarrierServer:
    """Releases a barrier when every agent that was heard in the sample before has reached it, or at its deadline.

    All that it says follows from packets that it holds, so a restarted one picks up at the step that the agents name.
    """

    def __init__(self, screen: PacketValidator, window: float) -> None:
        self._screen, self.window, size = screen, window, len(screen.index)
        self._samples: dict[int, _Sample] = {}
        self._heard = np.full(size, -1)
        self._heartbeats = HeartbeatRelay(size)
        self._beats = np.ones(size, int)
        self._poll = BallotCounter(size)
        self._routes = RouteRelay(size)
        self._claims: dict[int, Array] = {}
        self._last_accepted = -math.inf
        self.step = READY_STEP
        self.refused = 0

    def receive(self, packet: Packet, now: float) -> str:
        """Take in a packet. Returns a note if it is refused."""
        reason = self._screen.refusal_reason(packet)
        if not reason and not isinstance(packet, Arrival):
            reason = "it is not meant for the sync node"
        # Far from the present step, a packet is believed only once the present has gone quiet.
        current = now - self._last_accepted < 2 * self.window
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
            self._heartbeats.forget_steps()
            self._heard[:] = -1
            self.step = READY_STEP
            self._poll = BallotCounter(len(self._heard))
            self._routes = RouteRelay(len(self._heard))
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
        if step >= self._heard[agent]:
            self._heard[agent], self._beats[agent] = step, packet.beat
        self._poll.add(agent, Ballot(step, packet.heard, packet.silent.reshape(-1, 3)))
        self._heartbeats.add(agent, step, packet.outline, packet.lease)
        if packet.barrier == SHIFT_BARRIER:
            self._routes.note(agent, packet)
        if packet.claim.size and (agent not in self._claims or packet.claim[0] >= self._claims[agent][1]):
            self._claims[agent] = np.concatenate([[agent], packet.claim])
        if sample := self._samples.get(step):
            sample.implied[packet.barrier] |= int(packet.implied) << agent
            for barrier in range(packet.barrier + 1):
                sample.awaited[barrier].discard(agent)
                sample.reached[barrier] = True

    def outstanding_arrivals(self) -> int:
        """How many agents are still to reach the barrier that others wait at."""
        sample = self._samples.get(self.step)
        waiting = zip(sample.awaited, sample.reached, sample.released, strict=True) if sample else ()
        return next((len(awaited) for awaited, reached, released in waiting if reached and not released), 0)

    def deadline(self) -> float:
        """The next time at which `advance` has something to do though no packet comes."""
        return min(
            (
                sample.opened + share * self.window
                for sample in self._samples.values()
                for share, reached, released in zip(SYNC_DEADLINES, sample.reached, sample.released, strict=True)
                if reached and not released
            ),
            default=math.inf,
        )

    def advance(self, now: float) -> list[Release]:
        """The releases that are due."""
        releases = []
        for step, sample in self._samples.items():
            for barrier, share in enumerate(SYNC_DEADLINES):
                waiting = sample.awaited[barrier] and now < sample.opened + share * self.window
                if sample.reached[barrier] and not sample.released[barrier] and not waiting:
                    sample.released[barrier] = True
                    releases.append(release := self._release(step, barrier))
                    if bits := sample.implied[barrier]:
                        release.implied = np.frombuffer(bits.to_bytes(-(-bits.bit_length() // 8), "little"), np.uint8)
        return releases

    def _release(self, step: int, barrier: int) -> Release:
        ages, balls, ends, claims = self._roster(step) if barrier == SHIFT_BARRIER else _NOTHING
        heard, silent = self._poll.count(step)
        release = Release(
            *self._screen.header(SYNC, step),
            barrier,
            ages,
            balls,
            ends,
            claims,
            lease=self._heartbeats.longest_lease(ages != NO_SPHERE) if ages.size else 0,
            beat=int(self._beats.max(where=self._heard >= step - MEMORY, initial=1)),
            heard=heard,
            silent=silent.ravel(),
        )
        if barrier == SHIFT_BARRIER:
            self._routes.fill(release, self._heard)
        return release

    def _roster(self, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Array]:
        claims = np.concatenate([np.empty(0), *self._claims.values()])
        if not self._heartbeats.has_bounding_spheres:
            return *_NOTHING[:3], claims
        ages, usable = self._heartbeats.ages(step)
        return (
            np.where(usable, ages, NO_SPHERE).astype(np.uint8),
            *encode_spheres(self._heartbeats.bounding_spheres),
            claims,
        )
