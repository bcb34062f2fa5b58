"""Tests of whether a curve keeps a limit, when the curve is known only to within an error.

A true path through one sample is approximated by a polynomial in s, the share of the sample from 0 to 1, with a bound
on the error. The *clearance* is what the path has to spare on a limit, and a negative clearance is a *breach*.

The test is a branch and bound on s. It splits the range of s until the sign of the least clearance is known. A curve
passes only on lower bounds that cover the whole range, so whatever stays undecided counts as a breach.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm

SPLITS = np.linspace(0.0, 1.0, 9)  # an even number of pieces, so that the error is monotonic on each
MAX_LEVELS = 10  # of splitting
MAX_PIECES = 8192  # at one level, beyond which the undecided pieces count as breaches
MEASURING_LEVELS = 4  # levels that are spent on the depth of a breach that is already known
DEPTH_ACCURACY = 1e-4  # the share of a depth that is worth another level
BATCH_SIZE = 128  # pieces that are evaluated at once

# A function of curve numbers, (m,), and shares, (m, K + 1). It returns lower bounds on the clearance between
# consecutive shares, (m, K), and the clearance at the shares, (m, K + 1).
Clearances = Callable[[Indices, Array], tuple[Array, Array]]


class ErrorBounds(NamedTuple):
    """Bounds on the errors of n approximate curves, each floor + 4 s (1 - s) bulge as s runs from 0 to 1 along it.

    Attributes:
        floor: The bounds at both ends, (n,).
        bulge: What is added to them at s = 1/2, (n,).
    """

    floor: Array
    bulge: Array

    @property
    def largest(self) -> Array:
        """The bounds at s = 1/2, (n,)."""
        return self.floor + self.bulge

    def at(self, rows: Indices, shares: Array) -> Array:
        """Return the bounds, (m, K), of the curves numbered `rows`, (m,), each at its own `shares`, (m, K)."""
        return self.floor[rows, None] + 4 * shares * (1 - shares) * self.bulge[rows, None]

    def select(self, rows: Indices) -> "ErrorBounds":
        """Return the bounds of some of the curves."""
        return ErrorBounds(self.floor[rows], self.bulge[rows])


@dataclass(frozen=True, eq=False)
class PolynomialArcs:
    """A batch of n curves in space, each given as a polynomial in s from 0 to 1 and a bound on its error.

    Attributes:
        coefficients: (n, degree + 1, 3), in rising powers of s.
        error: How far each true curve can be from its polynomial.
    """

    coefficients: Array
    error: ErrorBounds

    @property
    def starts(self) -> Array:
        """The polynomials at s = 0, (n, 3)."""
        return self.coefficients[:, 0]

    @functools.cached_property
    def ends(self) -> Array:
        """The polynomials at s = 1, (n, 3)."""
        return self.coefficients.sum(axis=1)

    @functools.cached_property
    def length_bound(self) -> Array:
        """A bound on each polynomial's derivative by s, and so on its length, (n,)."""
        return self._coefficient_norms @ self._powers

    @functools.cached_property
    def sag(self) -> Array:
        """How far each polynomial can be from its chord, (n,). A piece of width w has w² times this sag."""
        return self._coefficient_norms @ (self._powers * (self._powers - 1) / 8)

    @functools.cached_property
    def max_chord_deviation(self) -> Array:
        """How far each true curve can be from its polynomial's chord, (n,)."""
        return self.sag + self.error.largest

    @functools.cached_property
    def _coefficient_norms(self) -> Array:
        return norm(self.coefficients)

    @functools.cached_property
    def _powers(self) -> Array:
        return np.arange(float(self.coefficients.shape[1]))

    def at(self, rows: Indices, shares: Array) -> Array:
        """Return the points, (m, K, 3), of the polynomials numbered `rows`, (m,), each at its own `shares`, (m, K)."""
        return shares[..., None] ** self._powers @ self.coefficients[rows]

    def select(self, rows: Indices) -> "PolynomialArcs":
        """Return some of the curves."""
        return PolynomialArcs(self.coefficients[rows], self.error.select(rows))

    def __sub__(self, other: "PolynomialArcs") -> "PolynomialArcs":
        """Return the offsets between two batches of curves. Their errors add."""
        error = ErrorBounds(self.error.floor + other.error.floor, self.error.bulge + other.error.bulge)
        return PolynomialArcs(self.coefficients - other.coefficients, error)


class Breaches(NamedTuple):
    """The curves of a batch that could not be shown to keep their limit.

    Attributes:
        rows: The numbers of those curves, (m,).
        depths: How far each is beyond its limit, (m,): the best estimate if it is certain, and else the worst case.
        is_certain: Whether each breaks its limit whatever its error is, (m,).
    """

    rows: Indices
    depths: Array
    is_certain: Mask


NO_BREACHES = Breaches(np.empty(0, np.intp), np.empty(0), np.empty(0, bool))


