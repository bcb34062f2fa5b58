"""The paper's budget scheme: one radius ρ about the shift, for every stage and direction.

Take an edge with Lipschitz constant L, on which the shifts of agents i and j have the reserve r ≥ 0.

    cap:          each announces ρ ≤ r / 2L.
    tightening:   the plan of i keeps a reserve of 2Lρⱼ against the shift of j.

Agent i always has a plan, since its shift keeps r ≥ 2Lρⱼ. The new plans keep the edge, since j moves by μⱼ ≤ ρⱼ and so
uses at most Lμⱼ of that reserve. What is left, L(2ρⱼ - μⱼ) ≥ 0, is the reserve of the next sample.
"""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from budget_dmpc_ros.certificate.acceptance import AcceptedPlan, FeasibleSet, Proposal, accept, candidate_plans
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.packets import Budget
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.geometry.vectors import Array

# The share of its cap that a budget may take under the budget rules that regrow. Two agents that fly together advance
# fastest at two thirds.
CAP_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class BallBudget(BudgetScheme):
    """The basic rule for planning in parallel: each agent announces a radius ρ, and changes its plan by at most that.

    This is the budget scheme of the paper by Zhang et al. The change is measured from the shift, which is the last plan
    one sample later. An edge is a constraint between two agents, and its reserve is the slack that their shifts leave.

    An edge with Lipschitz constant L and reserve r caps ρ at r / 2L, and is tightened by 2Lρⱼ for the neighbour's ρⱼ.
    """

    @functools.cached_property
    def _twice_lipschitz(self) -> Array:
        """2L of each edge constraint, (Q, 1, 1)."""
        return 2 * self.coupling.lipschitz[:, None, None]

    def caps(self, reserve: Array) -> Array:
        """Return r / 2L."""
        return reserve / self._twice_lipschitz

    def grant(self, request: float, cap: float) -> float:
        """Return as much of the requested budget as the cap admits, in metres. If either is NaN, return zero.

        The proof needs only ρ ≤ cap, so any budget rule may make the request.
        """
        if request > 0 and cap > 0:
            return min(request, self.max_budget, self.cap_share * cap)
        return 0.0

    def announce(
        self, limits: AgentLimits, shifts: NeighbourShifts, cap: float, request: float, offers: Iterable[Array]
    ) -> tuple[float, AcceptedPlan | None]:
        """Return the granted radius. No plan goes with it."""
        return self.grant(request, cap), None

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        """Return 2Lρⱼ at every stage. Half is for the neighbour's update, and half is left for the next cap."""
        return self._twice_lipschitz * budgets[..., None, :, None]

    def choose(
        self,
        feasible_set: FeasibleSet,
        proposal: Proposal,
        offer: AcceptedPlan | None,
        step: int,
        announcements: Mapping[int, Budget],
    ) -> AcceptedPlan:
        """Return the cheapest candidate in the feasible set."""
        return accept(feasible_set, candidate_plans(feasible_set, proposal), proposal.cost)

    def guaranteed_reserve(self, budgets: Array, updates: Array) -> Array:
        """Return L(2ρ - μ)."""
        return self.coupling.lipschitz[:, None] * (2 * budgets - updates)
