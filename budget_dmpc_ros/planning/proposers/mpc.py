"""The usual proposer: guidance chooses an aim, and a solver finds the best plan towards it within the budget."""

from collections.abc import Callable, Collection

import numpy as np

from budget_dmpc_ros.certificate.acceptance import Allowance, Proposal
from budget_dmpc_ros.certificate.membership.absence import Absent
from budget_dmpc_ros.certificate.rounds import Decision, Review
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.model.objective import Cost, Objective
from budget_dmpc_ros.planning.budget_rules import Budgeter
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.proposers.base import FleetView, Request
from budget_dmpc_ros.planning.proposers.briefing import Aim
from budget_dmpc_ros.planning.proposers.direct import Guidance
from budget_dmpc_ros.planning.proposers.dodging import Threats
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.progress import Progress
from budget_dmpc_ros.solver.attempt import UNTRIED, Attempt, attempt
from budget_dmpc_ros.solver.budgets import attainable
from budget_dmpc_ros.solver.problem import LocalProblem, Solver

IMMOBILE = 1e-3  # tolerances; a smaller budget is not worth a solve

# Forecasts what will not give way, from the step, the written-off agents, and those of them that are doubted.
ThreatForecaster = Callable[[int, Absent, Collection[int]], Threats | None]


class MpcProposer(GuidedProposer[Guidance]):
    """Asks for a budget by its rule, and then solves the paper's local problem for the aim that its guidance chose.

    Attributes:
        budgeter: The budget rule, and what it remembers.
    """

    def __init__(
        self,
        *,
        solver: Solver,
        rejected_steps: Collection[int],
        guidance: Guidance,
        goals: GoalBook,
        progress: Progress,
        budgeter: Budgeter,
        cost: Cost,
        forecast_threats: ThreatForecaster,
    ) -> None:
        super().__init__(
            solver=solver, rejected_steps=rejected_steps, guidance=guidance, goals=goals, progress=progress
        )
        self.budgeter = budgeter
        self._cost = cost
        self._forecast_threats = forecast_threats
        self._aim = Aim(guidance.goal_state, remaining=0.0)
        self._previous_input = np.zeros(INPUT_SIZE)

    def request(self, review: Review, fleet: FleetView) -> Request:
        """Choose the aim, and ask for a budget with which to move towards it."""
        self._update_goals()
        self._aim = self._choose_aim(review, fleet)
        if review.held:
            return Request()
        budget, complaint = self.budgeter.request(review.step, review.cap, self._aim.remaining)
        return Request(budget, complaint=complaint)

    def propose(self, review: Review, allowance: Allowance, late: bool) -> tuple[Proposal, Attempt]:
        """Solve, unless there is nothing to gain, the agent holds, or it is too `late`."""
        situation = allowance.situation
        objective = self._cost.about(
            self._aim.target,
            situation.shift.states,
            neighbours=situation.neighbours,
            others=situation.others,
            previous_input=self._previous_input,
        )
        can_move = allowance.radius > IMMOBILE * allowance.limits.tolerance
        if not (can_move and any(self._aim.moving)):
            return Proposal(objective.value, moves=False, inputs=None), UNTRIED
        if reason := review.held or self._reason_not_to_solve(review.step, late):
            return Proposal(objective.value, moves=False, inputs=None), Attempt(complaint=reason)
        answer = attempt(self._local_problem(allowance, objective), self.solver)
        return Proposal(objective.value, moves=True, inputs=answer.inputs), answer

    def learn(self, decision: Decision) -> None:
        announcement = decision.announcement
        self._previous_input = decision.choice.plan.inputs[0]
        if not announcement.review.held:
            self.budgeter.remember(announcement.budget, decision.choice.measured_update)
        super().learn(decision)

    def restart(self) -> None:
        """Begin a new manoeuvre, from the initial budget."""
        self.budgeter.forget()
        super().restart()

    def _choose_aim(self, review: Review, fleet: FleetView) -> Aim:
        """Show the guidance this sample's surroundings, and return where it pulls the plan."""
        guidance = self.guidance
        situation = review.situation
        shift = situation.shift.states
        threats = self._forecast_threats(review.step, review.absent, fleet.doubted)
        guidance.beat = fleet.replan_period
        guidance.see_fleet(fleet.roster)
        guidance.regard(review.step, shift)
        guidance.face(situation, threats, list(review.absent))
        if review.held:
            aim = Aim(guidance.goal_state, remaining=0.0)
        else:
            aim = guidance.aim(shift)
            if guidance.dodging:
                aim = guidance.dodging.dodge(shift, aim)
        if situation.recovering:
            aim = guidance.escape(situation, aim)
        return guidance.gaze(shift, aim)

    def _local_problem(self, allowance: Allowance, objective: Objective) -> LocalProblem:
        aim = self._aim
        reserve = allowance.situation.reserve
        keep = allowance.required
        if aim.room is not None:
            # Each agent of a pair may use half of the reserve above the room, so the room itself is never eaten.
            keep = np.maximum(keep, np.minimum(reserve, 0.5 * (reserve + aim.room[..., None])))
        if reserve.size:
            keep = attainable(allowance.budgets, keep, reserve)
        return LocalProblem(allowance, objective, keep, aim.moving, aim.avoid)
