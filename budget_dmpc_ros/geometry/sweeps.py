"""Families of curves, and proved bounds on their distance from the origin.

A *sweep* is the set of points

    curve(θ) + Σᵥ [αᵥ strokeᵥ(θ) + αᵥ(1 - αᵥ) (μᵥ bowᵥ(θ) + blurᵥ eᵥ)]

for θ in a span, each share αᵥ in [0, 1], each lean μᵥ in [-1, 1], and any vectors eᵥ no longer than 1. At one θ, each
of its two terms v is a lens about the segment from zero to its stroke. The curves are those of `curves.py`.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.curves import RELATIVE_ACCURACY, basis
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, Mask, dot, norm, unit

SPLITS = 6  # parts into which a cell is cut
MOST_LEVELS = 48  # of splitting, beyond which a bound stays as loose as it is
MOST_CELLS = 3000  # that one group may split at a level; likewise
GROUPS_AT_ONCE = 48  # which bounds the memory

# A sweep's five curves, and a cell's five parameters, are in this order.
CURVE = PHASE = 0
STROKES = SHARES = slice(1, 3)
BOWS = LEANS = slice(3, 5)
# Equal extents are common, and rounding must not choose between them, or two computers would find different bounds.
_TIE_BREAK = np.array([1.0, 0.99, 0.98, 0.97, 0.96])


class SweptSets(NamedTuple):
    """P sweeps, each of which must keep a distance from the origin.

    Attributes:
        curves: (P, 5, 5, 3), in metres: the curve, the two strokes and the two bows.
        blurs: (P, 2), in metres.
        spans: (P, 2), the first and last θ.
        limits: (P,), the distances to keep, in metres.
        groups: (P,), the number of the bound in which each counts.
    """

    curves: Array
    remainders: Array
    spans: Array
    limits: Array
    groups: Indices

    def select(self, chosen: Mask) -> "SweptSets":
        """Return some of the sweeps."""
        return SweptSets._make(column[chosen] for column in self)


class _Cells(NamedTuple):
    """Boxes of parameters from `low` to `high`, (m, 5), each in the sweep that its one of `rows` names."""

    rows: Indices
    low: Array
    high: Array

    def split(self, chosen: Indices, axes: Indices) -> "_Cells":
        """Return the parts of the `chosen` cells, each cut along its one of the `axes`."""
        low = self.low[chosen, None]
        width = self.high[chosen, None] - low
        is_cut = np.eye(5)[axes, None]
        step = is_cut * width / SPLITS
        part_low = low + np.arange(SPLITS)[:, None] * step
        part_high = part_low + step + (1 - is_cut) * width
        return _Cells(self.rows[chosen].repeat(SPLITS), part_low.reshape(-1, 5), part_high.reshape(-1, 5))


def tighten_clearances(bounds: Array, sweeps: SweptSets, tolerance: float) -> Array:
    """Return the `bounds`, (G,), each lowered to a value that its group of `sweeps` keeps beyond their limits.

    Each value's sign is found to the `tolerance`, and its size to a share of itself. All sweeps must be finite.
    """
    batches = sweeps.groups // GROUPS_AT_ONCE
    for batch in np.unique(batches):
        bounds = _branch_and_bound(bounds, sweeps.select(batches == batch), tolerance)
    return bounds


def _branch_and_bound(bounds: Array, sweeps: SweptSets, tolerance: float) -> Array:
    """Cells are split for as long as they may hold a group's least value, and leave its sign or its size in doubt."""
    lower = bounds.copy()
    upper = bounds.copy()
    count = len(sweeps.groups)
    low = np.column_stack([sweeps.spans[:, 0], np.tile([0.0, 0.0, -1.0, -1.0], (count, 1))])
    high = np.column_stack([sweeps.spans[:, 1], np.ones((count, 4))])
    cells = _Cells(np.arange(count), low, high)
    speeds = _top_speeds(sweeps)
    for level in range(MOST_LEVELS):
        curves = sweeps.curves[cells.rows]
        blurs = sweeps.remainders[cells.rows]
        limits = sweeps.limits[cells.rows]
        groups = sweeps.groups[cells.rows]
        middles = (basis((cells.low[:, PHASE] + cells.high[:, PHASE]) / 2)[:, None, None] @ curves)[:, :, 0]
        points, radii = _near_balls(middles, blurs, cells)
        np.minimum.at(upper, groups, np.maximum(norm(points) - radii, 0.0) - limits)
        proved = np.maximum(_least_heights(unit(points), curves, blurs, cells), 0.0) - limits
        doubtful = proved < (upper - np.maximum(RELATIVE_ACCURACY * np.abs(upper), tolerance / 4))[groups]
        doubtful &= np.bincount(groups, doubtful)[groups] <= MOST_CELLS * (level < MOST_LEVELS - 1)
        np.minimum.at(lower, groups, np.where(doubtful, np.inf, proved))
        if not doubtful.any():
            break
        extents = _extents(middles, blurs, speeds[cells.rows], cells)
        cells = cells.split(np.flatnonzero(doubtful), (extents[doubtful] * _TIE_BREAK).argmax(axis=1))
    return lower


