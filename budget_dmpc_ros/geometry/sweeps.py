"""Sets that are swept by families of curves, and proved bounds on their distance from the origin.

Passive safety uses them for all the places where a vehicle can be after any part of a burn. A *swept set* is

    curve(θ) + Σᵥ [αᵥ strokeᵥ(θ) + αᵥ(1 - αᵥ) (μᵥ bowᵥ(θ) + remainderᵥ eᵥ)]

for θ in a span, each *share* αᵥ in [0, 1], each *lean* μᵥ in [-1, 1], and any vectors eᵥ no longer than 1. There are
two terms v. At one θ, each term is a *lens* about the segment from zero to its stroke: the bow widens the lens in one
direction, and the remainder in all directions. The curve, the strokes and the bows are curves as in `curves.py`.

The bounds come from a branch and bound on the five parameters θ, α₁, α₂, μ₁ and μ₂. A *cell* is a box of those.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.curves import RELATIVE_ACCURACY, basis
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, Mask, dot, norm, unit

SPLITS = 6  # parts into which a cell is cut
MAX_LEVELS = 48  # of splitting, beyond which a bound stays as loose as it is
MAX_CELLS = 3000  # that one group may split at one level; likewise
GROUPS_AT_ONCE = 48  # which bounds the memory

# The order of a set's five curves.
CURVE = 0
STROKES = slice(1, 3)
BOWS = slice(3, 5)

# The order of a cell's five parameters.
PHASE = 0
SHARES = slice(1, 3)
LEANS = slice(3, 5)

# Equal extents are common, and rounding must not choose between them, or two computers would find different bounds.
_TIE_BREAK = np.array([1.0, 0.99, 0.98, 0.97, 0.96])


class SweptSets(NamedTuple):
    """A batch of P sets, each swept by a family of curves, that must each keep a distance from the origin.

    Passive safety uses them for all the relative positions that two vehicles can have after any part of a burn. The top
    of this module gives the formula, and defines its terms.

    Attributes:
        curves: (P, 5, 5, 3), in metres: the curve, the two strokes and the two bows.
        remainders: (P, 2), in metres.
        spans: (P, 2), the first and last value of the curves' parameter θ.
        limits: (P,), the distances to keep, in metres.
        groups: (P,), the number of the bound in which each set counts.
    """

    curves: Array
    remainders: Array
    spans: Array
    limits: Array
    groups: Indices

    def select(self, chosen: Mask) -> "SweptSets":
        """Return some of the sets."""
        return SweptSets._make(column[chosen] for column in self)


class _Cells(NamedTuple):
    """The boxes of parameters that remain to be searched, in the branch and bound for a `SweptSets`' least distances.

    Attributes:
        rows: The number of the swept set to which each belongs, (m,).
        low: Their lower corners, (m, 5).
        high: Their upper corners, (m, 5).
    """

    rows: Indices
    low: Array
    high: Array

    def split(self, chosen: Indices, axes: Indices) -> "_Cells":
        """Return the parts of the `chosen` cells, where each cell is cut along its own one of the `axes`."""
        low = self.low[chosen, None]
        width = self.high[chosen, None] - low
        is_cut = np.eye(5)[axes, None]
        step = is_cut * width / SPLITS

        part_low = low + np.arange(SPLITS)[:, None] * step
        part_high = part_low + step + (1 - is_cut) * width
        return _Cells(self.rows[chosen].repeat(SPLITS), part_low.reshape(-1, 5), part_high.reshape(-1, 5))


def tighten_clearances(bounds: Array, sets: SweptSets, tolerance: float) -> Array:
    """Return lower `bounds` on G clearances, each lowered until it also holds for its group of swept sets.

    Args:
        bounds: The bounds so far, (G,), in metres.
        sets: They must all be finite. A set's clearance is its distance from the origin less its limit.
        tolerance: The accuracy to which the sign of a bound is found. Its size is found to `RELATIVE_ACCURACY`.
    """
    batches = sets.groups // GROUPS_AT_ONCE
    for batch in np.unique(batches):
        bounds = _branch_and_bound(bounds, sets.select(batches == batch), tolerance)
    return bounds


def _branch_and_bound(bounds: Array, sets: SweptSets, tolerance: float) -> Array:
    """Split each cell for as long as it may hold its group's least clearance, and leaves its sign or size undecided."""
    lower = bounds.copy()
    upper = bounds.copy()
    cells = _whole_cells(sets)
    phase_speeds = _phase_speeds(sets)

    for level in range(MAX_LEVELS):
        curves = sets.curves[cells.rows]
        remainders = sets.remainders[cells.rows]
        limits = sets.limits[cells.rows]
        groups = sets.groups[cells.rows]
        middle_phases = (cells.low[:, PHASE] + cells.high[:, PHASE]) / 2
        middles = (basis(middle_phases)[:, None, None] @ curves)[:, :, 0]

        # A ball inside a cell gives an upper bound. The cell's extent along the ball's direction gives a lower one.
        centres, radii = _balls_near_origin(middles, remainders, cells)
        np.minimum.at(upper, groups, np.maximum(norm(centres) - radii, 0.0) - limits)
        proved = np.maximum(_least_heights(unit(centres), curves, remainders, cells), 0.0) - limits

        good_enough = upper - np.maximum(RELATIVE_ACCURACY * np.abs(upper), tolerance / 4)
        undecided = proved < good_enough[groups]
        max_cells = MAX_CELLS if level < MAX_LEVELS - 1 else 0
        undecided &= np.bincount(groups, undecided)[groups] <= max_cells
        np.minimum.at(lower, groups, np.where(undecided, np.inf, proved))
        if not undecided.any():
            break

        extents = _extents(middles, remainders, phase_speeds[cells.rows], cells)
        longest_axes = (extents[undecided] * _TIE_BREAK).argmax(axis=1)
        cells = cells.split(np.flatnonzero(undecided), longest_axes)
    return lower


