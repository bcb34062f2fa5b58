"""The rounds of one sample: the certificate's steps, with the planner's request and proposal between them."""

import math

from budget_dmpc_ros.certificate.distance import Roster, clear_until
from budget_dmpc_ros.certificate.induction import Standing
from budget_dmpc_ros.certificate.packets import BALL_SIZE, NO_OUTLINE
from budget_dmpc_ros.certificate.rounds import Announcement, Commitment, Decision, Rounds, Verification
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.guidance.requests import Request
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.planner import Planner
from budget_dmpc_ros.solver.attempt import Attempt


class Negotiator:
    """Keeps what an agent knows from round to round: its `inbox`, its `standing`, and when the sync node was heard."""

    def __init__(self, rounds: Rounds, planner: Planner, inbox: Inbox) -> None:
        self.rounds, self.planner, self.inbox = rounds, planner, inbox
        self.standing = Standing.first(rounds.terms.coupling, rounds.agent, established=False)
        self.sync_heard = -math.inf
        self._linked = rounds.terms.coupling.neighbours[rounds.agent]

    def start_afresh(self, step: int) -> None:
        """A new chain of plans begins in `step`."""
        self.standing = self.standing.afresh(step)
        self.planner.restart()

    def hear_roster(self, step: int, own: Array, roster: Roster) -> None:
        """Take in the fleet's outlines, which with the `own` may prove some neighbours too far away to wait for."""
        self.standing = self.standing.with_proofs(clear_until(self.rounds.terms, step, own, roster))
        known = self._linked[roster.ages.take(self._linked) != NO_OUTLINE]
        self.planner.guidance.see(known, roster.outlines.take(known, axis=0)[:, BALL_SIZE:])

    def announce(self, commitment: Commitment, order: str) -> tuple[Announcement, Request]:
        """After the first barrier. An `order` to hold wins."""
        silence = commitment.step - self.sync_heard
        review = self.rounds.review(commitment, self.standing, self.inbox.mail, order=order, sync_silence=silence)
        request = self.planner.request(review)
        announcement = self.rounds.announce(review, request.budget)
        self.standing = review.standing
        return announcement, request

    def decide(self, announcement: Announcement, late: bool) -> tuple[Decision, Attempt]:
        """After the second barrier. If it is too `late`, there is no solve."""
        allowance = self.rounds.tighten(announcement, self.inbox.mail)
        proposal, answer = self.planner.propose(announcement.review, allowance, late)
        decision = self.rounds.decide(announcement, allowance, proposal)
        self.planner.learn(decision)
        self.standing = decision.standing
        return decision, answer.judged(decision.choice)

    def verify(self, decision: Decision) -> Verification:
        """After the third barrier."""
        verification = self.rounds.verify(decision, self.inbox.mail)
        self.standing = verification.standing
        return verification
