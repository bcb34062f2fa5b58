"""The untrusted side of an agent: it asks for a budget and proposes inputs. The certificate grants and accepts."""

from collections.abc import Collection

import numpy as np

from budget_dmpc_ros.certificate.acceptance import Allowance, Proposal
from budget_dmpc_ros.certificate.induction import Situation
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Decision, Review
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array, is_same
from budget_dmpc_ros.model.objective import Cost, Objective
from budget_dmpc_ros.planning.budget_rules import Budgeter, Request
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.proposers.briefing import Aim
from budget_dmpc_ros.planning.proposers.direct import Guidance
from budget_dmpc_ros.planning.proposers.dodging import Threats
from budget_dmpc_ros.solver.attempt import UNTRIED, Attempt, attempt
from budget_dmpc_ros.solver.budgets import attainable
from budget_dmpc_ros.solver.problem import LocalProblem, Solver

IMMOBILE = 1e-3  # tolerances; a smaller budget is not worth a solve


class Planner:
    """Its `solver`, `guidance` and rule may be replaced by anything. It offers nothing in the `rejected` steps."""

    def __init__(
        self, *, solver: Solver, guidance: Guidance, budgeter: Budgeter, cost: Cost, rejected: Collection[int]
    ) -> None:
        self.solver, self.guidance = solver, guidance
        self.budgeter, self._cost, self._rejected = budgeter, cost, rejected
        self._aim, self._previous_input = Aim(guidance.goal_state, remaining=0.0), np.zeros(INPUT_SIZE)
        self._previous_plan: Plan | None = None

    def restart(self) -> None:
        """A new manoeuvre begins, with a first budget again."""
        self.budgeter.forget()
        self.guidance.restart()

    def retarget(self, goal: Goal, fleet: Array) -> None:
        """Take note of this agent's `goal`, and of the states of the whole `fleet`'s, (N, 13)."""
        if goal != self.guidance.goal:
            self.restart()
        self.guidance.retarget(goal, fleet)

    def request(self, review: Review, threats: Threats | None, beat: int) -> Request:
        """Choose the aim, and ask for a budget with which to move towards it. The next chance comes a `beat` later."""
        guidance, situation = self.guidance, review.situation
        guidance.beat, shift = beat, situation.shift.states
        guidance.regard(review.step, shift)
        guidance.face(situation, threats, list(review.absent))
        aim = Aim(guidance.goal_state, remaining=0.0) if review.held else guidance.aim(shift)
        if guidance.dodging and not review.held:
            aim = guidance.dodging.dodge(shift, aim)
        self._aim = guidance.gaze(shift, guidance.escape(situation, aim) if situation.recovering else aim)
        return Request(0.0) if review.held else self.budgeter.request(review.step, review.cap, self._aim.remaining)

    def pose(self, allowance: Allowance) -> LocalProblem:
        """The local problem, for the aim that `request` chose."""
        situation, aim, keep = allowance.situation, self._aim, allowance.required
        reserve = situation.reserve
        if aim.room is not None:
            # Each agent of a pair may use half of the reserve above the room, so the room itself is never eaten.
            keep = np.maximum(keep, np.minimum(reserve, 0.5 * (reserve + aim.room[..., None])))
        keep = attainable(allowance.budgets, keep, reserve) if reserve.size else keep
        return LocalProblem(allowance, self._objective(situation), keep, aim.moving, aim.avoid)

    def propose(self, review: Review, allowance: Allowance, late: bool) -> tuple[Proposal, Attempt]:
        """Solve, unless there is nothing to gain, the agent holds, or it is too `late`."""
        if not (any(self._aim.moving) and allowance.radius > IMMOBILE * allowance.limits.tolerance):
            return self._stay(allowance.situation), UNTRIED
        if refusal := review.held or self.refusal(review.step, late):
            return self._stay(allowance.situation), Attempt(complaint=refusal)
        answer = attempt(problem := self.pose(allowance), self.solver)
        return Proposal(problem.objective.value, moves=True, inputs=answer.inputs), answer

    def _objective(self, situation: Situation) -> Objective:
        return self._cost.about(
            self._aim.target,
            situation.shift.states,
            neighbours=situation.neighbours,
            others=situation.others,
            previous_input=self._previous_input,
        )

    def _stay(self, situation: Situation) -> Proposal:
        """Only the cost of the shift is wanted."""
        return Proposal(self._objective(situation).value, moves=False, inputs=None)

    def learn(self, decision: Decision) -> None:
        """Take note of what was accepted."""
        announcement, choice = decision.announcement, decision.choice
        self._previous_input = choice.plan.inputs[0]
        previous = self._previous_plan
        self._previous_plan = choice.plan
        if not announcement.review.held:
            self.budgeter.remember(announcement.budget, choice.measured_update)
            stands_still = previous is not None and is_same(previous.states, choice.plan.states)
            if not (stands_still and self.guidance.is_parked(choice.plan.states)):
                self.guidance.note_progress(choice.plan.states[-1])

    def refusal(self, step: int, late: bool) -> str:
        """Why there is to be no solve in `step`, if there is not."""
        if late:
            return "no time was left to solve"
        return "the solver was rejected on purpose" if step in self._rejected else ""
