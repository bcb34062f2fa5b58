"""What the proposers that fly to a goal have in common."""

from collections.abc import Collection
from typing import Generic, TypeVar

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.round_results import PlanDecision, SampleConclusion
from budget_dmpc_ros.geometry.vectors import Array, is_identical
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.base import Proposer, ProposerReport
from budget_dmpc_ros.planning.proposers.guidance import Guidance
from budget_dmpc_ros.planning.proposers.progress import ProgressMonitor
from budget_dmpc_ros.solver.problem import Solver

GuidanceT = TypeVar("GuidanceT", bound=Guidance)


class GuidedProposer(Proposer, Generic[GuidanceT]):
    """The base class of planners that pursue the agent's goal. It updates the MPC's reference, and reports progress.

    Attributes:
        guidance: Chooses each sample's target on the way to the goal.
    """

    def __init__(
        self,
        *,
        solver: Solver,
        rejected_steps: Collection[int],
        guidance: GuidanceT,
        goals: GoalTable,
        progress: ProgressMonitor,
    ) -> None:
        super().__init__(solver, rejected_steps)
        self.guidance = guidance
        self._goals = goals
        self._goals_version = -1
        self._progress = progress
        self._previous_plan: Plan | None = None

    def record_decision(self, decision: PlanDecision) -> None:
        """Tell the guidance how far the plan has come, unless the agent held or stands still at its goal."""
        plan = decision.accepted.plan
        previous = self._previous_plan
        self._previous_plan = plan
        if decision.announcement.review.hold_reason:
            return
        stands_still = previous is not None and is_identical(previous.states, plan.states)
        if not (stands_still and self.guidance.is_parked(plan.states)):
            self.guidance.note_progress(plan.states[-1])

    def report(self, conclusion: SampleConclusion, failure_reason: str, *, told_to_hold: bool) -> ProposerReport:
        arrived, stuck = self._progress.assess(conclusion, failure_reason, told_to_hold=told_to_hold)
        return ProposerReport(arrived, stuck, self.guidance.goal_report(), self.guidance.route())

    def restart(self) -> None:
        self.guidance.restart()

    def is_parked(self, shift: Array) -> bool:
        self._update_goals()
        return self.guidance.is_parked(shift)

    def _update_goals(self) -> None:
        """Pass any change of the fleet's goals on to the guidance. A goal of its own that jumps starts a manoeuvre."""
        goals = self._goals
        own = self.guidance.context.resolver.own
        is_same = own is self.guidance.goal or own == self.guidance.goal  # a goal that is resolved anew stays equal
        if is_same and goals.version == self._goals_version:
            self.guidance.goal = own
            return
        self._goals_version = goals.version
        if self.guidance.is_jump(own):
            self.restart()
        self.guidance.set_goals(own, goals.states)
