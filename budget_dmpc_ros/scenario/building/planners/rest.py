"""Builds the planner for `terminal: rest`."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.planning.coordination.coordinator import RouteCoordinator
from budget_dmpc_ros.planning.coordination.keep_outs import KeepOutSearch
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.following.guidance import FollowingGuidance
from budget_dmpc_ros.planning.proposers.steering_styles import BALL_STEERING, HYPERPLANE_STEERING
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.scenario.building.planners.base import Planner, PlannerBuilder, make_mpc_proposer


class RestPlannerBuilder(PlannerBuilder):
    """A factory of planners that follow references, steer round their neighbours, and take routes among keep-outs."""

    def build(
        self,
        context: GuidanceContext,
        goals: GoalTable,
        obstacles: ObstaclePredictor,
        first_plans: Sequence[Plan] | None,
    ) -> Planner:
        formation = self.formation
        has_hyperplanes = formation.problem.scheme.hyperplane_edges().any()
        guidance = FollowingGuidance(context, HYPERPLANE_STEERING if has_hyperplanes else BALL_STEERING, goals)
        proposer = make_mpc_proposer(formation, guidance, goals, obstacles)

        search = KeepOutSearch(guidance)
        first_routes = None
        # Routes respect no edge but separation, so a fleet that has other edges first tries to fly without routes.
        # Nor are routes planned to where a reference happens to begin.
        has_tracked_goals = any(goal.is_tracked for goal in goals.goals) if first_plans else False
        if first_plans and not (formation.problem.coupling.further_edges or has_tracked_goals):
            end_positions = np.array([plan.states[-1, POSITION] for plan in first_plans])
            first_routes = search.first_routes(end_positions, formation.goals[:, POSITION])
        return Planner(proposer, RouteCoordinator(search, context.agent, first_routes))
