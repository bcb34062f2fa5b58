"""An agent's side of the three barriers: whom it listens to, whom it waits for, and when it stops waiting."""

from collections.abc import Collection, Sequence

from budget_dmpc_ros.certificate.packets import PLAN_BARRIER, SHIFT_BARRIER, Release
from budget_dmpc_ros.protocol.implied_packets import store_implied
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.protocol.timing import BarrierDeadlines

# On a poor network, an agent starts to listen to a neighbour this many replan periods before it is needed.
LISTEN_AHEAD_PERIODS = 2


class BarrierClient:
    """An agent's client of the synchronisation barriers, which decides when the agent may start its next round.

    A barrier needs the sync node's go-ahead (its release) and a packet from each awaited neighbour, or else its
    deadline. The first release brings the table of where the others are, and the second the permission to change plans.
    The third barrier has no release.

    Attributes:
        listening: The agents whose packets are needed now or soon.
        followed: The agents on which this one's goal depends. They are listened to at any distance, but not awaited.
        is_network_healthy: Whether the sync node is heard, and the last sample had all its packets in time.
        is_cut_off: Whether the last shift barrier was passed without its release, or without some neighbour's shift.
    """

    def __init__(self, receiver: PacketReceiver, negotiator: Negotiator) -> None:
        self._receiver = receiver
        self._negotiator = negotiator
        self._missed_packets = 0  # in the last sample
        self.listening: list[int] = []
        self.followed: Sequence[int] = ()
        self.is_network_healthy = True
        self.is_cut_off = False

    def possibly_near(self, step: int, samples: int) -> list[int]:
        """Return the neighbours in the table that are not proved to be far for `samples` samples after `step`."""
        far_until = self._negotiator.certificate_state.far_until
        horizon: float = step + samples
        if far_until.default >= step:
            horizon = min(horizon, far_until.default)
        return far_until.agents_before(horizon)

    def listen(self, step: int, ahead: int) -> None:
        """Listen to the neighbours that may be needed `ahead` samples from now, or further ahead on a poor network."""
        replan_period = self._negotiator.detector.replan_period
        without_sync = self._receiver.failover.active
        self.is_network_healthy = not self._missed_packets and replan_period == 1 and not without_sync
        if not self.is_network_healthy:
            ahead = LISTEN_AHEAD_PERIODS * replan_period
        self.listening = self.possibly_near(step, ahead)
        self._receiver.latency.track_senders(self.listening, include_arrivals=without_sync)
        if self.followed:
            self.listening = sorted({*self.listening, *self.followed})

    def is_open(self, deadlines: BarrierDeadlines, now: float) -> bool:
        """Whether the wait for the present barrier's release is over, because it has come or is overdue."""
        if self._receiver.failover.active:
            self._receiver.advance(now)
        return deadlines.barrier == PLAN_BARRIER or self._release(deadlines) is not None or now >= deadlines.deadline

    def try_to_pass(self, deadlines: BarrierDeadlines, now: float) -> bool:
        """Pass an open barrier if every awaited packet has come or is overdue, and return whether it was passed."""
        buffer = self._negotiator.packet_buffer
        barrier = deadlines.barrier
        release = None if barrier == PLAN_BARRIER else self._release(deadlines)
        released = barrier == PLAN_BARRIER or release is not None

        missing = 0 if released else 1
        if awaited := self._awaited(barrier):
            if release and release.implied.size:
                store_implied(self._negotiator.rounds.problem, buffer, release, awaited)
            missing += buffer.count_missing(deadlines.step, barrier, awaited)
        if missing and now < deadlines.deadline:
            return False

        if barrier == SHIFT_BARRIER:
            self.is_cut_off = missing > 0
        self._receiver.failover.record_barrier(barrier, released)
        deadlines.pass_barrier(missing)
        return True

    def count_rebuilt_shifts(self, deadlines: BarrierDeadlines, written_off: set[int]) -> None:
        """Count as missed each shift that was rebuilt for a `written_off` agent, which the barrier did not await."""
        known_shifts = self._negotiator.certificate_state.unverified_shifts[deadlines.step]
        if unawaited := written_off.intersection(known_shifts):
            deadlines.missed_packets += self._negotiator.packet_buffer.count_missing(
                deadlines.step, SHIFT_BARRIER, unawaited
            )

    def outstanding_plans(self, deadlines: BarrierDeadlines) -> int:
        """Return how many neighbours' plans the agent is waiting for."""
        if deadlines.barrier != PLAN_BARRIER:
            return 0
        return self._negotiator.packet_buffer.count_missing(deadlines.step, PLAN_BARRIER, self._awaited(PLAN_BARRIER))

    def end_sample(self, deadlines: BarrierDeadlines) -> None:
        """Note whether the sample missed any packet."""
        self._missed_packets = deadlines.missed_packets

    def _release(self, deadlines: BarrierDeadlines) -> Release | None:
        return self._negotiator.packet_buffer.release(deadlines.step, deadlines.barrier)

    def _awaited(self, barrier: int) -> Collection[int]:
        """Return the neighbours whose packets a barrier waits for.

        The shift barrier waits for all that may be near and are not written off. The later barriers wait for those
        whose shifts are known.
        """
        state = self._negotiator.certificate_state
        if barrier == SHIFT_BARRIER:
            written_off = self._negotiator.membership.written_off(state.step)
            return set(state.near_neighbours(state.step)).difference(written_off)
        return state.unverified_shifts[state.step]
