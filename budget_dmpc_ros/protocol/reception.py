"""Where an agent's packets come in: each is screened, timed, and filed with whoever needs it."""

import math

from budget_dmpc_ros.certificate.membership.distance import MEMORY, Roster
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.packets import SHIFT_BARRIER, Arrival, Budget, Packet, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.screen import Screen
from budget_dmpc_ros.planning.coordination.coordinator import Coordinator
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.protocol.failure_detector import FailureDetector
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.latency import ARRIVALS, Latency
from budget_dmpc_ros.protocol.roster_format import expand
from budget_dmpc_ros.protocol.timing import Waits
from budget_dmpc_ros.protocol.understudy import Understudy

_OF_AGENTS = Shift, Budget, PostSolve


class Reception:
    """A release counts however late it is, and one that is early waits for its step."""

    def __init__(
        self,
        screen: Screen,
        inbox: Inbox,
        membership: MembershipView,
        detector: FailureDetector,
        goals: GoalBook,
        coordinator: Coordinator | None = None,
    ) -> None:
        self.screen = screen
        self._inbox = inbox
        self._membership = membership
        self._detector = detector
        self._goals = goals
        self.coordinator = coordinator
        self.understudy, self.latency = Understudy(screen), Latency()
        self._early: dict[tuple[int, int], Release] = {}
        self._step, self._claimed, self._first_deadline = -1, -1, -math.inf

    def begin(self, waits: Waits, now: float) -> None:
        """The rounds of a sample begin."""
        self._step, self._first_deadline = waits.step, waits.deadline
        self._inbox.expire(waits.step)
        self.understudy.begin(waits.window)
        self.latency.begin(waits.step, now)
        if self._early:
            early, self._early = self._early, {}
            for release in early.values():
                self._hear(release, expand(release))

    def receive(self, packet: Packet, now: float, *, step: int, waits: Waits | None) -> str:
        """Take in a packet, while the agent is in `step`. Returns the reason if it is refused."""
        if reason := self.screen.objection(packet):
            return reason
        if (made := packet.step) > step + MEMORY:
            return f"step {made} is impossible in step {step}"
        if isinstance(packet, _OF_AGENTS):
            self._inbox.store(sender := self.screen.index[packet.sender], packet, step)
            if type(packet) is Shift:
                self.latency.opening(sender, made, now)
            elif type(packet) is PostSolve:
                self.latency.plan(sender, made, self._step + (not waits or waits.barrier > SHIFT_BARRIER))
        elif isinstance(packet, Release):
            return self._receive_release(packet, now, step)
        elif isinstance(packet, Arrival):
            if packet.barrier == SHIFT_BARRIER:
                self.latency.opening(ARRIVALS, made, now)
            self.understudy.receive(packet, now)
        return ""

    def _receive_release(self, release: Release, now: float, step: int) -> str:
        roster = expand(release)
        if roster is not None and (reason := self._membership.objection(roster)):
            return reason
        self._inbox.store_release(release, step)
        opens = release.barrier == SHIFT_BARRIER
        self.understudy.hear_sync(step, prompt=opens and (release.step, self._first_deadline) >= (self._step, now))
        if opens:
            self.latency.answer(release.step, now)
        self._hear(release, roster)
        return ""

    def advance(self, now: float) -> None:
        """Take in what the understudy has released by `now`."""
        for release in self.understudy.advance(now):
            self._inbox.store_release(release, self._step)
            self._hear(release, expand(release))

    def _hear(self, release: Release, roster: Roster | None) -> None:
        if release.step > self._step:
            self._early.setdefault((release.step, release.barrier), release)
        else:
            self._detector.hear(release, roster, self._step)
            self._membership.hear(release, roster, self._step)
            if release.barrier == SHIFT_BARRIER and release.step >= self._claimed:
                self._claimed = release.step
                if release.claims.size:
                    self._goals.learn(release.claims)
                if self.coordinator:
                    self.coordinator.hear(release)
