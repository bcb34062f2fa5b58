"""The rounds of one sample: the certificate's steps, with the proposer's request and proposal between them."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.certificate.induction import Standing
from budget_dmpc_ros.certificate.membership.absence import Absent
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NO_ROSTER, unplaced
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.packets import ON_PLAN, rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Announcement, Commitment, Conclusion, Decision, Rounds, Verification
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array, norm
from budget_dmpc_ros.planning.proposers.base import FleetView, Proposer
from budget_dmpc_ros.protocol.failure_detector import FailureDetector
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.status import Flown
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.solver.attempt import Attempt


class Negotiator:
    """Runs one agent's rounds, under any budget scheme and for any proposer.

    It hands the certificate the packets that have arrived and the proposer's wishes, and carries the certificate's
    state, the `standing`, from each round to the next.
    """

    def __init__(self, rounds: Rounds, proposer: Proposer, inbox: Inbox, surroundings: Surroundings) -> None:
        self.rounds = rounds
        self.proposer = proposer
        self.inbox = inbox
        self.surroundings = surroundings
        self.membership = MembershipView(rounds.terms, rounds.agent)
        self.detector = FailureDetector(rounds.terms, rounds.agent, self.membership)
        self.standing = Standing.blank(rounds.terms.coupling, rounds.agent)
        self._roster = NO_ROSTER  # as it was when the present sample took it in
        self._linked = rounds.terms.coupling.circle(rounds.agent)

    def start(self, first_plans: Sequence[Plan]) -> None:
        """Begin from the fleet's `first_plans`."""
        self.standing, self.membership.roster = self.rounds.start(first_plans)
        self.membership.first_plans = first_plans
        self._roster = self.membership.roster

    def join(self, step: int, state: Array, condition: int = ON_PLAN) -> None:
        """Begin anew from the `state` expected at the start of `step`."""
        self.standing = self.rounds.join(self.standing, step, state, condition)
        self.proposer.restart()

    def drift(self, step: int, state: Array) -> None:
        """As `join`, for a vehicle whose thrust is cut."""
        self.standing = self.rounds.drift(self.standing, step, state)
        self.proposer.restart()

    def balls(self) -> dict[int, list[float]]:
        """By neighbour, x y z radius of the outlines that have lately been relayed. An unknown radius is zero."""
        roster, step = self.membership.roster, self.standing.step
        anywhere = unplaced(roster, step)
        return {
            agent: [*ball[:3], 0.0 if agent in anywhere else ball[3]]
            for agent, (ball, _) in roster.outlines.items()
            if roster.made_by(agent) >= step - MEMORY and agent in self._linked and agent != self.rounds.agent
        }

    def nearest(self, position: Array) -> tuple[int, float]:
        """The neighbour whose last shift, or else outline, comes nearest to `position`, and how near."""
        gaps = {agent: math.dist(ball[:3], position.tolist()) - ball[3] for agent, ball in self.balls().items()}
        for step in sorted(self.inbox.mail)[-2:]:
            for agent, shift in self.inbox.mail[step].shifts.items():
                gaps[agent] = float(norm(rows(shift.states)[:, POSITION] - position).min())
        return min(sorted(gaps.items()), key=lambda gap: gap[1], default=(0, math.inf))

    def commit(self, step: int) -> Commitment:
        """Before the first barrier."""
        if step != self.standing.step:  # samples were slept through
            self.proposer.restart()
        commitment = self.rounds.commit(self.standing, step)
        self.standing = commitment.standing
        return commitment

    def evade(self, commitment: Commitment, inputs: Array) -> Commitment:
        """Before the first barrier, replace the `commitment` by an evasion with these `inputs`."""
        commitment = self.rounds.evade(commitment, inputs)
        self.standing = commitment.standing
        self.proposer.restart()
        return commitment

    def ask_lease(self, step: int, outline: Array) -> int:
        """Choose whom to suspect in a step whose heartbeat carries this `outline`, and return the lease to ask for."""
        self.membership.begin(step, outline)
        self.detector.begin(step, self.inbox.latest)
        return self.membership.ask_lease(step, self.detector.lease_length(step))

    def hear_roster(self, commitment: Commitment) -> Commitment:
        """At the first barrier, take in the fleet's newest outlines."""
        if not commitment.outline.size:
            return commitment
        self._roster = self.membership.roster
        commitment = self.rounds.hear(commitment, self.membership.roster)
        self.standing = commitment.standing
        return commitment

    def announce(self, commitment: Commitment, order: str) -> tuple[Announcement, str]:
        """After the first barrier: review the shifts, and announce a budget. An `order` to hold wins.

        Returns the announcement, and any complaint of the proposer's.
        """
        review = self.rounds.review(commitment, self.inbox.mail, order=order, absent=self._absent(commitment))
        self.standing = review.standing
        fleet = FleetView(self._roster, self.membership.doubted(), self.detector.beat)
        request = self.proposer.request(review, fleet)
        return self.rounds.announce(review, request.budget, request.offers), request.complaint

    def decide(self, announcement: Announcement, late: bool) -> tuple[Decision, Attempt]:
        """After the second barrier: accept a plan. If it is too `late`, there is no solve."""
        self.detector.time_acknowledgement(announcement.review.step)
        leased = self.membership.is_leased(announcement.review.step)
        announcement = self.rounds.confirm(announcement, leased=leased, beat=self.detector.beat)
        allowance = self.rounds.tighten(announcement, self.inbox.mail)
        proposal, answer = self.proposer.propose(announcement.review, allowance, late)
        decision = self.rounds.decide(announcement, allowance, proposal, self.inbox.mail)
        self.proposer.learn(decision)
        self.standing = decision.standing
        return decision, answer.judged(decision.choice)

    def verify(self, decision: Decision) -> Verification:
        """After the third barrier."""
        verification = self.rounds.verify(decision, self.inbox.mail)
        self.standing = verification.standing
        return verification

    def conclude(self, verification: Verification, flown: Flown) -> tuple[Conclusion, Array]:
        """When the sample is flown. Also returns where the objects are then taken to be."""
        objects = self.surroundings.objects(self.standing.step, stages=1)
        conclusion = self.rounds.conclude(
            verification, flown.state, flown.expected, adrift=flown.adrift, objects=objects, doubt=flown.doubt
        )
        self.standing = conclusion.standing
        return conclusion, objects.states[:, 0].ravel() if objects else NO_VALUES

    def _absent(self, commitment: Commitment) -> Absent:
        """Return the promises of the agents that are written off."""
        if not self.rounds.terms.writes_off:
            return {}
        absent = self.membership.absent(commitment.step, self.inbox.latest, self.surroundings.sight)
        if absent and self.proposer.is_parked(commitment.shift.states):  # it need not back away from any
            return {other: promise and promise._replace(seen=False) for other, promise in absent.items()}
        return absent
