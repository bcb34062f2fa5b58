"""The curves of relative orbital motion, and proved lower bounds on a clearance along them.

A *curve* is a function of the phase θ, in radians:

    p(θ) = c + d θ + q θ² + a cos θ + b sin θ.

It is stored as its coefficients c, d, q, a and b, in an array of shape (..., 5, 3). Its *span* is its first and last θ.

The bounds come from a branch and bound on θ. Over a width w a curve is within w² |p″| / 8 of its chord, which is its
*sag*. So a chord's clearance less the sag is a lower bound on the curve's clearance.
"""

import functools
from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, nearest_on_chords, norm

RELATIVE_ACCURACY = 0.2  # the share of its own size to which a clearance is found; its sign is found to the tolerance
SPLITS = np.linspace(0.0, 1.0, 9)  # where an undecided chord is cut
MAX_LEVELS = 10  # of splitting, beyond which a bound stays as loose as it is
MAX_CHORDS = 400_000  # at one level; likewise
CURVES_AT_ONCE = 2000  # the curves that share those chords

# A function of polylines, (m, K + 1, 3), the number of the curve that each follows, (m,), and a distance of interest.
# It returns a lower bound, (m, K), on the clearance along each chord, and may cut it off at the distance of interest.
# The clearance must change by at most a metre for each metre.
ChordClearances = Callable[[Array, Indices, float], Array]


def basis(phases: Array) -> Array:
    """Return (1, θ, θ², cos θ, sin θ) at each of the `phases`, (..., 5). So `basis(phases) @ curve` gives points."""
    terms = np.empty((*np.shape(phases), 5))
    terms[..., 0] = 1.0
    terms[..., 1] = phases
    terms[..., 2] = phases * phases
    terms[..., 3] = np.cos(phases)
    terms[..., 4] = np.sin(phases)
    return terms


def derivative(curves: Array) -> Array:
    """Return the derivatives of `curves` by θ, d + 2 q θ + b cos θ - a sin θ, which are curves too."""
    return curves[..., [1, 2, 2, 4, 3], :] * np.array([1.0, 2.0, 0.0, 1.0, -1.0])[:, None]


def harmonic_amplitude(curves: Array) -> Array:
    """Return √(|a|² + |b|²), which bounds the length of each curve's a cos θ + b sin θ, (...,)."""
    harmonic = curves[..., 3:, :]
    return np.sqrt(dot(harmonic, harmonic).sum(axis=-1))


def second_derivative_bound(curves: Array) -> Array:
    """Return a bound on the length of each curve's second derivative by θ, (...,)."""
    return harmonic_amplitude(curves) + 2 * norm(curves[..., 2, :])


def min_clearance_along(
    chord_clearances: ChordClearances, curves: Array, spans: Array, tolerance: float, groups: Indices | None = None
) -> Array:
    """Return a proved lower bound on the clearance along each group of curves.

    Args:
        chord_clearances: The clearance. It knows a curve by its number after all leading axes are flattened.
        curves: Stacks of P curves, (..., P, 5, 3).
        spans: The first and last θ of each curve in a stack, (P, 2).
        tolerance: The accuracy to which the sign of a bound is found.
        groups: The number of the bound in which each curve of a stack counts, (P,). By default each has its own.

    Returns:
        The bounds, (..., number of groups). That of a curve which is not a number is NaN.
    """
    *leading_shape, curve_count, _, _ = curves.shape
    if groups is None:
        groups = np.arange(curve_count)
    group_count = int(groups.max()) + 1
    stacks = curves.reshape(-1, curve_count, 5, 3)
    batch_size = CURVES_AT_ONCE // curve_count + 1

    bounds = np.empty((len(stacks), group_count))
    for first in range(0, len(stacks), batch_size):
        batch = stacks[first : first + batch_size]
        batch_groups = (group_count * np.arange(len(batch))[:, None] + groups).ravel()
        batch_spans = np.tile(spans, (len(batch), 1))
        batch_clearances = functools.partial(_renumbered, chord_clearances, first * curve_count)
        found = _min_by_group(batch_clearances, batch.reshape(-1, 5, 3), batch_spans, batch_groups, tolerance)
        bounds[first : first + batch_size] = found.reshape(-1, group_count)
    return bounds.reshape(*leading_shape, group_count)


