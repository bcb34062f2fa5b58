"""Where an agent's packets come in: each is validated, timed, and handed to the part that needs it."""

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

_ROUND_PACKETS = (Shift, Budget, PostSolve)


class PacketReceiver:
    """The receiving side of one agent, which validates and times each packet, and hands it to the part that needs it.

    A release counts however late it is. One that is early waits until its step begins.

    Attributes:
        screen: Validates the packets.
        coordinator: The agent's part in the fleet's routes, if it follows any.
        failover: Releases the barriers while the sync node does not.
        latency: Measures the network.
    """

    def __init__(
        self,
        screen: PacketValidator,
        packet_buffer: PacketBuffer,
        membership: MembershipView,
        detector: FailureDetector,
        goals: GoalTable,
        coordinator: RouteCoordinator | None = None,
    ) -> None:
        self.screen = screen
        self.coordinator = coordinator
        self.failover = BarrierFailover(screen)
        self.latency = LatencyEstimator()
        self._buffer = packet_buffer
        self._membership = membership
        self._detector = detector
        self._goals = goals
        self._early_releases: dict[tuple[int, int], Release] = {}  # by step and barrier
        self._step = -1  # whose rounds were last begun
        self._shift_deadline = -math.inf  # of that step's first barrier
        self._claims_step = -1  # of the newest release whose claims and routes were applied

    def begin(self, deadlines: BarrierDeadlines, now: float) -> None:
        """Start a sample, and apply any releases that came early for it."""
        self._step = deadlines.step
        self._shift_deadline = deadlines.deadline
        self._buffer.expire(deadlines.step)
        self.failover.begin(deadlines.window)
        self.latency.begin(deadlines.step, now)

        if self._early_releases:
            early = self._early_releases
            self._early_releases = {}
            for release in early.values():
                self._apply_release(release, decode_neighbour_table(release))

    def receive(
        self, packet: Packet, now: float, *, step: int, deadlines: BarrierDeadlines | None, validated: bool = False
    ) -> str:
        """Take in a packet. Return the reason if it is refused, or else an empty string.

        Args:
            packet: Any packet.
            now: The time, s.
            step: The agent's present sample.
            deadlines: Those of that sample. None while the agent is idle.
            validated: Whether the packet has already passed validation in this process.
        """
        if not validated and (reason := self.screen.refusal_reason(packet)):
            return reason
        if packet.step > step + MEMORY:
            return f"step {packet.step} is impossible in step {step}"

        if isinstance(packet, _ROUND_PACKETS):
            sender = self.screen.index[packet.sender]
            self._buffer.store(sender, packet, step)
            if type(packet) is Shift:
                self.latency.record_first_packet(sender, packet.step, now)
            elif type(packet) is PostSolve:
                is_review_over = not deadlines or deadlines.barrier > SHIFT_BARRIER
                review_step = self._step + 1 if is_review_over else self._step
                self.latency.record_plan(sender, packet.step, review_step)
        elif isinstance(packet, Release):
            return self._receive_release(packet, now, step)
        elif isinstance(packet, Arrival):
            if packet.barrier == SHIFT_BARRIER:
                self.latency.record_first_packet(ARRIVALS, packet.step, now)
            self.failover.receive(packet, now)
        return ""

    def advance(self, now: float) -> None:
        """Take in the releases that the failover has made by `now`."""
        for release in self.failover.advance(now):
            self._buffer.store_release(release, self._step)
            self._apply_release(release, decode_neighbour_table(release))

    def _receive_release(self, release: Release, now: float, step: int) -> str:
        """Take in a release of the sync node, and return any reason to refuse it."""
        table = decode_neighbour_table(release)
        if table is not None and (reason := self._membership.refusal_reason(table)):
            return reason
        self._buffer.store_release(release, step)

        is_shift_barrier = release.barrier == SHIFT_BARRIER
        is_in_time = release.step > self._step or (release.step == self._step and now <= self._shift_deadline)
        self.failover.record_sync_release(step, prompt=is_shift_barrier and is_in_time)
        if is_shift_barrier:
            self.latency.record_release(release.step, now)

        self._apply_release(release, table)
        return ""

    def _apply_release(self, release: Release, table: NeighbourTable | None) -> None:
        """Hand a release to the parts that use it, or keep it for later if its step has not begun."""
        if release.step > self._step:
            self._early_releases.setdefault((release.step, release.barrier), release)
            return

        self._detector.receive_release(release, table, self._step)
        self._membership.receive_release(release, table, self._step)
        if release.barrier == SHIFT_BARRIER and release.step >= self._claims_step:
            self._claims_step = release.step
            if release.claims.size:
                self._goals.receive_claims(release.claims)
            if self.coordinator:
                self.coordinator.receive_release(release)
