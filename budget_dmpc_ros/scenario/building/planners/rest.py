"""The planner under `terminal: rest`."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.planning.coordination.coordinator import RouteCoordinator
from budget_dmpc_ros.planning.coordination.keep_outs import KeepOutSearch
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.steering import SteeringGuidance
from budget_dmpc_ros.planning.proposers.steering_styles import BALL_STEERING, HYPERPLANE_STEERING
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.scenario.building.planners.base import Planner, PlannerBuilder, make_mpc_proposer


class RestPlannerBuilder(PlannerBuilder):
    """Builds a planner that steers round its neighbours, and follows routes among the keep-outs."""

    def build(
        self,
        briefing: GuidanceContext,
        goals: GoalTable,
        surroundings: ObstaclePredictor,
        first_plans: Sequence[Plan] | None,
    ) -> Planner:
        formation = self.formation
        has_hyperplanes = formation.problem.scheme.hyperplane_edges().any()
        guidance = SteeringGuidance(briefing, style=HYPERPLANE_STEERING if has_hyperplanes else BALL_STEERING)
        proposer = make_mpc_proposer(formation, guidance, goals, surroundings)
        search = KeepOutSearch(guidance)
        first_routes = None
        # Routes know no edge but separation, so a fleet that has others first tries without.
        if first_plans and not formation.problem.coupling.further_edges:
            ends = np.array([plan.states[-1, POSITION] for plan in first_plans])
            first_routes = search.first_routes(ends, formation.goals[:, POSITION])
        return Planner(proposer, RouteCoordinator(search, briefing.agent, first_routes))