def _whole_cells(sets: SweptSets) -> _Cells:
    """Return one cell for each set, which holds the whole range of its parameters."""
    count = len(sets.groups)
    low = np.column_stack([sets.spans[:, 0], np.tile([0.0, 0.0, -1.0, -1.0], (count, 1))])
    high = np.column_stack([sets.spans[:, 1], np.ones((count, 4))])
    return _Cells(np.arange(count), low, high)


def _balls_near_origin(middles: Array, remainders: Array, cells: _Cells) -> tuple[Array, Array]:
    """Return the centre, (m, 3), and radius, (m,), of a ball that lies in each cell and is near the origin.

    `middles` are the five curves at each cell's middle θ, (m, 5, 3).
    """
    parameters = (cells.low + cells.high) / 2
    shares = parameters[:, SHARES]
    strokes = middles[:, STROKES]
    point = middles[:, CURVE] + (shares[:, None] @ strokes)[:, 0]

    # Slide along each stroke in turn, as near to the origin as the cell allows.
    for term, stroke in enumerate(strokes.swapaxes(0, 1)):
        nearest = shares[:, term] - dot(point, stroke) / (dot(stroke, stroke) + TINY)
        nearest = np.clip(nearest, cells.low[:, SHARES][:, term], cells.high[:, SHARES][:, term])
        point += (nearest - shares[:, term])[:, None] * stroke
        shares[:, term] = nearest

    lens_widths = shares * (1 - shares)
    point += ((lens_widths * parameters[:, LEANS])[:, None] @ middles[:, BOWS])[:, 0]
    return point, dot(lens_widths, remainders)


def _least_heights(directions: Array, curves: Array, remainders: Array, cells: _Cells) -> Array:
    """Return a lower bound, (m,), on direction · point over each cell. A direction may be any unit vector.

    For fixed shares and leans a cell holds one curve, which over a width w is within w² |p″| / 8 of its chord. At
    each end of the chord, the height of each lens is a parabola in its share.
    """
    heights = (curves @ directions[:, None, :, None])[..., 0]  # the coefficients of direction · curve, (m, 5, 5)
    first_phase = cells.low[:, PHASE]
    last_phase = cells.high[:, PHASE]
    end_bases = basis(np.stack([first_phase, last_phase]))
    at_ends = dot(end_bases[:, :, None], heights)  # (2 ends, m, 5 curves)

    # A parabola is least at an end of its range, or at its vertex.
    strokes = at_ends[..., STROKES]
    bows = at_ends[..., BOWS]
    bulges = np.minimum(cells.low[:, LEANS] * bows, cells.high[:, LEANS] * bows) - remainders
    min_share = cells.low[:, SHARES]
    max_share = cells.high[:, SHARES]
    vertices = np.clip(0.5 + strokes / np.minimum(2 * bulges, -1e-100), min_share, max_share)
    shares = np.stack(np.broadcast_arrays(min_share, max_share, vertices))
    lenses = (shares * (strokes + (1 - shares) * bulges)).min(axis=0)

    sag_factors = ((last_phase - first_phase) ** 2 / 8)[:, None]
    harmonic_sags = np.minimum(sag_factors, 2.0) * np.hypot(heights[..., 3], heights[..., 4])
    sags = harmonic_sags + 2 * sag_factors * np.abs(heights[..., 2])
    total_sag = sags[:, CURVE] + dot(sags[:, STROKES], max_share) + sags[:, BOWS].sum(axis=1) / 4
    return (at_ends[..., CURVE] + lenses.sum(axis=-1)).min(axis=0) - total_sag


def _phase_speeds(sets: SweptSets) -> Array:
    """Return roughly the most that a point of each set moves in a radian of θ, (P,)."""
    curves = sets.curves
    secular = curves[:, :, 1] + 2 * sets.spans[:, 0, None, None] * curves[:, :, 2]
    return (norm(secular) + norm(curves[:, :, 2:]).sum(axis=-1)).sum(axis=1)


def _extents(middles: Array, remainders: Array, phase_speeds: Array, cells: _Cells) -> Array:
    """Return roughly how many metres each cell spans along each of its parameters, (m, 5)."""
    lengths = norm(middles)
    widest_share = np.clip(0.5, cells.low[:, SHARES], cells.high[:, SHARES])
    per_share = lengths[:, STROKES] + lengths[:, BOWS] + remainders
    per_lean = widest_share * (1 - widest_share) * lengths[:, BOWS]
    return np.column_stack([phase_speeds, per_share, per_lean]) * (cells.high - cells.low)
