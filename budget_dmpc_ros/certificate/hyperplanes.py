"""The directional budget: a separating hyperplane between two shifts, for each pair and stage, inside a ball.

For separation, only motion along the line between two shifts matters. In one stage, let p be the point of their
relative chord that is nearest to the origin, and n its direction. The reserve r is |p| less the limit. Each end e of
the chord lies some xₑ ≥ 0 beyond p along n. Agent i may move that end towards j, along n, by

    r + xₑ / 2 - min(ρⱼ, r / 2)

That is not negative while r is not, so the shift is a fallback whatever the budgets, and separation sets no cap.

Both agents compute the same n, r and xₑ from the same two shifts, so a hyperplane needs no packet. If both budgets are
at least r / 2, each agent takes at most half of r + xₑ. If ρⱼ is less, i leaves ρⱼ, and j's ball lets it use no more.
Either way both ends of the new chord are beyond the limit along n, and so is all of it.

The audit and rviz call a hyperplane a wall.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.neighbour_shifts import ClosestApproach, HyperplaneBasis, PairGeometry
from budget_dmpc_ros.certificate.packets import Budget
from budget_dmpc_ros.certificate.plan import SHIFT_TOLERANCE
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, Mask, dot, nearest_points, norm


def neighbour_share(budget: Array | float, reserve: Array) -> Array:
    """Return min(ρⱼ, r / 2), the part of a separation reserve that is left to a neighbour with that budget."""
    return np.minimum(budget, 0.5 * reserve)


@dataclass(frozen=True, eq=False)
class SeparatingHyperplanes(BallBudget):
    """A rule for planning in parallel, in which each agent keeps to its own side of a plane between it and a neighbour.

    Each plane lies between the two agents' shifts, which are their last plans one sample later.

    The planes protect separation, so an agent can slide past a close neighbour at full speed. Plans still keep within
    a ball, and any further edges are capped and tightened as in the paper. Separation is edge 0 of every array.
    """

    def shift_reserves(
        self, agent: int, neighbours: Indices, shift: Array, others: Array
    ) -> tuple[Array, ClosestApproach | None]:
        """Return the reserves between the shifts, and their closest approach, which places the hyperplanes."""
        approach = self.closest_approach(PairGeometry(agent, neighbours, shift, others))
        return self.coupling.reserves(agent, neighbours, shift, others, separation=approach.reserve), approach

    def caps(self, reserve: Array) -> Array:
        """Return r / 2L for each further edge, and infinity for separation."""
        caps = super().caps(reserve)
        caps[..., 0, :, :] = np.inf
        return caps

    def pair_caps(self, reserve: Array) -> Array:
        """Return the least cap of each pair, (n,). Without further edges it is infinite."""
        if not self.coupling.further_edges:
            return np.full(reserve.shape[1], np.inf)
        return super().pair_caps(reserve)

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        """Return min(ρⱼ, r / 2) for separation, and 2Lρⱼ for each further edge."""
        shares = neighbour_share(budgets[..., None, :, None], reserve[..., :1, :, :])
        if not self.coupling.further_edges:
            return shares
        tightening = np.empty(reserve.shape)
        tightening[:] = super().tightening(budgets, reserve)
        tightening[..., :1, :, :] = shares
        return tightening

    def plan_reserves(self, geometry: PairGeometry, plans: Array) -> Array:
        """Return what `plans` keep of the reserves, with separation measured along the hyperplanes' normals."""
        approach = geometry.approach or self.closest_approach(geometry)
        moves = (plans - geometry.shift)[..., None, :, POSITION]
        separation = self._reserve_after(approach, moves)
        return self.coupling.reserves(geometry.agent, geometry.neighbours, plans, geometry.others, separation)

    def plan_violations(
        self,
        senders: Sequence[int],
        shifts: Array,
        plans: Array,
        announcements: Mapping[int, Budget],
        basis: HyperplaneBasis | None,
    ) -> dict[int, str]:
        """Return a failure for each neighbour whose plan crosses its hyperplane to this agent."""
        if basis is None:
            return {}
        approach = basis.pair_geometry.approach or self.closest_approach(basis.pair_geometry)

        # A neighbour's move uses as much reserve as the opposite move by this agent would.
        remaining = self._reserve_after(approach, (shifts - plans)[..., POSITION])
        own_share = neighbour_share(basis.budget, approach.reserve)
        crossings = np.maximum.reduce(own_share - remaining, axis=-1)
        return {
            sender: f"{self.coupling.names[sender]} crossed its separating hyperplane by {crossing:.3g}"
            for sender, crossing in zip(senders, crossings.tolist(), strict=True)
            if crossing > self.coupling.tolerance + SHIFT_TOLERANCE
        }

    def guaranteed_reserve(self, budgets: Array, updates: Array) -> Array:
        """Return L(2ρ - μ) for each further edge, and zero for separation: both plans may touch their hyperplane."""
        reserve = super().guaranteed_reserve(budgets, updates)
        reserve[0] = 0.0
        return reserve

    def hyperplane_edges(self) -> Mask:
        """Return a mask, (Q,), that is true for separation alone."""
        return np.arange(len(self.coupling.edges)) == 0

    def closest_approach(self, geometry: PairGeometry) -> ClosestApproach:
        """Return the closest approach p of the shifts in each stage. Its direction is the hyperplane's normal."""
        separation = self.coupling.separation
        offsets = geometry.shift[..., None, :, POSITION] - geometry.others[..., POSITION]
        nearest = nearest_points(offsets, separation.between_samples)
        distance = norm(nearest)
        limits = separation.limits(geometry.agent, geometry.neighbours)
        return ClosestApproach(offsets, nearest, distance, distance - (limits + separation.margin))

    def _reserve_after(self, approach: ClosestApproach, moves: Array) -> Array:
        """Return the separation reserve, (..., n, H), that is left when the own plan moves from its shift.

        It is r + xₑ / 2 + n · move, at the worse end e of each stage's chord. `moves` is (..., 1 or n, H + 1, 3), m.
        """
        offsets, nearest, distance, reserve = approach
        ends = 0.5 * offsets + moves  # measured from midway between the shifts
        projection = dot(nearest, ends[..., 1:, :])
        if self.coupling.separation.between_samples:
            projection = np.minimum(projection, dot(nearest, ends[..., :-1, :]))
        along_normal = projection / (distance + TINY)
        return reserve + (along_normal - 0.5 * distance)
