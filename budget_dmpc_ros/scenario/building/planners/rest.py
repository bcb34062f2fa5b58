"""The planner under `terminal: rest`."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.planning.coordination.coordinator import Coordinator
from budget_dmpc_ros.planning.coordination.keep_outs import KeepOutSearch
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.proposers.briefing import Briefing
from budget_dmpc_ros.planning.proposers.steering import Steering
from budget_dmpc_ros.planning.proposers.steering_styles import BETWEEN_WALLS, WITHIN_BALLS
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.scenario.building.planners.base import Planner, PlannerBuilder, make_mpc_proposer


class RestPlannerBuilder(PlannerBuilder):
    """Builds a planner that steers round its neighbours, and follows routes among the keep-outs."""

    def build(
        self, briefing: Briefing, goals: GoalBook, surroundings: Surroundings, first_plans: Sequence[Plan] | None
    ) -> Planner:
        formation = self.formation
        has_hyperplanes = formation.terms.budgets.hyperplane_edges().any()
        guidance = Steering(briefing, style=BETWEEN_WALLS if has_hyperplanes else WITHIN_BALLS)
        proposer = make_mpc_proposer(formation, guidance, goals, surroundings)
        search = KeepOutSearch(guidance)
        first_routes = None
        # Routes know no edge but separation, so a fleet that has others first tries without.
        if first_plans and not formation.terms.coupling.further:
            ends = np.array([plan.states[-1, POSITION] for plan in first_plans])
            first_routes = search.first_routes(ends, formation.goals[:, POSITION])
        return Planner(proposer, Coordinator(search, briefing.agent, first_routes))
