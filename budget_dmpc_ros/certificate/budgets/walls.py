"""The directional budget: a wall midway between two shifts, for each pair and stage, inside a ball.

Both agents of a pair derive the wall from the two shifts, so it needs no packet. Only motion across it uses up reserve.
"""

import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.budgets.ball import Approach, Ball, Cut, Facing
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, dot, nearest_points, norm, unit


def _share(budget: Array | float, reserve: Array) -> Array:
    """A neighbour gets half of the `reserve`, or as much of that half as its `budget` lets it use."""
    return np.minimum(budget, 0.5 * reserve)


@dataclass(frozen=True, eq=False)
class Walls(Ball):
    """Separation sets no cap on the ball. The further edges do, and are tightened as in the paper."""

    walled = True

    def face(self, agent: int, neighbours: Indices, shift: Array, others: Array) -> tuple[Array, Approach | None]:
        approach = self._approach(Facing(agent, neighbours, shift, others))
        return self.coupling.reserves(agent, neighbours, shift, others, separation=approach.reserve), approach

    def caps(self, reserve: Array) -> Array:
        caps = super().caps(reserve)
        caps[..., 0, :, :] = np.inf
        return caps

    def pair_caps(self, reserve: Array) -> Array:
        return super().pair_caps(reserve) if self.coupling.further else np.full(reserve.shape[1], np.inf)

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        shares = _share(budgets[..., None, :, None], reserve[..., :1, :, :])
        if not self.coupling.further:
            return shares
        tightening = np.empty(reserve.shape)
        tightening[:] = super().tightening(budgets, reserve)
        tightening[..., :1, :, :] = shares
        return tightening

    def kept(self, facing: Facing, plans: Array) -> Array:
        moves = (plans - facing.shift)[..., None, :, POSITION]
        left = self._left(facing.approach or self._approach(facing), moves)
        return self.coupling.reserves(facing.agent, facing.neighbours, plans, facing.others, separation=left)

    def crossings(self, facing: Facing, plans: Array, budget: float) -> Array:
        """How far each neighbour's one of `plans` is beyond its wall to the agent, which announced that `budget`."""
        approach = facing.approach or self._approach(facing)
        left = self._left(approach, (facing.others - plans)[..., POSITION])  # as if the agent had moved instead
        return np.maximum.reduce(_share(budget, approach.reserve) - left, axis=-1)

    def _approach(self, facing: Facing) -> Approach:
        separation = self.coupling.separation
        offsets = facing.shift[..., None, :, POSITION] - facing.others[..., POSITION]
        nearest = nearest_points(offsets, separation.between_samples)
        apart, limits = norm(nearest), separation.limits(facing.agent, facing.neighbours)
        return Approach(offsets, nearest, apart, apart - (limits + separation.margin))

    def _left(self, approach: Approach, moves: Array) -> Array:
        """What is left of the reserve r of separation between two shifts, when the agent's plan makes those `moves`.

        The normal is that of the shifts' nearest approach in a stage. Where one end of its chord is further than r from
        the limit along it, each agent may use half of that excess as well.
        """
        separation, (offsets, nearest, apart, reserve) = self.coupling.separation, approach
        ends = 0.5 * offsets + moves  # from midway between the shifts
        across = dot(nearest, ends[..., 1:, :])
        if separation.between_samples:
            across = np.minimum(across, dot(nearest, ends[..., :-1, :]))
        return reserve + (across / (apart + TINY) - 0.5 * apart)

    def spare(self, budgets: Array, updates: Array) -> Array:
        """Two plans may both go up to their wall."""
        spare = super().spare(budgets, updates)
        spare[0] = 0.0
        return spare

    # The certificate does not rest on this.

    def cuts(self, facing: Facing, budget: float, theirs: Array) -> list[Cut]:
        offsets, nearest, apart, reserve = facing.approach or self._approach(facing)
        rows, stages = np.arange(len(apart)), apart.argmin(axis=1)
        nearest, reserve, ends = nearest[rows, stages], reserve[rows, stages], stages + 1
        normals = unit(nearest)
        if self.coupling.separation.between_samples:
            ends -= dot(offsets[rows, stages], normals) <= dot(offsets[rows, ends], normals)
        gaps = reserve - _share(theirs, reserve) + 0.5 * dot(normals, offsets[rows, ends] - nearest)
        centres = facing.shift[ends, POSITION] - gaps[:, None] * normals
        return [
            Cut(gap, centres[row], normals[row], math.sqrt(budget**2 - max(gap, 0.0) ** 2))
            for gap, row in sorted(zip(gaps.tolist(), rows.tolist(), strict=True))
            if gap < budget
        ]
