"""The directional budget: a hyperplane midway between two shifts, for each pair and stage, inside a ball.

Both agents of a pair derive the hyperplane from the two shifts, so it needs no packet. Only motion across it uses up
reserve. Reports and messages call it a wall.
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
    """Return the part of a separation `reserve` that is left to a neighbour: half, or its `budget` if that is less."""
    return np.minimum(budget, 0.5 * reserve)


@dataclass(frozen=True, eq=False)
class SeparatingHyperplanes(BallBudget):
    """A ball whose plans also keep to their own side of a hyperplane between each two shifts.

    The hyperplanes protect separation, which therefore sets no cap. Any further edges are capped and tightened as in
    the paper.
    """

    def shift_reserves(
        self, agent: int, neighbours: Indices, shift: Array, others: Array
    ) -> tuple[Array, ClosestApproach | None]:
        approach = self.closest_approach(PairGeometry(agent, neighbours, shift, others))
        return self.coupling.reserves(agent, neighbours, shift, others, separation=approach.reserve), approach

    def caps(self, reserve: Array) -> Array:
        caps = super().caps(reserve)
        caps[..., 0, :, :] = np.inf
        return caps

    def pair_caps(self, reserve: Array) -> Array:
        if not self.coupling.further_edges:
            return np.full(reserve.shape[1], np.inf)
        return super().pair_caps(reserve)

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        shares = neighbour_share(budgets[..., None, :, None], reserve[..., :1, :, :])
        if not self.coupling.further_edges:
            return shares
        tightening = np.empty(reserve.shape)
        tightening[:] = super().tightening(budgets, reserve)
        tightening[..., :1, :, :] = shares
        return tightening

    def plan_reserves(self, facing: PairGeometry, plans: Array) -> Array:
        moves = (plans - facing.shift)[..., None, :, POSITION]
        separation = self._reserve_after(facing.approach or self.closest_approach(facing), moves)
        return self.coupling.reserves(facing.agent, facing.neighbours, plans, facing.others, separation=separation)

    def plan_violations(
        self,
        senders: Sequence[int],
        shifts: Array,
        plans: Array,
        heard: Mapping[int, Budget],
        stance: HyperplaneBasis | None,
    ) -> dict[int, str]:
        """Name each neighbour whose plan crosses its hyperplane to this agent."""
        if stance is None:
            return {}
        approach = stance.pair_geometry.approach or self.closest_approach(stance.pair_geometry)
        left = self._reserve_after(approach, (shifts - plans)[..., POSITION])  # as if this agent had moved instead
        crossings = np.maximum.reduce(neighbour_share(stance.budget, approach.reserve) - left, axis=-1)
        return {
            sender: f"{self.coupling.names[sender]} crossed its wall by {crossing:.3g}"
            for sender, crossing in zip(senders, crossings.tolist(), strict=True)
            if crossing > self.coupling.tolerance + SHIFT_TOLERANCE
        }

    def guaranteed_reserve(self, budgets: Array, updates: Array) -> Array:
        """Return nothing for separation, since both plans may go up to their hyperplane."""
        spare = super().guaranteed_reserve(budgets, updates)
        spare[0] = 0.0
        return spare

    def hyperplane_edges(self) -> Mask:
        return np.arange(len(self.coupling.edges)) == 0

    def closest_approach(self, facing: PairGeometry) -> ClosestApproach:
        """Return the nearest approach of the shifts in each stage. Its direction is the hyperplane's normal."""
        separation = self.coupling.separation
        offsets = facing.shift[..., None, :, POSITION] - facing.others[..., POSITION]
        nearest = nearest_points(offsets, separation.between_samples)
        apart = norm(nearest)
        limits = separation.limits(facing.agent, facing.neighbours)
        return ClosestApproach(offsets, nearest, apart, apart - (limits + separation.margin))

    def _reserve_after(self, approach: ClosestApproach, moves: Array) -> Array:
        """Return what is left of the separation reserve r, (..., n, H), when the own plan `moves` from its shift.

        If one end of a stage's chord is more than r from the limit along the normal, each agent may use half of that
        excess as well.
        """
        offsets, nearest, apart, reserve = approach
        ends = 0.5 * offsets + moves  # from midway between the shifts
        across = dot(nearest, ends[..., 1:, :])
        if self.coupling.separation.between_samples:
            across = np.minimum(across, dot(nearest, ends[..., :-1, :]))
        return reserve + (across / (apart + TINY) - 0.5 * apart)
