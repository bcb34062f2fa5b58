"""Builds the planner for `terminal: goal`."""

from collections.abc import Sequence

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.guidance import Guidance
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.scenario.building.planners.base import Planner, PlannerBuilder, make_mpc_proposer


class GoalPlannerBuilder(PlannerBuilder):
    """A factory of the paper's planner, whose cost pulls straight to the goal. It needs no routes."""

    def build(
        self,
        context: GuidanceContext,
        goals: GoalTable,
        obstacles: ObstaclePredictor,
        first_plans: Sequence[Plan] | None,
    ) -> Planner:
        proposer = make_mpc_proposer(self.formation, Guidance(context), goals, obstacles)
        return Planner(proposer, coordinator=None)
