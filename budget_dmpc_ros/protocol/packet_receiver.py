"""Where an agent's packets come in: each is screened, timed, and filed with whoever needs it."""

import math

from budget_dmpc_ros.certificate.membership.distance import MEMORY, NeighbourTable
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.packets import SHIFT_BARRIER, Arrival, Budget, Packet, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.planning.coordination.coordinator import RouteCoordinator
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.protocol.barrier_failover import BarrierFailover
from budget_dmpc_ros.protocol.failure_detector import FailureDetector
from budget_dmpc_ros.protocol.latency import ARRIVALS, LatencyEstimator
from budget_dmpc_ros.protocol.neighbour_table_format import decode_neighbour_table
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.protocol.timing import BarrierDeadlines

_OF_AGENTS = Shift, Budget, PostSolve


class PacketReceiver:
    """A release counts however late it is, and one that is early waits for its step."""

    def __init__(
        self,
        screen: PacketValidator,
        inbox: PacketBuffer,
        membership: MembershipView,
        detector: FailureDetector,
        goals: GoalTable,
        coordinator: RouteCoordinator | None = None,
    ) -> None:
        self.screen = screen
        self._inbox = inbox
        self._membership = membership
        self._detector = detector
        self._goals = goals
        self.coordinator = coordinator
        self.failover, self.latency = BarrierFailover(screen), LatencyEstimator()
        self._early: dict[tuple[int, int], Release] = {}
        self._step, self._claimed, self._first_deadline = -1, -1, -math.inf

    def begin(self, waits: BarrierDeadlines, now: float) -> None:
        """The rounds of a sample begin."""
        self._step, self._first_deadline = waits.step, waits.deadline
        self._inbox.expire(waits.step)
        self.failover.begin(waits.window)
        self.latency.begin(waits.step, now)
        if self._early:
            early, self._early = self._early, {}
            for release in early.values():
                self._apply_release(release, decode_neighbour_table(release))

    def receive(self, packet: Packet, now: float, *, step: int, deadlines: BarrierDeadlines | None) -> str:
        """Take in a packet, while the agent is in `step`. Returns the reason if it is refused."""
        if reason := self.screen.refusal_reason(packet):
            return reason
        if (made := packet.step) > step + MEMORY:
            return f"step {made} is impossible in step {step}"
        if isinstance(packet, _OF_AGENTS):
            self._inbox.store(sender := self.screen.index[packet.sender], packet, step)
            if type(packet) is Shift:
                self.latency.opening(sender, made, now)
            elif type(packet) is PostSolve:
                self.latency.plan(sender, made, self._step + (not deadlines or deadlines.barrier > SHIFT_BARRIER))
        elif isinstance(packet, Release):
            return self._receive_release(packet, now, step)
        elif isinstance(packet, Arrival):
            if packet.barrier == SHIFT_BARRIER:
                self.latency.opening(ARRIVALS, made, now)
            self.failover.receive(packet, now)
        return ""

    def _receive_release(self, release: Release, now: float, step: int) -> str:
        roster = decode_neighbour_table(release)
        if roster is not None and (reason := self._membership.refusal_reason(roster)):
            return reason
        self._inbox.store_release(release, step)
        opens = release.barrier == SHIFT_BARRIER
        self.failover.hear_sync(step, prompt=opens and (release.step, self._first_deadline) >= (self._step, now))
        if opens:
            self.latency.answer(release.step, now)
        self._apply_release(release, roster)
        return ""

    def advance(self, now: float) -> None:
        """Take in what the understudy has released by `now`."""
        for release in self.failover.advance(now):
            self._inbox.store_release(release, self._step)
            self._apply_release(release, decode_neighbour_table(release))

    def _apply_release(self, release: Release, roster: NeighbourTable | None) -> None:
        if release.step > self._step:
            self._early.setdefault((release.step, release.barrier), release)
        else:
            self._detector.receive_release(release, roster, self._step)
            self._membership.receive_release(release, roster, self._step)
            if release.barrier == SHIFT_BARRIER and release.step >= self._claimed:
                self._claimed = release.step
                if release.claims.size:
                    self._goals.receive_claims(release.claims)
                if self.coordinator:
                    self.coordinator.receive_release(release)
