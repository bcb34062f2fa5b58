"""An agent's side of the three barriers: whom it listens to, whom it waits for, and when it stops waiting."""

from collections.abc import Collection

from budget_dmpc_ros.certificate.packets import PLAN_BARRIER, SHIFT_BARRIER, Release
from budget_dmpc_ros.protocol.implied_packets import store_implied
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.protocol.timing import BarrierDeadlines

FORESIGHT = 2  # replan periods before a neighbour is needed at which an agent listens to it, on a poor network


class BarrierClient:
    """Decides when an agent may pass each barrier.

    A barrier needs its release and a packet from each awaited neighbour, or else its deadline. The first release brings
    the fleet's roster, and the second the lease. The third barrier has no release.

    Attributes:
        listening: The agents whose packets are needed now or soon.
        calm: Whether the sync node is heard, and the last sample had all its packets in time.
        cut_off: Whether the last first barrier was passed without its release, or without some neighbour's shift.
    """

    def __init__(self, reception: PacketReceiver, negotiator: Negotiator) -> None:
        self._reception = reception
        self._negotiator = negotiator
        self._missed_packets = 0  # in the last sample
        self.listening: list[int] = []
        self.is_network_healthy = True
        self.is_cut_off = False

    def possibly_near(self, step: int, samples: int) -> list[int]:
        """Return the neighbours in the roster that are not proved to be far for so many `samples` after `step`."""
        far_until = self._negotiator.certificate_state.far_until
        horizon: float = step + samples
        if far_until.default >= step:
            horizon = min(horizon, far_until.default)
        return far_until.agents_before(horizon)

    def listen(self, step: int, ahead: int) -> None:
        """Listen to the neighbours that may be needed so many samples `ahead`, or further ahead on a poor network."""
        replan_period = self._negotiator.detector.replan_period
        without_sync = self._reception.failover.active
        self.is_network_healthy = not self._missed_packets and replan_period == 1 and not without_sync
        self.listening = self.possibly_near(step, ahead if self.is_network_healthy else FORESIGHT * replan_period)
        self._reception.latency.attend(self.listening, arrivals=without_sync)

    def is_open(self, waits: BarrierDeadlines, now: float) -> bool:
        """Whether the wait for the present barrier's release is over, because it has come or is overdue."""
        if self._reception.failover.active:
            self._reception.advance(now)
        return waits.barrier == PLAN_BARRIER or self._release(waits) is not None or now >= waits.deadline

    def try_to_pass(self, waits: BarrierDeadlines, now: float) -> bool:
        """Pass an open barrier if every awaited packet has come or is overdue, and return whether it was passed."""
        inbox = self._negotiator.packet_buffer
        barrier = waits.barrier
        release = None if barrier == PLAN_BARRIER else self._release(waits)
        released = barrier == PLAN_BARRIER or release is not None
        missing = 0 if released else 1
        if awaited := self._awaited(barrier):
            if release and release.implied.size:
                store_implied(self._negotiator.rounds.problem, inbox, release, awaited)
            missing += inbox.count_missing(waits.step, barrier, awaited)
        if missing and now < waits.deadline:
            return False
        if barrier == SHIFT_BARRIER:
            self.is_cut_off = missing > 0
        self._reception.failover.passed(barrier, released)
        waits.pass_barrier(missing)
        return True

    def count_rebuilt_shifts(self, waits: BarrierDeadlines, written_off: set[int]) -> None:
        """Count as missed each shift that was rebuilt for a `written_off` agent, which the barrier did not await."""
        known = self._negotiator.certificate_state.unverified_shifts[waits.step]
        if unawaited := written_off.intersection(known):
            waits.missed_packets += self._negotiator.packet_buffer.count_missing(waits.step, SHIFT_BARRIER, unawaited)

    def outstanding_plans(self, waits: BarrierDeadlines) -> int:
        """Return how many neighbours' plans the agent is waiting for."""
        if waits.barrier != PLAN_BARRIER:
            return 0
        return self._negotiator.packet_buffer.count_missing(waits.step, PLAN_BARRIER, self._awaited(PLAN_BARRIER))

    def end_sample(self, waits: BarrierDeadlines) -> None:
        """Note whether the sample missed any packet."""
        self._missed_packets = waits.missed_packets

    def _release(self, waits: BarrierDeadlines) -> Release | None:
        return self._negotiator.packet_buffer.release(waits.step, waits.barrier)

    def _awaited(self, barrier: int) -> Collection[int]:
        """Return at first all neighbours that may be near and are not written off, and then those with known shifts."""
        standing = self._negotiator.certificate_state
        if barrier == SHIFT_BARRIER:
            written_off = self._negotiator.membership.written_off(standing.step)
            return set(standing.near_neighbours(standing.step)).difference(written_off)
        return standing.unverified_shifts[standing.step]
