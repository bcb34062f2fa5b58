"""The usual proposer: guidance chooses an aim, and a solver finds the best plan towards it within the budget."""

from collections.abc import Callable, Collection

import numpy as np

from budget_dmpc_ros.certificate.acceptance import FeasibleSet, Proposal
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.rounds import PlanDecision, ShiftReview
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.model.objective import Objective, ObjectiveBuilder
from budget_dmpc_ros.planning.budget_rules import BudgetRequester
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.avoidance import ObstacleForecast
from budget_dmpc_ros.planning.proposers.base import FleetView, ProposerRequest
from budget_dmpc_ros.planning.proposers.context import GuidanceTarget
from budget_dmpc_ros.planning.proposers.guidance import Guidance
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.progress import ProgressMonitor
from budget_dmpc_ros.solver.attempt import NOT_ATTEMPTED, SolveAttempt, attempt_solve
from budget_dmpc_ros.solver.budgets import attainable_reserves
from budget_dmpc_ros.solver.problem import LocalProblem, Solver

IMMOBILE = 1e-3  # tolerances; a smaller budget is not worth a solve

# Forecasts what will not give way, from the step, the written-off agents, and those of them that are doubted.
ThreatForecaster = Callable[[int, WrittenOffTubes, Collection[int]], ObstacleForecast | None]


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
        goals: GoalTable,
        progress: ProgressMonitor,
        budgeter: BudgetRequester,
        cost: ObjectiveBuilder,
        forecast_threats: ThreatForecaster,
    ) -> None:
        super().__init__(
            solver=solver, rejected_steps=rejected_steps, guidance=guidance, goals=goals, progress=progress
        )
        self.budget_requester = budgeter
        self._cost = cost
        self._forecast_threats = forecast_threats
        self._aim = GuidanceTarget(guidance.goal_state, remaining=0.0)
        self._previous_input = np.zeros(INPUT_SIZE)

    def request(self, review: ShiftReview, fleet: FleetView) -> ProposerRequest:
        """Choose the aim, and ask for a budget with which to move towards it."""
        self._update_goals()
        self._aim = self._choose_aim(review, fleet)
        if review.hold_reason:
            return ProposerRequest()
        budget, complaint = self.budget_requester.request(review.step, review.cap, self._aim.remaining)
        return ProposerRequest(budget, warning=complaint)

    def propose(self, review: ShiftReview, allowance: FeasibleSet, late: bool) -> tuple[Proposal, SolveAttempt]:
        """Solve, unless there is nothing to gain, the agent holds, or it is too `late`."""
        situation = allowance.neighbour_shifts
        objective = self._cost.build(
            self._aim.target,
            situation.shift.states,
            neighbours=situation.neighbours,
            others=situation.others,
            previous_input=self._previous_input,
        )
        can_move = allowance.radius > IMMOBILE * allowance.limits.tolerance
        if not (can_move and any(self._aim.moving)):
            return Proposal(objective.value, wants_to_move=False, inputs=None), NOT_ATTEMPTED
        if reason := review.hold_reason or self._reason_not_to_solve(review.step, late):
            return Proposal(objective.value, wants_to_move=False, inputs=None), SolveAttempt(failure_reason=reason)
        answer = attempt_solve(self._local_problem(allowance, objective), self.solver)
        return Proposal(objective.value, wants_to_move=True, inputs=answer.inputs), answer

    def record_decision(self, decision: PlanDecision) -> None:
        announcement = decision.announcement
        self._previous_input = decision.accepted.plan.inputs[0]
        if not announcement.review.hold_reason:
            self.budget_requester.remember(announcement.budget, decision.accepted.measured_update)
        super().record_decision(decision)

    def restart(self) -> None:
        """Begin a new manoeuvre, from the initial budget."""
        self.budget_requester.reset()
        super().restart()

    def _choose_aim(self, review: ShiftReview, fleet: FleetView) -> GuidanceTarget:
        """Show the guidance this sample's surroundings, and return where it pulls the plan."""
        guidance = self.guidance
        situation = review.neighbour_shifts
        shift = situation.shift.states
        threats = self._forecast_threats(review.step, review.written_off, fleet.outside_tube)
        guidance.replan_period = fleet.replan_period
        guidance.observe_fleet(fleet.neighbour_table)
        guidance.update_goal_state(review.step, shift)
        guidance.observe_neighbours(situation, threats, list(review.written_off))
        if review.hold_reason:
            aim = GuidanceTarget(guidance.goal_state, remaining=0.0)
        else:
            aim = guidance.choose_target(shift)
            if guidance.avoidance:
                aim = guidance.avoidance.dodge(shift, aim)
        if situation.is_recovering:
            aim = guidance.recovery_target(situation, aim)
        return guidance.apply_pointing(shift, aim)

    def _local_problem(self, allowance: FeasibleSet, objective: Objective) -> LocalProblem:
        aim = self._aim
        reserve = allowance.neighbour_shifts.reserve
        keep = allowance.required
        if aim.clearance is not None:
            # Each agent of a pair may use half of the reserve above the room, so the room itself is never eaten.
            keep = np.maximum(keep, np.minimum(reserve, 0.5 * (reserve + aim.clearance[..., None])))
        if reserve.size:
            keep = attainable_reserves(allowance.scheme, keep, reserve)
        return LocalProblem(allowance, objective, keep, aim.moving, aim.avoid)
