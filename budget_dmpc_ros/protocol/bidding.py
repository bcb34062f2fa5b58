"""The rounds of one sample where plans end on ellipses, and budgets are offers."""

from collections.abc import Iterator

import numpy as np

from budget_dmpc_ros.certificate.acceptance import Proposal
from budget_dmpc_ros.certificate.rounds import Announcement, Commitment, Decision, Review, Rounds
from budget_dmpc_ros.geometry.state import ACCELERATION, TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.budget_rules import Request
from budget_dmpc_ros.planning.planner import Planner
from budget_dmpc_ros.planning.proposers.coasting import Coasting
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.solver.attempt import Attempt, admissible_plan, attempt
from budget_dmpc_ros.solver.turning import Turning

BLOCKED = "no plan that follows its route is clear of the others"


class Bidder(Negotiator):
    """Its guidance gives accelerations, and its solver torques."""

    def __init__(
        self,
        rounds: Rounds,
        planner: Planner,
        inbox: Inbox,
        surroundings: Surroundings,
        *,
        turning: Turning,
    ) -> None:
        super().__init__(rounds, planner, inbox, surroundings)
        assert isinstance(planner.guidance, Coasting)
        self._guidance, self._turning = planner.guidance, turning
        self._attempt = Attempt()

    def announce(self, commitment: Commitment, order: str) -> tuple[Announcement, Request]:
        review, guidance = self.rounds.review(commitment, self.inbox.mail, order=order, absent={}), self._guidance
        guidance.regard(review.step, commitment.shift.states)
        self._attempt = Attempt(complaint=self.planner.refusal(review.step, late=False))
        announcement = self.rounds.announce(review, 0.0, () if self._attempt.complaint else self._proposals(review))
        self.standing = review.standing
        return announcement, Request(announcement.budget, "")

    def decide(self, announcement: Announcement, late: bool) -> tuple[Decision, Attempt]:
        announcement = self.rounds.confirm(announcement, leased=True, beat=self.muster.beat)
        allowance = self.rounds.tighten(announcement, self.inbox.mail)
        proposal = Proposal(self._delta_v, moves=False, inputs=None)
        decision = self.rounds.decide(announcement, allowance, proposal, self.inbox.mail)
        self.planner.learn(decision)
        self.standing = decision.standing
        return decision, self._attempt._replace(inputs=None)

    def _delta_v(self, states: Array, inputs: Array) -> Array:
        return np.abs(inputs[..., ACCELERATION]).sum(axis=(1, 2)) * self._guidance.briefing.sample_time

    def _proposals(self, review: Review) -> Iterator[Array]:
        """Each of the guidance's, with the best torques; and at last those alone."""
        situation, inputs = review.situation, review.situation.shift.inputs.copy()
        if (aim := self._guidance.aim(situation.shift.states)).moving[1]:
            problem = self._turning.pose(situation, aim.target)
            self._attempt = attempt(problem, self.planner.solver)
            if plan := admissible_plan(problem, self._attempt.inputs):
                inputs[:, TORQUE] = plan.inputs[:, TORQUE]
            elif not self._attempt.complaint:
                self._attempt = self._attempt._replace(complaint="the solver's plan failed the hard checks")
        tried = False
        state = situation.shift.states[0]
        objects = self.surroundings.objects(review.step, stages=1)
        for accelerations in self._guidance.proposals(situation, objects):
            tried = True
            yield from self._guidance.rotations(state, np.hstack([accelerations, inputs[:, TORQUE]]), objects)
        if tried and self._guidance.led:
            self._attempt = self._attempt._replace(complaint=BLOCKED)
        if not np.array_equal(inputs, situation.shift.inputs):
            yield from self._guidance.rotations(state, inputs, objects)
