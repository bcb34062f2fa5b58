"""The proposer for transfers between orbits: its burns follow a route, and a solver finds only its torques."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from budget_dmpc_ros.certificate.acceptance import FeasibleSet, Proposal
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.objects import ObjectForecast
from budget_dmpc_ros.certificate.round_results import ShiftReview
from budget_dmpc_ros.geometry.state import ACCELERATION, TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.base import FleetView, ProposerRequest
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.progress import ProgressMonitor
from budget_dmpc_ros.planning.proposers.transfer_guidance import TransferGuidance
from budget_dmpc_ros.solver.attempt import FAILED_HARD_CHECKS, SolveAttempt, admissible_plan, attempt_solve
from budget_dmpc_ros.solver.attitude_problem import AttitudeProblemBuilder
from budget_dmpc_ros.solver.problem import Solver

ROUTE_BLOCKED = "no plan that follows its route is clear of the others"


class TransferProposer(GuidedProposer[TransferGuidance]):
    """The planner for transfers between orbits, which offers whole plans that follow the agent's schedule of burns.

    Its cost is a plan's Δv, summed over the axes.

    Args:
        turning: Builds the problem of attitude alone, for the solver.
        forecast_objects: Returns the forecast of the objects at a given step.
    """

    def __init__(
        self,
        *,
        solver: Solver,
        rejected_steps: Collection[int],
        guidance: TransferGuidance,
        goals: GoalTable,
        progress: ProgressMonitor,
        turning: AttitudeProblemBuilder,
        forecast_objects: Callable[[int], ObjectForecast | None],
    ) -> None:
        super().__init__(
            solver=solver, rejected_steps=rejected_steps, guidance=guidance, goals=goals, progress=progress
        )
        self._attitude_problems = turning
        self._forecast_objects = forecast_objects
        self._attempt = SolveAttempt()  # of the present sample

    def request(self, review: ShiftReview, fleet: FleetView) -> ProposerRequest:
        """Return offers that are worked out only as the certificate asks for them."""
        self._update_goals()
        self.guidance.update_goal_state(review.step, review.neighbour_shifts.shift.states)
        reason = self._reason_not_to_solve(review.step, late=False)
        self._attempt = SolveAttempt(failure_reason=reason)
        if reason:
            return ProposerRequest()
        return ProposerRequest(offers=self._offers(review))

    def propose(self, review: ShiftReview, feasible_set: FeasibleSet, late: bool) -> tuple[Proposal, SolveAttempt]:
        """Return only the cost, since the plan was offered in the round before."""
        return Proposal(self._delta_v, wants_to_move=False, inputs=None), self._attempt

    def _delta_v(self, states: Array, inputs: Array) -> Array:
        """Return the Δv in m/s of each of a stack of plans."""
        return np.abs(inputs[..., ACCELERATION]).sum(axis=(1, 2)) * self.guidance.context.sample_time

    def _offers(self, review: ShiftReview) -> Iterator[Array]:
        """Yield each of the guidance's burns with the best torques, and last the shift's burns with those torques."""
        guidance = self.guidance
        neighbour_shifts = review.neighbour_shifts
        state = neighbour_shifts.shift.states[0]
        inputs = neighbour_shifts.shift.inputs.copy()
        inputs[:, TORQUE] = self._best_torques(neighbour_shifts)
        objects = self._forecast_objects(review.step)

        has_offered = False
        for accelerations in guidance.candidate_burns(neighbour_shifts, objects):
            has_offered = True
            yield from guidance.candidate_rotations(state, np.hstack([accelerations, inputs[:, TORQUE]]), objects)
        if has_offered and guidance.is_on_route:  # this is reached only if none was taken
            self._attempt = self._attempt._replace(failure_reason=ROUTE_BLOCKED)
        if not np.array_equal(inputs, neighbour_shifts.shift.inputs):
            yield from guidance.candidate_rotations(state, inputs, objects)

    def _best_torques(self, neighbour_shifts: NeighbourShifts) -> Array:
        """Return the solver's torques, (H, 3), or the shift's if there is no need to turn or the solve fails."""
        shift = neighbour_shifts.shift
        target = self.guidance.choose_target(shift.states)
        _, rotating = target.moving
        if not rotating:
            return shift.inputs[:, TORQUE]

        problem = self._attitude_problems.build(neighbour_shifts, target.target)
        attempt = attempt_solve(problem, self.solver)
        self._attempt = attempt._replace(inputs=None)  # they are judged here, and not with the whole plan
        plan = admissible_plan(problem, attempt.inputs)
        if plan:
            return plan.inputs[:, TORQUE]
        if not attempt.failure_reason:
            self._attempt = self._attempt._replace(failure_reason=FAILED_HARD_CHECKS)
        return shift.inputs[:, TORQUE]
