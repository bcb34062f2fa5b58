"""Curves that are known only to within an error, and the test of whether they keep a limit."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm

SPLITS = np.linspace(0.0, 1.0, 9)  # an even number of pieces, so that the error is monotonic on each
MAX_LEVELS = 10
MAX_PIECES = 8192  # beyond which what is still in doubt counts as a breach
MEASURING_LEVELS = 4  # that are spent on the depth of a breach
PRECISION = 1e-4  # the share of a depth that is worth another level
BATCH = 128  # pieces that are evaluated at once

# Maps rows (m,) and shares (m, K + 1) to lower bounds on a clearance between consecutive shares, (m, K), and its
# values at the shares, (m, K + 1). A negative clearance is a broken limit.
Clearances = Callable[[Indices, Array], tuple[Array, Array]]


class ErrorBounds(NamedTuple):
    """Bounds on errors along a share s from 0 to 1: `floor` + 4 s (1 - s) `bulge`. Each field is (n,)."""

    floor: Array
    bulge: Array

    @property
    def largest(self) -> Array:
        """The bounds at s = 1/2."""
        return self.floor + self.bulge

    def at(self, rows: Indices, shares: Array) -> Array:
        """The bounds of some `rows`, (m,), at their `shares`, (m, K)."""
        return self.floor[rows, None] + 4 * shares * (1 - shares) * self.bulge[rows, None]

    def select(self, rows: Indices) -> "ErrorBounds":
        """Some of the rows."""
        return ErrorBounds(self.floor[rows], self.bulge[rows])


@dataclass(frozen=True, eq=False)
class PolynomialArcs:
    """Curves in space over a share s from 0 to 1. Each true curve is within `error` of a polynomial.

    `coefficients` is (n, degree + 1, 3), in rising powers of s.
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
        return self._sizes @ self._powers

    @functools.cached_property
    def sag(self) -> Array:
        """How far each polynomial can be from its chord, (n,). A piece of width w has w² times this."""
        return self._sizes @ (self._powers * (self._powers - 1) / 8)

    @functools.cached_property
    def max_chord_deviation(self) -> Array:
        """How far each true curve can be from that chord, (n,)."""
        return self.sag + self.error.largest

    @functools.cached_property
    def _sizes(self) -> Array:
        return norm(self.coefficients)

    @functools.cached_property
    def _powers(self) -> Array:
        return np.arange(float(self.coefficients.shape[1]))

    def at(self, rows: Indices, shares: Array) -> Array:
        """The polynomials of some `rows`, (m,), at their `shares`, (m, K). The result is (m, K, 3)."""
        return shares[..., None] ** self._powers @ self.coefficients[rows]

    def select(self, rows: Indices) -> "PolynomialArcs":
        """Some of the curves."""
        return PolynomialArcs(self.coefficients[rows], self.error.select(rows))

    def __sub__(self, other: "PolynomialArcs") -> "PolynomialArcs":
        error = ErrorBounds(self.error.floor + other.error.floor, self.error.bulge + other.error.bulge)
        return PolynomialArcs(self.coefficients - other.coefficients, error)


class Breaches(NamedTuple):
    """The `rows` that are not shown to keep their limit.

    Where a breach is `certain`, whatever the error, its `depth` is the best estimate. Elsewhere it is the worst case.
    """

    rows: Indices
    depths: Array
    is_certain: Mask


NO_BREACHES = Breaches(np.empty(0, np.intp), np.empty(0), np.empty(0, bool))


