"""The sync node's side of the barriers.

It sends two releases a sample, which relay the fleet's bounding spheres and the count of its ballots. It sees no plan.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.quorum import Ballot, BallotCounter
from budget_dmpc_ros.certificate.membership.relay import HeartbeatRelay
from budget_dmpc_ros.certificate.packets import READY_STEP, SHIFT_BARRIER, SPHERE_SIZE, SYNC, Arrival, Packet, Release
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.planning.goals.claims import pack_claims, unpack_claims
from budget_dmpc_ros.planning.goals.phases.server import PhaseServer
from budget_dmpc_ros.protocol.claim_relay import ClaimRelay
from budget_dmpc_ros.protocol.neighbour_table_format import NO_SPHERE, encode_spheres
from budget_dmpc_ros.protocol.route_relay import RouteRelay
from budget_dmpc_ros.protocol.timing import SYNC_DEADLINES

# The fields of a release that carries no neighbour table.
_NO_AGES = np.empty(0, dtype=np.uint8)
_NO_SPHERES = np.empty(0, dtype=np.float32)
_NO_ENDS = np.empty(0, dtype=np.int8)
_NO_CLAIMS = np.empty(0)


@dataclass
class _BarrierState:
    """The server's record of who has reached one barrier of one sample.

    Attributes:
        awaited: The agents that have yet to reach the barrier.
        reached: Whether any agent has reached it.
        released: Whether its release has gone out.
        implied: A bit for each agent whose packet of this round is implied.
    """

    awaited: set[int]
    reached: bool = False
    released: bool = False
    implied: int = 0

    @property
    def is_pending(self) -> bool:
        """Whether some agent is waiting for the release."""
        return self.reached and not self.released


@dataclass(frozen=True)
class _SampleBarriers:
    """The server's record of the two waits (barriers) that end a sample's first two rounds, with their start time."""

    opened: float
    barriers: list[_BarrierState]


class BarrierServer:
    """The sync node's state machine, which keeps the agents in step by telling them when each message round is over.

    The wait that ends a round is a *barrier*. It is released when every agent that was heard in the sample before has
    reached it, or at its deadline. A release follows from the packets received alone, so a restarted server picks up at
    the step that the agents name.

    Args:
        screen: Validates the packets.
        window: As the attribute.
        phases: Directs the phases that are sent to the sync node. An agent's failover has none.

    Attributes:
        window: The seconds that one sample's rounds may take.
        step: The newest sample that any agent has begun.
        refused: How many packets have been refused.
    """

    def __init__(self, screen: PacketValidator, window: float, phases: PhaseServer | None = None) -> None:
        size = len(screen.index)
        self.window = window
        self.step = READY_STEP
        self.refused = 0
        self._screen = screen
        self._samples: dict[int, _SampleBarriers] = {}
        self._last_steps = np.full(size, -1)  # of each agent's newest arrival
        self._replan_periods = np.ones(size, int)
        self._heartbeats = HeartbeatRelay(size)
        self._ballots = BallotCounter(size)
        self._routes = RouteRelay(size)
        self._claims = ClaimRelay()
        self._phases = phases
        self._last_accepted_time = -math.inf

    def receive(self, packet: Packet, now: float) -> str:
        """Take in a packet. Return a note if it is refused, or else an empty string."""
        reason = self._screen.refusal_reason(packet)
        if not reason and not isinstance(packet, Arrival):
            reason = "it is not meant for the sync node"
        # A packet far from the present step is believed only once the present step has gone quiet.
        is_step_live = now - self._last_accepted_time < 2 * self.window
        if not reason and is_step_live and packet.step > self.step + MEMORY:
            reason = f"step {packet.step} is impossible in step {self.step}"
        if reason:
            self.refused += 1
            return f"refused {type(packet).__name__} from {packet.sender[:64]!r}: {reason}"

        assert isinstance(packet, Arrival)
        is_far_behind = packet.step < self.step - MEMORY
        if packet.step == READY_STEP or (is_step_live and is_far_behind):
            return ""
        if is_far_behind:
            self._forget_steps()
        self._last_accepted_time = now
        self._record_arrival(self._screen.index[packet.sender], packet, now)
        return ""

    def outstanding_arrivals(self) -> int:
        """Return how many agents have yet to reach the barrier at which others are waiting."""
        if sample := self._samples.get(self.step):
            for state in sample.barriers:
                if state.is_pending:
                    return len(state.awaited)
        return 0

    def deadline(self) -> float:
        """Return the time by which `advance` must be called, even if no packet comes."""
        earliest = math.inf
        for sample in self._samples.values():
            for share, state in zip(SYNC_DEADLINES, sample.barriers, strict=True):
                if state.is_pending:
                    earliest = min(earliest, sample.opened + share * self.window)
        return earliest

    def advance(self, now: float) -> list[Release]:
        """Return the releases that are due."""
        releases = []
        for step, sample in self._samples.items():
            for barrier, state in enumerate(sample.barriers):
                if not state.reached or state.released:
                    continue
                if state.awaited and now < sample.opened + SYNC_DEADLINES[barrier] * self.window:
                    continue
                state.released = True
                release = self._make_release(step, barrier)
                if state.implied:
                    release.implied = _pack_bits(state.implied)
                releases.append(release)
        return releases

    def _forget_steps(self) -> None:
        """Drop all that belongs to the present steps, since the agents have turned out to be at much earlier ones."""
        size = len(self._last_steps)
        self.step = READY_STEP
        self._samples.clear()
        self._heartbeats.forget_steps()
        self._last_steps[:] = -1
        self._ballots = BallotCounter(size)
        self._routes = RouteRelay(size)
        self._claims = ClaimRelay()

    def _open_sample(self, step: int, now: float) -> None:
        """Begin a newer sample. It awaits the agents that were heard in the last, or all if there was none."""
        present = self._last_steps >= (self.step if self.step > READY_STEP else -1)
        awaited = np.flatnonzero(present).tolist()
        self._samples = {old_step: sample for old_step, sample in self._samples.items() if old_step >= step - 1}
        self._samples[step] = _SampleBarriers(now, [_BarrierState(set(awaited)) for _ in SYNC_DEADLINES])
        self.step = step

    def _record_arrival(self, agent: int, arrival: Arrival, now: float) -> None:
        """Keep what an arrival carries, and count its sender as having reached that barrier and any before."""
        step = arrival.step
        if step > self.step:
            self._open_sample(step, now)
        if step >= self._last_steps[agent]:
            self._last_steps[agent] = step
            self._replan_periods[agent] = arrival.replan_period

        self._ballots.add(agent, Ballot(step, arrival.heard, arrival.silent.reshape(-1, 3)))
        self._heartbeats.add(agent, step, arrival.bounding_sphere, arrival.lease)
        if arrival.barrier == SHIFT_BARRIER:
            self._routes.record(agent, arrival)
        if arrival.claim.size:
            self._claims.record(unpack_claims(arrival.claim), step)

        if sample := self._samples.get(step):
            sample.barriers[arrival.barrier].implied |= int(arrival.implied) << agent
            for state in sample.barriers[: arrival.barrier + 1]:
                state.awaited.discard(agent)
                state.reached = True

    def _make_release(self, step: int, barrier: int) -> Release:
        """Return a barrier's release. Only that of the shift barrier has the neighbour table, claims and routes."""
        ages = _NO_AGES
        spheres = _NO_SPHERES
        ends = _NO_ENDS
        if barrier == SHIFT_BARRIER and self._heartbeats.has_bounding_spheres:
            heartbeat_ages, usable = self._heartbeats.ages(step)
            ages = np.where(usable, heartbeat_ages, NO_SPHERE).astype(np.uint8)
            spheres, ends = encode_spheres(self._heartbeats.bounding_spheres)

        heard, silent = self._ballots.count(step)
        release = Release(
            *self._screen.header(SYNC, step),
            barrier,
            ages,
            spheres,
            ends,
            _NO_CLAIMS,
            lease=self._heartbeats.longest_lease(ages != NO_SPHERE) if ages.size else 0,
            replan_period=int(self._replan_periods.max(where=self._last_steps >= step - MEMORY, initial=1)),
            heard=heard,
            silent=silent.ravel(),
        )
        if barrier == SHIFT_BARRIER:
            self._routes.fill_release(release, self._last_steps)
            self._fill_claims(release)
        return release

    def _fill_claims(self, release: Release) -> None:
        """Put the claims that stand in a `release`, with those of the sync node's own phases."""
        step = release.step
        if self._phases and step == self.step:
            own_claims = self._phases.advance(
                step, self._claims.current(step), self._written_off(release), release.replan_period
            )
            self._claims.record(own_claims, step)
        release.claims = pack_claims(self._claims.release(step))

    def _written_off(self, release: Release) -> dict[int, list[float]]:
        """Return where the plan ends of each agent that a `release` fences off. That is empty if it was never heard."""
        ends: dict[int, list[float]] = {}
        for agent, _, last_move, until in release.silent.reshape(-1, 4).tolist():
            if last_move < release.step <= until:
                was_heard = self._last_steps[agent] >= 0
                ends[agent] = self._heartbeats.bounding_spheres[agent, SPHERE_SIZE:].tolist() if was_heard else []
        return ends


def _pack_bits(bits: int) -> NDArray[np.uint8]:
    """Return a bit mask as bytes, with the lowest first."""
    byte_count = math.ceil(bits.bit_length() / 8)
    return np.frombuffer(bits.to_bytes(byte_count, "little"), np.uint8)
