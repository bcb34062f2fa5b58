"""The rounds of one sample: the certificate's steps, with the planner's request and proposal between them."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.certificate.induction import Standing
from budget_dmpc_ros.certificate.membership.distance import MEMORY, unplaced
from budget_dmpc_ros.certificate.packets import ON_PLAN, rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Announcement, Commitment, Conclusion, Decision, Rounds, Verification
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array, norm
from budget_dmpc_ros.planning.budget_rules import Request
from budget_dmpc_ros.planning.planner import Planner
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.muster import Muster
from budget_dmpc_ros.protocol.status import Flown
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.solver.attempt import Attempt


class Negotiator:
    """Keeps what an agent knows from round to round: its `inbox`, its `muster` and its `standing`."""

    def __init__(self, rounds: Rounds, planner: Planner, inbox: Inbox, surroundings: Surroundings) -> None:
        self.rounds, self.planner, self.inbox, self.surroundings = rounds, planner, inbox, surroundings
        self.muster = Muster(rounds.terms, rounds.agent)
        self.standing = Standing.blank(rounds.terms.coupling, rounds.agent)
        self._linked = rounds.terms.coupling.circle(rounds.agent)

    def start(self, first_plans: Sequence[Plan]) -> None:
        """Begin from the fleet's `first_plans`."""
        self.standing, self.muster.roster = self.rounds.start(first_plans)
        self.muster.first_plans = first_plans
        self.planner.guidance.see_fleet(self.muster.roster)

    def join(self, step: int, state: Array, condition: int = ON_PLAN) -> None:
        """Begin anew from the `state` expected at the start of `step`."""
        self.standing = self.rounds.join(self.standing, step, state, condition)
        self.planner.restart()

    def drift(self, step: int, state: Array) -> None:
        """As `join`, for a vehicle whose thrust is cut."""
        self.standing = self.rounds.drift(self.standing, step, state)
        self.planner.restart()

    def balls(self) -> dict[int, list[float]]:
        """By neighbour, x y z radius of the outlines that have lately been relayed. An unknown radius is zero."""
        roster, step = self.muster.roster, self.standing.step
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
            self.planner.restart()
        commitment = self.rounds.commit(self.standing, step)
        self.standing = commitment.standing
        return commitment

    def evade(self, commitment: Commitment, inputs: Array) -> Commitment:
        """Before the first barrier, replace the `commitment` by an evasion with these `inputs`."""
        commitment = self.rounds.evade(commitment, inputs)
        self.standing = commitment.standing
        self.planner.restart()
        return commitment

    def hear_roster(self, commitment: Commitment) -> Commitment:
        """At the first barrier, take in the fleet's newest outlines."""
        if not commitment.outline.size:
            return commitment
        self.planner.guidance.see_fleet(self.muster.roster)
        commitment = self.rounds.hear(commitment, self.muster.roster)
        self.standing = commitment.standing
        return commitment

    def announce(self, commitment: Commitment, order: str) -> tuple[Announcement, Request]:
        """After the first barrier. An `order` to hold wins."""
        step, surroundings = commitment.step, self.surroundings
        absent = self.muster.absent(step, self.inbox.latest, surroundings.sight)
        if absent and self.planner.guidance.is_parked(commitment.shift.states):  # it need not back away from any
            absent = {other: promise and promise._replace(seen=False) for other, promise in absent.items()}
        review = self.rounds.review(commitment, self.inbox.mail, order=order, absent=absent)
        threats = surroundings.threats(step, review.absent, self.muster.doubted())
        request = self.planner.request(review, threats, self.muster.beat)
        announcement = self.rounds.announce(review, request.budget)
        self.standing = review.standing
        return announcement, request

    def decide(self, announcement: Announcement, late: bool) -> tuple[Decision, Attempt]:
        """After the second barrier. If it is too `late`, there is no solve."""
        leased = self.muster.is_leased(announcement.review.step)
        announcement = self.rounds.confirm(announcement, leased=leased, beat=self.muster.beat)
        allowance = self.rounds.tighten(announcement, self.inbox.mail)
        proposal, answer = self.planner.propose(announcement.review, allowance, late)
        decision = self.rounds.decide(announcement, allowance, proposal, self.inbox.mail)
        self.planner.learn(decision)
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
