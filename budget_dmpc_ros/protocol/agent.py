"""One spacecraft's state machine. Its driver calls `begin`, then `receive` and `advance`, then `conclude`, each sample.

The rounds of sample t need no measurement, so they run while sample t - 1 is flown, and never delay a command.
"""

import math
import time
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from budget_dmpc_ros.certificate.hold import TOLD_TO_HOLD
from budget_dmpc_ros.certificate.packets import (
    BLIND,
    BUDGET_BARRIER,
    OFF_PLAN,
    ON_PLAN,
    PLAN_BARRIER,
    READY_STEP,
    SHIFT_BARRIER,
    Arrival,
    Budget,
    Health,
    Packet,
    PostSolve,
    Shift,
    Status,
)
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Announcement, Commitment, Decision, Verification
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.planning.evasion.evader import Evader
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.goals.refusals import refusal_note
from budget_dmpc_ros.protocol.implied import file_implied
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.reception import Reception
from budget_dmpc_ros.protocol.status import Flown, Logbook
from budget_dmpc_ros.protocol.timing import Waits

FORESIGHT = 2  # beats before a neighbour is needed at which an agent starts to listen to it, on a poor network


class Agent:
    """Takes each round when its barrier ends. Between samples it has no `waits`."""

    def __init__(
        self,
        reception: Reception,
        negotiator: Negotiator,
        goals: GoalBook,
        evader: Evader,
    ) -> None:
        self._evader = evader
        self.coordinator = reception.coordinator
        self.reception, self.negotiator, self.goals = reception, negotiator, goals
        self.index, terms = negotiator.rounds.agent, negotiator.rounds.terms
        self.name, self._dynamics = terms.coupling.names[self.index], terms.limits[self.index].dynamics
        self.step, self._header = 0, reception.screen.header(self.name, 0)  # that of the rounds last begun
        self.waits: Waits | None = None
        self.holding = False  # by an operator's order
        self.scripted_write_offs: Sequence[tuple[int, int]] = ()  # steps in which the operator will dismiss an agent
        self.cut_off = False  # the last sample passed without a word from the sync node or from some neighbour
        self.watched = False  # an outsider follows the barriers, so it reports at the third too, which nobody needs
        self.listening: list[int] = []  # the agents whose packets it needs now or soon
        self.calm, self._missed = True, 0  # the sync node is heard, and the last sample had all its packets in time
        self._pondered = -1
        self._lagging = False  # its vehicle is off the plan, and has no thrust to spare for catching up
        self._result: Commitment | Announcement | Decision | Verification | None = None  # of the last round
        self._log, self._rostered, self._absent = Logbook(), False, set[int]()

    @property
    def has_plan(self) -> bool:
        """Whether `begin` can be called. If not, call `join`."""
        return self.negotiator.standing.shift is not None

    @property
    def plan(self) -> Plan:
        """The plan to fly in this sample. Call `advance(math.inf)` first if rounds are open."""
        return self._verified.decision.choice.plan

    @property
    def situation(self) -> Situation:
        """The neighbours' shifts in this sample, once its rounds are over."""
        return self._verified.decision.announcement.review.situation

    def join(self, step: int, state: Array) -> None:
        """Start a new chain of plans from the `state` expected at the start of `step`."""
        self.abandon()
        self.step = step
        self.negotiator.join(step, state)

    def abandon(self) -> None:
        """Drop the present sample."""
        self.waits = self._result = None

    def soon_near(self, samples: int) -> list[int]:
        """The neighbours that are not proved to be far for so many `samples` more, as far as the roster names them."""
        far = self.negotiator.standing.far_until
        return far.before(self.step + samples if far.usual < self.step else min(self.step + samples, far.usual))

    def nearest(self, position: Sequence[float]) -> tuple[str, float]:
        """The other agent that is nearest to `position`, by what it last said, and how near."""
        agent, distance = self.negotiator.nearest(np.array(position))
        return self.negotiator.rounds.terms.coupling.names[agent], distance

    def request_pose(self, pose: Array) -> None:
        """Ask to rest at a new pose, x y z qx qy qz qw. A refusal appears in the next status."""
        if reason := self.goals.request_pose(pose, self.step):
            self.note(refusal_note(pose, reason))

    def request_goal(self, goal: Goal) -> None:
        """Ask for a new goal of any kind. A refusal appears in the next status."""
        if reason := self.goals.request(goal, self.step):
            self.note(refusal_note(goal.initial_state, reason))

    def note(self, text: str) -> None:
        """Put `text` among the notes of the next status."""
        self._log.note(text)

    def refuse(self, what: str, reason: str) -> None:
        """Count and name something that arrived and cannot be used."""
        self._log.refuse(what, reason)

    def readiness(self, now: float, process: int) -> Packet:
        """Its word to the sync node that it could be armed, in that `process`."""
        header = self.reception.screen.header(self.name, READY_STEP)
        return Arrival(*header, SHIFT_BARRIER, outline=NO_VALUES, claim=NO_VALUES, clock=now, process=process)

    def health(self, frame: str, refusal: str) -> Health:
        """Its word to the fleet on its state topic."""
        return Health(*self.reception.screen.header(self.name, READY_STEP), frame=frame, refusal=refusal)

    def receive(self, packet: Packet, now: float) -> None:
        """Take in a packet, at any time and in any order."""
        began = time.perf_counter()
        if reason := self.reception.receive(packet, now, step=self.step, waits=self.waits):
            self.refuse(f"{type(packet).__name__} from {packet.sender[:64]!r}", reason)
        self._log.seconds += time.perf_counter() - began

    def begin(self, step: int, now: float, window: float) -> list[Packet]:
        """Commit to the shift for `step`. The three rounds must end within `window` of `now`."""
        began, negotiator = time.perf_counter(), self.negotiator
        self._header = self.reception.screen.header(self.name, step)
        self.step, self.waits, self._rostered = step, Waits(step, now, window), False
        self.reception.begin(self.waits, now)
        for note in self.goals.advance(step):
            self._log.note(note)
        commitment = negotiator.commit(step)
        if evasion := self._evader.evasion(commitment):
            commitment = negotiator.evade(commitment, evasion.inputs)
            self._log.note(f"it leaves its plan to evade {evasion.threat}")
        self._result = commitment
        self._listen(0)
        standing = commitment.standing
        outline = negotiator.rounds.announced_outline(commitment)
        lease = self._begin_membership(step, outline)
        word = self._arrive(SHIFT_BARRIER, now, outline=outline, claim=self.goals.claim, lease=lease)
        self._log.seconds += time.perf_counter() - began
        return [Shift(*self._header, standing.anchor, commitment.shift.states.ravel(), standing.condition), word]

    def deadline(self) -> float:
        """When the present barrier gives up waiting."""
        if not self.waits or self.waits.over:
            return math.inf
        return min(self.waits.deadline, self.reception.understudy.deadline())

    def outstanding(self) -> int:
        """How many of its neighbours' plans it is waiting for."""
        waits = self.waits
        if not waits or waits.barrier != PLAN_BARRIER:
            return 0
        return self.negotiator.inbox.missing(waits.step, waits.barrier, self._awaited())

    def advance(self, now: float) -> list[Packet]:
        """Pass every barrier that is complete or overdue. Returns the packets to send."""
        began, waits, sent = time.perf_counter(), self.waits, list[Packet]()
        while waits and not waits.over and self._passes(waits, now):
            match self._result:
                case Commitment() as commitment:
                    sent += [self._announce(commitment), self._arrive(BUDGET_BARRIER, now)]
                case Announcement() as announcement:
                    sent.append(self._decide(announcement, now >= waits.solve_deadline))
                    if self.watched:
                        sent.append(self._arrive(PLAN_BARRIER, now))
                case Decision() as decision:
                    self._result = self.negotiator.verify(decision)
        self._log.seconds += time.perf_counter() - began
        return sent

    def ponder(self) -> None:
        """Search for routes, once in each sample, in the time that is left when its rounds are over."""
        if isinstance(self._result, Verification) and self._pondered < self.step:
            began, self._pondered = time.perf_counter(), self.step
            if self.coordinator:
                self.coordinator.work(self.step, self.situation, self.plan.states[-1], self.goals.states)
            self._log.seconds += time.perf_counter() - began

    def conclude(self, flown: Flown, began: float, can_return: Callable[[], bool]) -> Status:
        """End the sample, and report. The work of flying it `began` at that reading of `time.perf_counter`.

        Without a measurement the agent holds until it can see again. If it has strayed, it keeps its plan
        while its vehicle `can_return` to it, and else starts afresh.
        """
        waits, log = self.waits, self._log
        assert waits is not None
        conclusion, log.objects = self.negotiator.conclude(self._verified, flown)
        report = self.negotiator.proposer.report(conclusion, log.attempt.complaint, told_to_hold=self.holding)
        strayed, planned = conclusion.tracked.condition == OFF_PLAN, self.plan.states[0]
        lost = not self.situation.viable or (strayed and not can_return())
        self._lagging = strayed and flown.saturated and not lost
        self._missed = waits.missed_packets
        self._evader.note_hold(conclusion.decision.announcement.review.held)
        self.abandon()
        if flown.adrift or lost:
            felt = flown.command if flown.felt is None else flown.felt
            following = self._dynamics.step(planned if flown.believed is None else flown.believed, felt)
            if flown.adrift:
                self.negotiator.drift(waits.step + 1, following)
            else:
                self.negotiator.join(waits.step + 1, following, BLIND if flown.state is None else ON_PLAN)
        log.latency = self.reception.latency.seconds
        log.seconds, self._log = log.seconds + time.perf_counter() - began, Logbook()
        return log.status(self._header, conclusion, waits=waits, flown=flown, report=report)

    @property
    def _verified(self) -> Verification:
        assert isinstance(self._result, Verification), "the rounds are not over"
        return self._result

    def _begin_membership(self, step: int, outline: Array) -> int:
        """Choose whom to suspect in a step whose heartbeat carries this `outline`, and return the lease to ask for."""
        membership = self.negotiator.membership
        detector = self.negotiator.detector
        for due, agent in self.scripted_write_offs:
            if due == step:
                membership.dismiss(agent, step - 1, now=step)
        membership.begin(step, outline)
        detector.begin(step, self.negotiator.inbox.latest)
        return membership.ask_lease(step, detector.lease_length(step))

    def _listen(self, ahead: int) -> None:
        """Those that may be needed so many samples `ahead`: for their shifts, and a sample sooner for their plans."""
        beat, alone = self.negotiator.detector.beat, self.reception.understudy.active
        self.calm = not self._missed and beat == 1 and not alone
        self.listening = self.soon_near(ahead if self.calm else FORESIGHT * beat)
        self.reception.latency.attend(self.listening, arrivals=alone)

    def _passes(self, waits: Waits, now: float) -> bool:
        """Go past the present barrier if its release and every awaited packet have come, or if it is overdue.

        The first release brings the outlines, and the second the lease. The third barrier needs only the plans.
        """
        negotiator, understudy, barrier = self.negotiator, self.reception.understudy, waits.barrier
        if understudy.active:
            self.reception.advance(now)
        overdue = now >= waits.deadline
        release = None if barrier == PLAN_BARRIER else negotiator.inbox.release(waits.step, barrier)
        released = barrier == PLAN_BARRIER or release is not None
        if not (released or overdue):
            return False
        if isinstance(self._result, Commitment) and not self._rostered:
            self._result, self._rostered = negotiator.hear_roster(self._result), True
            self._listen(1)
        awaited = self._awaited()
        if awaited and release and release.implied.size:
            file_implied(negotiator.rounds.terms, negotiator.inbox, release, awaited)
        missing = (negotiator.inbox.missing(waits.step, barrier, awaited) if awaited else 0) + (not released)
        if missing and not overdue:
            return False
        if barrier == SHIFT_BARRIER:
            self.cut_off = missing > 0
        understudy.passed(barrier, released)
        waits.go_on(missing)
        return True

    def _arrive(
        self, barrier: int, now: float, outline: Array = NO_VALUES, claim: Array = NO_VALUES, lease: int = 0
    ) -> Arrival:
        _, heard, silent = self.negotiator.membership.ballot(self.step, self.negotiator.detector.suspects)
        beat = self.reception.latency.beat
        arrival = Arrival(*self._header, barrier, outline, claim, 0.0, lease, beat, heard, silent.ravel())
        if barrier == SHIFT_BARRIER and self.coordinator:
            fixed = self.holding or self.negotiator.standing.condition >= BLIND
            self._log.note(self.coordinator.sign(arrival, fixed=fixed))
        self.reception.understudy.receive(arrival, now)
        return arrival

    def _awaited(self) -> Collection[int]:
        """At first, all neighbours that may be near and are not written off. Then those whose shifts are known."""
        standing = self.negotiator.standing
        if isinstance(self._result, Commitment):
            return set(standing.near(standing.step)).difference(self.negotiator.membership.written_off(standing.step))
        return standing.unverified[standing.step]

    def _order(self) -> str:
        if self.holding:
            return TOLD_TO_HOLD
        return "it is returning to its plan" if self._lagging else ""

    def _announce(self, commitment: Commitment) -> Budget:
        negotiator = self.negotiator
        announcement, complaint = negotiator.announce(commitment, self._order())
        self._result = announcement
        self._log.note(complaint)
        before, self._absent = self._absent, set(negotiator.membership.written_off(self.step))
        self._count_rebuilt(announcement.review.standing.unverified[self.step])
        for agent in sorted(before ^ self._absent) if before != self._absent else ():
            name = negotiator.rounds.terms.coupling.names[agent]
            self._log.note(f"{name} is no longer written off" if agent in before else f"it goes on without {name}")
        offer = announcement.offer.plan.states.ravel() if announcement.offer else NO_VALUES
        return Budget(*self._header, announcement.budget, offer)

    def _count_rebuilt(self, known: Iterable[int]) -> None:
        """Count as missed each `known` shift that was rebuilt for an agent whom the barrier did not await."""
        if self.waits and (unawaited := self._absent.intersection(known)):
            self.waits.missed_packets += self.negotiator.inbox.missing(self.step, SHIFT_BARRIER, unawaited)

    def _decide(self, announcement: Announcement, late: bool) -> PostSolve:
        decision, self._log.attempt = self.negotiator.decide(announcement, late)
        self._result, (states, inputs) = decision, decision.choice.plan
        if not decision.announcement.review.held:
            self._log.note(self._log.attempt.complaint)
        return PostSolve(
            *self._header, decision.choice.measured_update, states.ravel(), inputs.ravel(), decision.frozen
        )