def find_breaches(clearances: Clearances, error: ErrorBounds) -> Breaches:
    """Find the rows whose clearance may be negative somewhere, if the true one is within `error` of `clearances`.

    The range of s is split until the sign is known. A row passes only on lower bounds that cover the whole range.
    """
    count = len(error.floor)
    bound = np.full(count, np.inf)  # below the clearance less the error, on all pieces that are settled
    worst = np.full(count, np.inf)  # the least value of that which was seen
    estimate = np.full(count, np.inf)
    best = np.full(count, np.inf)  # likewise of the clearance plus the error
    rows = np.arange(count)
    shares = np.tile(SPLITS, (count, 1))
    for level in range(1, MAX_LEVELS + 1):
        if not len(rows):
            break
        lower, values = _in_batches(clearances, rows, shares)
        errors = error.at(rows, shares)
        lower = lower - np.maximum(errors[:, :-1], errors[:, 1:])
        np.fmin.at(worst, rows, (values - errors).min(axis=1))
        np.fmin.at(estimate, rows, values.min(axis=1))
        np.fmin.at(best, rows, (values + errors).min(axis=1))
        doubtful = lower < (1 + PRECISION) * np.minimum(worst[rows, None], 0.0)
        if level >= MEASURING_LEVELS:
            doubtful[worst[rows] < 0] = False
        if level == MAX_LEVELS or np.count_nonzero(doubtful) > MAX_PIECES:
            doubtful[:] = False
        settled = np.where(np.isnan(lower), -np.inf, lower)
        np.minimum.at(bound, rows, np.where(doubtful, np.inf, settled).min(axis=1))
        lines, pieces = doubtful.nonzero()
        widths = shares[lines, 1] - shares[lines, 0]
        shares = shares[lines, pieces, None] + widths[:, None] * SPLITS
        rows = rows[lines]
    broken = np.flatnonzero(bound < 0)
    certain = best[broken] < 0
    return Breaches(broken, -np.where(certain, estimate[broken], bound[broken]), certain)


def _in_batches(clearances: Clearances, rows: Indices, shares: Array) -> tuple[Array, Array]:
    parts = [clearances(rows[at : at + BATCH], shares[at : at + BATCH]) for at in range(0, len(rows), BATCH)]
    lower, values = zip(*parts, strict=True)
    return np.concatenate(lower), np.concatenate(values)


def find_breaches_along(arcs: PolynomialArcs, gaps: Callable[[Indices, Array, Array], Array]) -> Breaches:
    """Find the `arcs` that may break a limit whose clearance changes by at most one unit for each unit of space.

    `gaps(rows, first, last)` is at most the least clearance on each chord from `first` to `last`, (m, 3). On a chord
    of no length, it is the clearance. An arc whose whole chord is clear by its slack costs one such value.
    """
    whole = gaps(np.arange(len(arcs.starts)), arcs.starts, arcs.ends)
    near = np.flatnonzero(~(whole >= arcs.max_chord_deviation))
    if not len(near):
        return NO_BREACHES

    def clearances(among_near: Indices, shares: Array) -> tuple[Array, Array]:
        rows = near[among_near]
        points = arcs.at(rows, shares)
        first = np.concatenate([points[:, :-1], points], axis=1)
        last = np.concatenate([points[:, 1:], points], axis=1)
        found = gaps(np.repeat(rows, first.shape[1]), first.reshape(-1, 3), last.reshape(-1, 3))
        on_chords, at_points = np.split(found.reshape(len(rows), -1), [shares.shape[1] - 1], axis=1)
        return on_chords - arcs.sag[rows, None] * np.diff(shares) ** 2, at_points

    found = find_breaches(clearances, arcs.error.select(near))
    return found._replace(rows=near[found.rows])


def find_ball_exits(arcs: PolynomialArcs, radii: Array) -> Breaches:
    """Find the `arcs` that may go further from the origin than their `radii`, (n,)."""
    return find_breaches_along(arcs, lambda rows, first, last: radii[rows] - np.maximum(norm(first), norm(last)))


def lipschitz_lower_bounds(values: Array, slopes: Array | float, shares: Array) -> Array:
    """Return lower bounds, (m, K), on functions between the `shares` at which they have `values`, both (m, K + 1).

    Each function changes by at most its entry of `slopes`, (m, 1), over the whole range of s.
    """
    between = values[:, :-1] / 2 + values[:, 1:] / 2 - slopes * np.diff(shares) / 2
    return np.minimum(between, np.minimum(values[:, :-1], values[:, 1:]))
