"""Curves c + dθ + qθ² + a cos θ + b sin θ, as (..., 5, 3) coefficients, and proved bounds on anything along them."""

import functools
from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, nearest_on_chords, norm

RELATIVE_ACCURACY = 0.2  # of its own size to which a value is found; its sign is found to the tolerance
SPLITS = np.linspace(0.0, 1.0, 9)
MOST_LEVELS, MOST_CHORDS = 10, 400_000  # beyond which a bound stays as loose as it is
MOST_CURVES = 2000  # that share those chords
# The least of a function along each chord of some polylines, (m, K + 1, 3), which are of the curves of those numbers.
# It must change by at most a metre for each metre. It may be given as less, and as no more than the last argument.
ChordClearances = Callable[[Array, Indices, float], Array]


def basis(phases: Array) -> Array:
    """What the coefficients multiply, (..., 5)."""
    terms = np.empty((*np.shape(phases), 5))
    terms[..., 0], terms[..., 1], terms[..., 2] = 1.0, phases, phases * phases
    terms[..., 3], terms[..., 4] = np.cos(phases), np.sin(phases)
    return terms


def derivative(curves: Array) -> Array:
    """Their derivatives by θ."""
    return curves[..., [1, 2, 2, 4, 3], :] * np.array([1.0, 2.0, 0.0, 1.0, -1.0])[:, None]


def second_derivative_bound(curves: Array) -> Array:
    """Return a bound on the length of each curve's second derivative by θ, (...,)."""
    swing = np.sqrt(dot(curves[..., 3:, :], curves[..., 3:, :]).sum(axis=-1))
    return swing + 2 * norm(curves[..., 2, :])


def _min_by_group(gaps: ChordClearances, curves: Array, spans: Array, groups: Indices, tolerance: float) -> Array:
    """For each of the `groups`, 0, 1, ..., a value that the `gaps` are never below along its `curves`, (P, 5, 3).

    Each curve runs between its two `spans`. Over a width w it is within w² |p″| / 8 of its chord, so a chord's gap less
    that is a bound. Chords are split for as long as they may hold the least, and leave its sign or its size in doubt.
    """
    lower, upper = np.full((2, groups.max(initial=-1) + 1), np.inf)
    swing, bow = np.sqrt(dot(curves[:, 3:], curves[:, 3:]).sum(axis=1)), 2 * norm(curves[:, 2])
    rows, phases, chosen = np.arange(len(curves)), spans, curves
    for level in range(MOST_LEVELS):
        if not len(rows):
            break
        widths, own = phases[:, 1] - phases[:, 0], groups[rows]
        bends = widths * widths / 8
        sags = (np.minimum(bends, 2.0) * swing[rows] + bends * bow[rows])[:, None]
        found = gaps(basis(phases) @ chosen, rows, 1.01 * float(sags.max()) / RELATIVE_ACCURACY + tolerance)
        np.fmin.at(upper, own, found.min(axis=1) + sags[:, 0])
        bounds = found - sags
        doubtful = (sags > np.maximum(RELATIVE_ACCURACY * np.abs(found), tolerance / 4)) & (bounds < upper[own, None])
        if level == MOST_LEVELS - 1 or np.count_nonzero(doubtful) * len(SPLITS) > MOST_CHORDS:
            doubtful[:] = False
        with np.errstate(invalid="ignore"):  # the curve of an object that is not seen is NaN, and so is its bound
            np.minimum.at(lower, own, np.where(doubtful, np.inf, bounds).min(axis=1))
        lines, chords = doubtful.nonzero()
        rows, phases = rows[lines], phases[lines, chords, None] + widths[lines, None] * SPLITS
        chosen = curves[rows]
    return lower


def min_clearance_along(
    gaps: ChordClearances, curves: Array, spans: Array, tolerance: float, groups: Indices | None = None
) -> Array:
    """`least` for stacks of P curves, (..., P, 5, 3), with the same `spans` and `groups`; by default one each."""
    *shape, count, _, _ = curves.shape
    groups = np.arange(count) if groups is None else groups
    stacks, size, most = curves.reshape(-1, count, 5, 3), int(groups.max()) + 1, MOST_CURVES // count + 1
    found = np.empty((len(stacks), size))
    for first in range(0, len(stacks), most):
        some = stacks[first : first + most]
        everyone = (size * np.arange(len(some))[:, None] + groups).ravel()
        own = functools.partial(_renumbered, gaps, first * count)
        bounds = _min_by_group(own, some.reshape(-1, 5, 3), np.tile(spans, (len(some), 1)), everyone, tolerance)
        found[first : first + most] = bounds.reshape(-1, size)
    return found.reshape(*shape, size)


def _renumbered(gaps: ChordClearances, first: int, lines: Array, rows: Indices, most: float) -> Array:
    return gaps(lines, rows + first, most)


def clearance_outside_ball(
    limits: Array | float, curves: Array, spans: Array, tolerance: float, groups: Indices | None = None
) -> Array:
    """How far stacks of `curves` stay beyond `limits`, (..., 1), of the origin."""
    each = np.broadcast_to(limits, curves.shape[:-2]).reshape(-1, 1)
    return min_clearance_along(
        lambda lines, rows, _: norm(nearest_on_chords(lines)) - each[rows], curves, spans, tolerance, groups
    )


def clearance_inside_ball(limit: float, curves: Array, spans: Array, tolerance: float) -> Array:
    """How far they stay within a `limit` of the origin."""
    return min_clearance_along(lambda lines, *_: min_of_chord_ends(limit - norm(lines)), curves, spans, tolerance)


def min_of_chord_ends(values: Array) -> Array:
    """The least along each chord of a concave function, from its `values` at a polyline's points."""
    return np.minimum(values[:, :-1], values[:, 1:])