def _renumbered(clearances: ChordClearances, first: int, polylines: Array, rows: Indices, within: float) -> Array:
    """Call `clearances` for a batch of curves that begins with curve number `first`."""
    return clearances(polylines, rows + first, within)


def _min_by_group(
    chord_clearances: ChordClearances, curves: Array, spans: Array, groups: Indices, tolerance: float
) -> Array:
    """Return a lower bound for each group of one batch of `curves`, (P, 5, 3), by branch and bound.

    A chord is split for as long as it may hold its group's least clearance, and leaves its sign or size undecided.
    """
    lower, upper = np.full((2, groups.max(initial=-1) + 1), np.inf)
    amplitudes = harmonic_amplitude(curves)
    quadratic_bends = 2 * norm(curves[:, 2])

    rows = np.arange(len(curves))
    phases = spans
    open_curves = curves
    for level in range(MAX_LEVELS):
        if not len(rows):
            break

        widths = phases[:, 1] - phases[:, 0]
        row_groups = groups[rows]
        sag_factors = widths * widths / 8
        # However wide the chord, the harmonic part is within twice its amplitude of it.
        sags = (np.minimum(sag_factors, 2.0) * amplitudes[rows] + sag_factors * quadratic_bends[rows])[:, None]
        distance_of_interest = 1.01 * float(sags.max()) / RELATIVE_ACCURACY + tolerance
        clearances = chord_clearances(basis(phases) @ open_curves, rows, distance_of_interest)
        np.fmin.at(upper, row_groups, clearances.min(axis=1) + sags[:, 0])
        bounds = clearances - sags

        is_inaccurate = sags > np.maximum(RELATIVE_ACCURACY * np.abs(clearances), tolerance / 4)
        undecided = is_inaccurate & (bounds < upper[row_groups, None])
        if level == MAX_LEVELS - 1 or np.count_nonzero(undecided) * len(SPLITS) > MAX_CHORDS:
            undecided[:] = False
        with np.errstate(invalid="ignore"):  # the curve of an object that is not seen is NaN, and so is its bound
            np.minimum.at(lower, row_groups, np.where(undecided, np.inf, bounds).min(axis=1))

        parents, chords = undecided.nonzero()
        rows = rows[parents]
        phases = phases[parents, chords, None] + widths[parents, None] * SPLITS
        open_curves = curves[rows]
    return lower


def clearance_outside_ball(
    radii: Array | float, curves: Array, spans: Array, tolerance: float, groups: Indices | None = None
) -> Array:
    """Return lower bounds on |p(θ)| - radius, for `radii`, (..., 1). The rest is as for `min_clearance_along`."""
    radius_of_curve = np.broadcast_to(radii, curves.shape[:-2]).reshape(-1, 1)

    def chord_clearances(polylines: Array, rows: Indices, _: float) -> Array:
        return norm(nearest_on_chords(polylines)) - radius_of_curve[rows]

    return min_clearance_along(chord_clearances, curves, spans, tolerance, groups)


def clearance_inside_ball(radius: float, curves: Array, spans: Array, tolerance: float) -> Array:
    """Return lower bounds on `radius` - |p(θ)|. The rest is as for `min_clearance_along`."""

    def chord_clearances(polylines: Array, *_: object) -> Array:
        return min_of_chord_ends(radius - norm(polylines))

    return min_clearance_along(chord_clearances, curves, spans, tolerance)


def min_of_chord_ends(values: Array) -> Array:
    """Return the least of a concave function on each chord, (m, K), from its `values` at the points, (m, K + 1)."""
    return np.minimum(values[:, :-1], values[:, 1:])
