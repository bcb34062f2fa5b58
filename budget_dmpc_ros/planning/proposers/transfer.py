"""The proposer for transfers between orbits: its burns follow a route, and a solver finds only its torques."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from budget_dmpc_ros.certificate.acceptance import Allowance, Proposal
from budget_dmpc_ros.certificate.objects import Forecast
from budget_dmpc_ros.certificate.rounds import Review
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.geometry.state import ACCELERATION, TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.proposers.base import FleetView, Request
from budget_dmpc_ros.planning.proposers.coasting import Coasting
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.progress import Progress
from budget_dmpc_ros.solver.attempt import Attempt, admissible_plan, attempt
from budget_dmpc_ros.solver.problem import Solver
from budget_dmpc_ros.solver.turning import Turning

BLOCKED = "no plan that follows its route is clear of the others"


class TransferProposer(GuidedProposer[Coasting]):
    """Offers whole plans that follow the agent's route from one orbit to another, for prioritised planning.

    Its cost is a plan's Δv, summed over the axes.
    """

    def __init__(
        self,
        *,
        solver: Solver,
        rejected_steps: Collection[int],
        guidance: Coasting,
        goals: GoalBook,
        progress: Progress,
        turning: Turning,
        forecast_objects: Callable[[int], Forecast | None],
    ) -> None:
        """`turning` poses the problem of attitude for the `solver`. `forecast_objects` takes the step."""
        super().__init__(
            solver=solver, rejected_steps=rejected_steps, guidance=guidance, goals=goals, progress=progress
        )
        self._turning = turning
        self._forecast_objects = forecast_objects
        self._attempt = Attempt()  # of the present sample

    def request(self, review: Review, fleet: FleetView) -> Request:
        """Return offers that are worked out only as the certificate asks for them."""
        self._update_goals()
        self.guidance.regard(review.step, review.situation.shift.states)
        reason = self._reason_not_to_solve(review.step, late=False)
        self._attempt = Attempt(complaint=reason)
        if reason:
            return Request()
        return Request(offers=self._offers(review))

    def propose(self, review: Review, allowance: Allowance, late: bool) -> tuple[Proposal, Attempt]:
        """Return only the cost, since the plan was offered in the round before."""
        return Proposal(self._delta_v, moves=False, inputs=None), self._attempt

    def _delta_v(self, states: Array, inputs: Array) -> Array:
        """Return the Δv in m/s of each of a stack of plans."""
        return np.abs(inputs[..., ACCELERATION]).sum(axis=(1, 2)) * self.guidance.briefing.sample_time

    def _offers(self, review: Review) -> Iterator[Array]:
        """Yield each of the guidance's burns with the best torques, and last the shift's burns with those torques."""
        guidance = self.guidance
        situation = review.situation
        state = situation.shift.states[0]
        inputs = situation.shift.inputs.copy()
        inputs[:, TORQUE] = self._best_torques(situation)
        objects = self._forecast_objects(review.step)
        has_offered = False
        for accelerations in guidance.proposals(situation, objects):
            has_offered = True
            yield from guidance.rotations(state, np.hstack([accelerations, inputs[:, TORQUE]]), objects)
        if has_offered and guidance.led:  # this is reached only if none was taken
            self._attempt = self._attempt._replace(complaint=BLOCKED)
        if not np.array_equal(inputs, situation.shift.inputs):
            yield from guidance.rotations(state, inputs, objects)

    def _best_torques(self, situation: Situation) -> Array:
        """Return the solver's torques, (H, 3), or the shift's if there is no need to turn or the solve fails."""
        shift = situation.shift
        aim = self.guidance.aim(shift.states)
        _, rotating = aim.moving
        if not rotating:
            return shift.inputs[:, TORQUE]
        problem = self._turning.pose(situation, aim.target)
        answer = attempt(problem, self.solver)
        self._attempt = answer._replace(inputs=None)  # they are judged here, and not with the whole plan
        if plan := admissible_plan(problem, answer.inputs):
            return plan.inputs[:, TORQUE]
        if not answer.complaint:
            self._attempt = self._attempt._replace(complaint="the solver's plan failed the hard checks")
        return shift.inputs[:, TORQUE]
