"""The directional budget: a wall midway between two shifts, for each pair and stage, inside a ball.

Both agents of a pair derive the wall from the two shifts, so it needs no packet. Only motion across it uses up reserve.
"""

import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.budgets.ball import Ball, Cut, Facing
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import TINY, Array, dot, nearest_points, norm, unit


def _share(budget: Array | float, reserve: Array) -> Array:
    """A neighbour gets half of the `reserve`, or as much of that half as its `budget` lets it use."""
    return np.minimum(budget, 0.5 * reserve)


@dataclass(frozen=True, eq=False)
class Walls(Ball):
    """Separation sets no cap on the ball. The further edges do, and are tightened as in the paper."""

    walled = True

    def caps(self, reserve: Array) -> Array:
        caps = super().caps(reserve)
        caps[..., 0, :, :] = np.inf
        return caps

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        tightening = np.empty(reserve.shape)
        tightening[:] = super().tightening(budgets, reserve)
        tightening[..., 0, :, :] = _share(budgets[..., None], reserve[..., 0, :, :])
        return tightening

    def kept(self, facing: Facing, plans: Array) -> Array:
        limits = self.coupling.separation.limits(facing.agent, facing.neighbours)
        left = self._left(facing.shift[..., None, :, :], facing.others, plans[..., None, :, :], limits)[1]
        return self.coupling.reserves(facing.agent, facing.neighbours, plans, facing.others, separation=left)

    def crossings(self, shifts: Array, plans: Array, *, other: Array, budget: float, limits: Array | float) -> Array:
        """How far each of `plans` is beyond the wall between its one of `shifts` and an `other`, of that `budget`."""
        reserve, left = self._left(shifts, other, plans, limits)
        return (_share(budget, reserve) - left).max(axis=-1)

    def _left(self, shift: Array, other: Array, plan: Array, limits: Array | float) -> tuple[Array, Array]:
        """The reserve r of separation between two shifts, and what is left when a `plan` has moved towards the `other`.

        The normal is that of the shifts' nearest approach in a stage. Where one end of its chord is further than r from
        the limit along it, each agent may use half of that excess as well.
        """
        separation, own = self.coupling.separation, shift[..., POSITION]
        offsets = own - other[..., POSITION]
        nearest = nearest_points(offsets, separation.between_samples)
        apart, ends = norm(nearest), 0.5 * offsets + (plan[..., POSITION] - own)  # from midway between the shifts
        across = dot(nearest, ends[..., 1:, :])
        if separation.between_samples:
            across = np.minimum(across, dot(nearest, ends[..., :-1, :]))
        reserve = apart - (limits + separation.margin)
        return reserve, reserve + (across / (apart + TINY) - 0.5 * apart)

    def spare(self, budgets: Array, updates: Array) -> Array:
        """Two plans may both go up to their wall."""
        spare = super().spare(budgets, updates)
        spare[0] = 0.0
        return spare

    # The certificate does not rest on this.

    def cuts(self, facing: Facing, budget: float, theirs: Array) -> list[Cut]:
        separation, own = self.coupling.separation, facing.shift[:, POSITION]
        offsets = own - facing.others[..., POSITION]
        nearest, cuts = nearest_points(offsets, separation.between_samples), []
        for row, stage in enumerate(norm(nearest).argmin(axis=1).tolist()):
            normal = unit(nearest[row, stage])
            end = stage + (not separation.between_samples or int(np.argmin(offsets[row, stage : stage + 2] @ normal)))
            limit = np.max(separation.limits(facing.agent, facing.neighbours[row]))
            reserve = norm(nearest[row, stage]) - (limit + separation.margin)
            excess = normal @ (offsets[row, end] - nearest[row, stage])
            if (gap := float(reserve - _share(theirs[row], reserve) + 0.5 * excess)) < budget:
                cuts.append(Cut(gap, own[end] - gap * normal, normal, math.sqrt(budget**2 - max(gap, 0.0) ** 2)))
        return sorted(cuts, key=lambda cut: cut.gap)
