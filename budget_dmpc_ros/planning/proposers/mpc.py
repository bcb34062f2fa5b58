"""The usual proposer: guidance chooses a target, and a solver finds the best plan towards it within the budget."""

import functools
from collections.abc import Callable, Collection

import numpy as np

from budget_dmpc_ros.certificate.acceptance import FeasibleSet, Proposal
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.round_results import PlanDecision, ShiftReview
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.model.objective import Objective, ObjectiveBuilder
from budget_dmpc_ros.planning.budget_rules import BudgetRequester
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.avoidance import ObstacleForecast
from budget_dmpc_ros.planning.proposers.base import FleetView, ProposerRequest
from budget_dmpc_ros.planning.proposers.context import GuidanceTarget
from budget_dmpc_ros.planning.proposers.guidance import Guidance
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.look_pacing import pointing_weights
from budget_dmpc_ros.planning.proposers.progress import ProgressMonitor
from budget_dmpc_ros.solver.attempt import NOT_ATTEMPTED, SolveAttempt, attempt_solve
from budget_dmpc_ros.solver.budgets import attainable_reserves
from budget_dmpc_ros.solver.problem import LocalProblem, Solver

MIN_USEFUL_BUDGET = 1e-3  # tolerances; a smaller budget is not worth a solve

# Forecasts the obstacles from the step, the written-off agents, and those of them last seen outside their tubes.
ObstacleForecaster = Callable[[int, WrittenOffTubes, Collection[int]], ObstacleForecast | None]


class MpcProposer(GuidedProposer[Guidance]):
    """The planner that asks, by a rule, how far it may change its plan, and then solves the agent's MPC problem.

    Attributes:
        budget_requester: The budget rule, and its history.
    """

    def __init__(
        self,
        *,
        solver: Solver,
        rejected_steps: Collection[int],
        guidance: Guidance,
        goals: GoalTable,
        progress: ProgressMonitor,
        budget_requester: BudgetRequester,
        cost: ObjectiveBuilder,
        forecast_obstacles: ObstacleForecaster,
    ) -> None:
        super().__init__(
            solver=solver, rejected_steps=rejected_steps, guidance=guidance, goals=goals, progress=progress
        )
        self.budget_requester = budget_requester
        self._cost = cost
        self._forecast_obstacles = forecast_obstacles
        self._target = GuidanceTarget(guidance.goal_state, remaining=0.0)
        self._previous_input = np.zeros(INPUT_SIZE)

    def request(self, review: ShiftReview, fleet: FleetView) -> ProposerRequest:
        """Choose the target, and ask for a budget with which to move towards it."""
        self._update_goals()
        self._target = self._choose_target(review, fleet)
        if review.hold_reason:
            return ProposerRequest()
        budget, warning = self.budget_requester.request(review.step, review.cap, self._target.remaining)
        return ProposerRequest(budget, warning=warning or self._target.note)

    def propose(self, review: ShiftReview, feasible_set: FeasibleSet, late: bool) -> tuple[Proposal, SolveAttempt]:
        """Solve, unless there is nothing to gain, the agent holds, or it is too `late`."""
        shifts = feasible_set.neighbour_shifts
        cost = self._pointing_cost if self._target.is_pointing else self._cost
        objective = cost.build(
            self._target.target,
            shifts.shift.states,
            neighbours=shifts.neighbours,
            others=shifts.others,
            previous_input=self._previous_input,
            following=self._target.following,
        )

        can_move = feasible_set.radius > MIN_USEFUL_BUDGET * feasible_set.limits.tolerance
        if not (can_move and any(self._target.moving)):
            return Proposal(objective.value, wants_to_move=False, inputs=None), NOT_ATTEMPTED
        reason = review.hold_reason or self._reason_not_to_solve(review.step, late)
        if reason:
            return Proposal(objective.value, wants_to_move=False, inputs=None), SolveAttempt(failure_reason=reason)

        attempt = attempt_solve(self._local_problem(feasible_set, objective), self.solver)
        return Proposal(objective.value, wants_to_move=True, inputs=attempt.inputs), attempt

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

    @functools.cached_property
    def _pointing_cost(self) -> ObjectiveBuilder:
        """The cost of a plan whose attitudes are to keep to a line of sight."""
        return self._cost.with_weights(pointing_weights(self._cost.weights, self.guidance.context))

    def _choose_target(self, review: ShiftReview, fleet: FleetView) -> GuidanceTarget:
        """Give the guidance this sample's surroundings, and return the target that it chooses."""
        guidance = self.guidance
        shifts = review.neighbour_shifts
        shift = shifts.shift.states
        obstacles = self._forecast_obstacles(review.step, review.written_off, fleet.outside_tube)
        guidance.replan_period = fleet.replan_period
        guidance.observe_fleet(fleet.neighbour_table)
        guidance.update_goal_state(review.step, shift)
        guidance.observe_neighbours(shifts, obstacles, list(review.written_off))

        if review.hold_reason:
            target = GuidanceTarget(guidance.goal_state, remaining=0.0)
        else:
            target = guidance.dodge(shift, guidance.choose_target(shift))
        if shifts.is_recovering:
            target = guidance.recovery_target(shifts, target)
        return guidance.apply_pointing(shift, target)

    def _local_problem(self, feasible_set: FeasibleSet, objective: Objective) -> LocalProblem:
        """Return the solver's problem, which keeps the guidance's clearance as well as the required reserves."""
        target = self._target
        reserves = feasible_set.neighbour_shifts.reserve
        kept_reserves = feasible_set.required
        if target.clearance is not None:
            # Each agent of a pair may use half of the reserve above the clearance, so the clearance itself is kept.
            halfway = 0.5 * (reserves + target.clearance[..., None])
            kept_reserves = np.maximum(kept_reserves, np.minimum(reserves, halfway))
        if reserves.size:
            kept_reserves = attainable_reserves(feasible_set.scheme, kept_reserves, reserves)
        return LocalProblem(feasible_set, objective, kept_reserves, target.moving, target.avoid)