def _near_balls(middles: Array, blurs: Array, cells: _Cells) -> tuple[Array, Array]:
    """Return the centre, (m, 3), and radius, (m,), of a ball that lies in each cell and is near the origin.

    `middles` are the five curves at each cell's middle θ, (m, 5, 3).
    """
    centres = (cells.low + cells.high) / 2
    shares = centres[:, SHARES]
    strokes = middles[:, STROKES]
    point = middles[:, CURVE] + (shares[:, None] @ strokes)[:, 0]
    for term, stroke in enumerate(strokes.swapaxes(0, 1)):
        nearest = shares[:, term] - dot(point, stroke) / (dot(stroke, stroke) + TINY)
        nearest = np.clip(nearest, cells.low[:, SHARES][:, term], cells.high[:, SHARES][:, term])
        point += (nearest - shares[:, term])[:, None] * stroke
        shares[:, term] = nearest
    widths = shares * (1 - shares)
    point += ((widths * centres[:, LEANS])[:, None] @ middles[:, BOWS])[:, 0]
    return point, dot(widths, blurs)


def _least_heights(directions: Array, curves: Array, blurs: Array, cells: _Cells) -> Array:
    """Return, (m,), how far at least all of each cell lies along its direction, which may be any unit vector.

    For fixed shares and leans a cell holds one curve, which over a width w is within w² |p″| / 8 of its chord. At
    each end of the chord, the height of each lens is a parabola in its share.
    """
    heights = (curves @ directions[:, None, :, None])[..., 0]
    first = cells.low[:, PHASE]
    last = cells.high[:, PHASE]
    ends = basis(np.stack([first, last]))
    at_ends = dot(ends[:, :, None], heights)  # (2 ends, m, 5 curves)
    strokes = at_ends[..., STROKES]
    bows = at_ends[..., BOWS]
    bulges = np.minimum(cells.low[:, LEANS] * bows, cells.high[:, LEANS] * bows) - blurs
    least_share = cells.low[:, SHARES]
    most_share = cells.high[:, SHARES]
    vertices = np.clip(0.5 + strokes / np.minimum(2 * bulges, -1e-100), least_share, most_share)
    shares = np.stack(np.broadcast_arrays(least_share, most_share, vertices))
    lenses = (shares * (strokes + (1 - shares) * bulges)).min(axis=0)
    bend = ((last - first) ** 2 / 8)[:, None]
    sags = np.minimum(bend, 2.0) * np.hypot(heights[..., 3], heights[..., 4]) + 2 * bend * np.abs(heights[..., 2])
    sag = sags[:, CURVE] + dot(sags[:, STROKES], most_share) + sags[:, BOWS].sum(axis=1) / 4
    return (at_ends[..., CURVE] + lenses.sum(axis=-1)).min(axis=0) - sag


def _top_speeds(sweeps: SweptSets) -> Array:
    """Return about the most that a point of each sweep moves in a radian of θ, (P,)."""
    curves = sweeps.curves
    steady = curves[:, :, 1] + 2 * sweeps.spans[:, 0, None, None] * curves[:, :, 2]
    return (norm(steady) + norm(curves[:, :, 2:]).sum(axis=-1)).sum(axis=1)


def _extents(middles: Array, blurs: Array, speeds: Array, cells: _Cells) -> Array:
    """Return about how many metres each cell spans along each of its parameters, (m, 5)."""
    lengths = norm(middles)
    widest = np.clip(0.5, cells.low[:, SHARES], cells.high[:, SHARES])
    by_share = lengths[:, STROKES] + lengths[:, BOWS] + blurs
    by_lean = widest * (1 - widest) * lengths[:, BOWS]
    return np.column_stack([speeds, by_share, by_lean]) * (cells.high - cells.low)
