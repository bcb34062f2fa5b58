"""The interface of a budget scheme: how neighbours that replan at the same time stay clear of each other.

Every scheme runs the same three rounds, which are in `rounds`. Agents exchange their shifts. Each then announces what
it may do with its plan. Last, each chooses a plan that is safe whatever the others do within their announcements.

| Scheme | An agent announces | Module |
|---|---|---|
| `BallBudget`, the paper's | A radius about its shift | `ball` |
| `UncappedBall`, `TrajectoryOnly`: the paper's baselines | A radius that ignores the cap, or nothing | `baselines` |
| `SeparatingHyperplanes` | A radius, and keeps to its side of a plane between each two shifts | `hyperplanes` |
| `PrioritisedPlanning` | The one plan that it may take | `orbit.prioritised` |

A scheme is sound if, whenever no reserve between the shifts is negative, each shift keeps the tightening, and any two
chosen plans leave no reserve negative. Each scheme's module shows that.

Lengths are metres in the coupling metric. Reserves are (Q, n, H): by edge constraint, neighbour and stage.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from budget_dmpc_ros.certificate.acceptance import AcceptedPlan, FeasibleSet, Proposal
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.neighbour_shifts import ClosestApproach, HyperplaneBasis, NeighbourShifts, PairGeometry
from budget_dmpc_ros.certificate.packets import Budget
from budget_dmpc_ros.geometry.state import coupling_distance
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class BudgetScheme(ABC):
    """The base class of the rules that let all agents replan at once, by limiting how far each may change its plan.

    That limit is the agent's *budget*. The *cap* is the largest budget that the slack to its neighbours admits.

    Attributes:
        coupling: The edge constraints that the scheme protects.
        max_budget: The largest budget, ρ_max, m.
        cap_share: The largest share of its cap that a budget may take. A neighbour whose budget is lost is allowed
            that much, so with a share below 1 an agent can approach a limit even if it never hears a budget in time.
            A neighbour that has proved the pair far may take `max_budget`; two such moves are then within the reserve.
        uncertifiable_reason: Why no step can be certified under this scheme. It is empty if steps can be.
    """

    coupling: Coupling
    max_budget: float
    cap_share: float = 1.0
    uncertifiable_reason: ClassVar[str] = ""

    # Round 2: what the shifts admit.

    def shift_reserves(
        self, agent: int, neighbours: Indices, shift: Array, others: Array
    ) -> tuple[Array, ClosestApproach | None]:
        """Return the reserves between the shifts, and any of their geometry that the later rounds need."""
        return self.coupling.reserves(agent, neighbours, shift, others), None

    @abstractmethod
    def caps(self, reserve: Array) -> Array:
        """Return the largest budget that each reserve admits, in the shape of `reserve`."""

    def pair_caps(self, reserve: Array) -> Array:
        """Return the least cap of each pair, (n,). Both agents of a pair compute the same number."""
        return self.caps(reserve.min(axis=2, keepdims=True)).min(axis=(0, 2))

    # Round 2: the announcement.

    @abstractmethod
    def announce(
        self, limits: AgentLimits, shifts: NeighbourShifts, cap: float, request: float, offers: Iterable[Array]
    ) -> tuple[float, AcceptedPlan | None]:
        """Return the budget ρ that an agent announces, and the plan that it announces with it, if any.

        Args:
            limits: The agent's own limits.
            shifts: Its shift and its neighbours'.
            cap: The least of its pair caps.
            request: The budget that its proposer asks for. Any number is safe.
            offers: Inputs, each (H, 6), of the plans that its proposer would announce, the best first.
        """

    def update_limit(self, budget: float) -> float:
        """Return the largest update μ that announcing `budget` allows."""
        return budget

    def largest_budgets(self, pair_caps: Array) -> Array:
        """Return the most that each neighbour's budget can be, (n,), for use when its packet is lost.

        A neighbour that moves knows both shifts, so it has computed the same cap and is bound by it.
        """
        return np.minimum(self.cap_share * pair_caps, self.max_budget)

    @property
    def max_plan_change(self) -> float:
        """δ = ρ_max + τ, the furthest that an agent which is not heard can move its plan in one sample."""
        return self.max_budget + self.coupling.tolerance

    # Round 3: the choice of a plan.

    @abstractmethod
    def tightening(self, budgets: Array, reserve: Array) -> Array:
        """Return how much of each reserve a plan must keep, given the neighbours' `budgets`, (..., n)."""

    def plan_reserves(self, geometry: PairGeometry, plans: Array) -> Array:
        """Return what `plans`, (..., H + 1, 13), keep of the reserves. The shift keeps them whole."""
        return self.coupling.reserves(geometry.agent, geometry.neighbours, plans, geometry.others)

    def measured_update(self, states: Array, shift: Array) -> Array:
        """Return μ, the furthest that each plan departs from its shift."""
        return coupling_distance(states, shift, self.coupling.attitude_length).max(axis=-1)

    @abstractmethod
    def choose(
        self,
        feasible_set: FeasibleSet,
        proposal: Proposal,
        offer: AcceptedPlan | None,
        step: int,
        announcements: Mapping[int, Budget],
    ) -> AcceptedPlan:
        """Return the plan to fly, for an agent that is free to move. It is the shift if nothing else is safe.

        Args:
            feasible_set: The limits, radius and tightened edges that a plan must keep.
            proposal: The proposer's inputs and cost.
            offer: The plan that `announce` returned.
            step: The sample.
            announcements: The neighbours' announcements that have arrived, by sender.
        """

    # After the rounds: the checks on neighbours, the verdict and the audit.

    def plan_violations(
        self,
        senders: Sequence[int],
        shifts: Array,
        plans: Array,
        announcements: Mapping[int, Budget],
        basis: HyperplaneBasis | None,
    ) -> dict[int, str]:
        """Return a failure, by sender, for each neighbour's plan that breaks a rule other than its radius.

        Args:
            senders: The neighbours whose plans have arrived.
            shifts: Their shifts, (n, H + 1, 13).
            plans: Their plans, likewise.
            announcements: The announcements of that step that have arrived, by sender.
            basis: The own shift and budget against those `senders`, if they could rely on them.
        """
        return {}

    @abstractmethod
    def guaranteed_reserve(self, budgets: Array, updates: Array) -> Array:
        """Return the least reserve that two accepted plans keep, (Q, pairs), from one side's budgets and updates."""

    def cap_tolerance(self, rounding: Array) -> Array:
        """Return by how much a certified budget can exceed each edge's cap, when recomputed with `rounding`."""
        return rounding

    def hyperplane_edges(self) -> Mask:
        """Return for each edge constraint, (Q,), whether `plan_reserves` measures it to a hyperplane."""
        return np.zeros(len(self.coupling.edges), dtype=bool)
