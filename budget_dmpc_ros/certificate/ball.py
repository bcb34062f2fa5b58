"""The paper's budget: one radius ρ about the shift, for every stage and direction, and never above the cap."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from budget_dmpc_ros.certificate.acceptance import AcceptedPlan, FeasibleSet, Proposal, accept, candidate_plans
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.packets import Budget
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.geometry.vectors import Array

CAP_SHARE = 0.7  # under the rules that regrow; two agents that fly together advance fastest at two thirds


@dataclass(frozen=True, eq=False)
class BallBudget(BudgetScheme):
    """The paper's scheme: an agent announces a radius ρ, and then takes any plan within that radius of its shift.

    An edge with Lipschitz constant L and reserve r caps ρ at r / 2L, and is tightened by 2Lρⱼ for the neighbour's ρⱼ.
    """

    @functools.cached_property
    def _layers(self) -> Array:
        """2L, (Q, 1, 1)."""
        return 2 * self.coupling.lipschitz[:, None, None]

    def caps(self, reserve: Array) -> Array:
        """Return r / 2L."""
        return reserve / self._layers

    def grant(self, request: float, cap: float) -> float:
        """Return as much of the `request` as the `cap` admits. If either is NaN, that is nothing."""
        if request > 0 and cap > 0:
            return min(request, self.max_budget, self.cap_share * cap)
        return 0.0

    def announce(
        self, limits: AgentLimits, situation: NeighbourShifts, cap: float, request: float, offers: Iterable[Array]
    ) -> tuple[float, AcceptedPlan | None]:
        """Return the granted radius. No plan goes with it."""
        return self.grant(request, cap), None

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        """Return 2Lρⱼ at every stage: one layer for the neighbour's update, and one that is left for the next cap."""
        return self._layers * budgets[..., None, :, None]

    def choose(
        self,
        allowance: FeasibleSet,
        proposal: Proposal,
        offer: AcceptedPlan | None,
        step: int,
        heard: Mapping[int, Budget],
    ) -> AcceptedPlan:
        """Return the cheapest candidate within the allowance."""
        return accept(allowance, candidate_plans(allowance, proposal), proposal.cost)

    def guaranteed_reserve(self, budgets: Array, updates: Array) -> Array:
        """Return L(2ρ - μ)."""
        return self.coupling.lipschitz[:, None] * (2 * budgets - updates)