def find_breaches(clearances: Clearances, error: ErrorBounds) -> Breaches:
    """Return the curves whose true clearance may be negative at some s.

    Args:
        clearances: The clearance of the approximate curves.
        error: How far each true clearance can be from that one.
    """
    count = len(error.floor)
    proved = np.full(count, np.inf)  # a lower bound on the true clearance, over all the pieces that are decided
    # The least values that were seen of the clearance less the error, the clearance, and the clearance plus the error.
    pessimistic = np.full(count, np.inf)
    estimate = np.full(count, np.inf)
    optimistic = np.full(count, np.inf)

    rows = np.arange(count)
    shares = np.tile(SPLITS, (count, 1))
    for level in range(1, MAX_LEVELS + 1):
        if not len(rows):
            break

        lower, values = _evaluate_in_batches(clearances, rows, shares)
        errors = error.at(rows, shares)
        lower = lower - np.maximum(errors[:, :-1], errors[:, 1:])
        np.fmin.at(pessimistic, rows, (values - errors).min(axis=1))
        np.fmin.at(estimate, rows, values.min(axis=1))
        np.fmin.at(optimistic, rows, (values + errors).min(axis=1))

        undecided = lower < (1 + DEPTH_ACCURACY) * np.minimum(pessimistic[rows, None], 0.0)
        if level >= MEASURING_LEVELS:
            undecided[pessimistic[rows] < 0] = False
        if level == MAX_LEVELS or np.count_nonzero(undecided) > MAX_PIECES:
            undecided[:] = False
        lower = np.where(np.isnan(lower), -np.inf, lower)
        np.minimum.at(proved, rows, np.where(undecided, np.inf, lower).min(axis=1))

        parents, pieces = undecided.nonzero()
        widths = shares[parents, 1] - shares[parents, 0]
        shares = shares[parents, pieces, None] + widths[:, None] * SPLITS
        rows = rows[parents]

    broken = np.flatnonzero(proved < 0)
    is_certain = optimistic[broken] < 0
    depths = -np.where(is_certain, estimate[broken], proved[broken])
    return Breaches(broken, depths, is_certain)


def _evaluate_in_batches(clearances: Clearances, rows: Indices, shares: Array) -> tuple[Array, Array]:
    """Call `clearances` on a few rows at a time, which bounds the memory."""
    starts = range(0, len(rows), BATCH_SIZE)
    parts = [clearances(rows[start : start + BATCH_SIZE], shares[start : start + BATCH_SIZE]) for start in starts]
    lower, values = zip(*parts, strict=True)
    return np.concatenate(lower), np.concatenate(values)


def find_breaches_along(arcs: PolynomialArcs, chord_clearance: Callable[[Indices, Array, Array], Array]) -> Breaches:
    """Return the curves that may break a limit whose clearance is 1-Lipschitz in the curve's point.

    A curve whose whole chord is clear by its `max_chord_deviation` costs only one value of `chord_clearance`.

    Args:
        arcs: The curves.
        chord_clearance: A function of curve numbers, (m,), and the first and last points of chords, each (m, 3). It
            returns a lower bound on the clearance along each chord, which is exact for a chord of no length.
    """
    whole_chords = chord_clearance(np.arange(len(arcs.starts)), arcs.starts, arcs.ends)
    near = np.flatnonzero(~(whole_chords >= arcs.max_chord_deviation))  # NaN counts as near
    if not len(near):
        return NO_BREACHES

    def clearances(among_near: Indices, shares: Array) -> tuple[Array, Array]:
        rows = near[among_near]
        points = arcs.at(rows, shares)

        # One call serves the K chords and then the K + 1 points, as chords of no length.
        first = np.concatenate([points[:, :-1], points], axis=1)
        last = np.concatenate([points[:, 1:], points], axis=1)
        values = chord_clearance(np.repeat(rows, first.shape[1]), first.reshape(-1, 3), last.reshape(-1, 3))
        on_chords, at_points = np.split(values.reshape(len(rows), -1), [shares.shape[1] - 1], axis=1)

        sags = arcs.sag[rows, None] * np.diff(shares) ** 2
        return on_chords - sags, at_points

    found = find_breaches(clearances, arcs.error.select(near))
    return found._replace(rows=near[found.rows])


def find_ball_exits(arcs: PolynomialArcs, radii: Array) -> Breaches:
    """Return the curves that may go further from the origin than their `radii`, (n,)."""

    def chord_clearance(rows: Indices, first: Array, last: Array) -> Array:
        return radii[rows] - np.maximum(norm(first), norm(last))

    return find_breaches_along(arcs, chord_clearance)


def lipschitz_lower_bounds(values: Array, slopes: Array | float, shares: Array) -> Array:
    """Return lower bounds, (m, K), on m Lipschitz functions of s between the points at which they are known.

    Args:
        values: The functions' values, (m, K + 1).
        slopes: The most that each function changes over the whole range of s, (m, 1).
        shares: Where they have those values, (m, K + 1).
    """
    between = values[:, :-1] / 2 + values[:, 1:] / 2 - slopes * np.diff(shares) / 2
    at_ends = np.minimum(values[:, :-1], values[:, 1:])
    return np.minimum(between, at_ends)
