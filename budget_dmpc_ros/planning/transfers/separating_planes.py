"""Measures how far apart two bodies' trajectories are, by the widest gap that a separating plane leaves."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, unit

RING_SIZE = 24  # normals that are perpendicular to the track
MAX_CUTS = 5  # bundles of one pair, or points of one limit, that are cut at a time
_TILTS = (-1.0, -0.45, 0.45, 1.0)  # rad towards the track, of further rings with half as many normals

_ANGLES = math.tau * np.arange(RING_SIZE) / RING_SIZE
RING_NORMALS = np.column_stack([np.cos(_ANGLES), np.zeros(RING_SIZE), np.sin(_ANGLES)])  # the first is radial
_TILTED_NORMALS = [math.cos(tilt) * RING_NORMALS[::2] + [0, math.sin(tilt), 0] for tilt in _TILTS]
NORMALS = np.vstack([RING_NORMALS, *_TILTED_NORMALS, [[0, 1, 0], [0, -1, 0]]])  # that are tried for every bundle


class PlaneGaps(NamedTuple):
    """The gaps that candidate planes leave between two bodies' trajectories, in k time intervals (bundles).

    A gap is in metres, and is negative where the plane does not separate the two.

    Attributes:
        rows: The numbers of those bundles, (k,).
        widths: The gap along each of the `NORMALS`, (k, normals).
        best: The widest gap that was found, (k,).
        normals: The normal that leaves it, (k, 3).
    """

    rows: Indices
    widths: Array
    best: Array
    normals: Array

    def select(self, chosen: np.ndarray) -> "PlaneGaps":
        """Return the entries that a mask or an index array chooses."""
        return PlaneGaps(*(column[chosen] for column in self))

    def narrowest(self) -> "PlaneGaps":
        """Split the entries into up to `MAX_CUTS` runs, and return the narrowest of each."""
        runs = np.array_split(np.arange(len(self.rows)), min(MAX_CUTS, len(self.rows)))
        return self.select(np.array([run[self.best[run].argmin()] for run in runs]))


class SweptBundles:
    """The positions that one body sweeps along a family of trajectories, with bounding boxes for a quick overlap test.

    Attributes:
        points: The two ends of M straight segments in each of R intervals of time (bundles), (R, 2, M, 3).
        low: The least corner of the box round the members at each end, (R, 2, 3).
        high: The greatest corner.
    """

    def __init__(self, points: Array) -> None:
        self.points = points
        self.low = points.min(axis=2)
        self.high = points.max(axis=2)

    def rows_near(self, other: "SweptBundles", distance: float) -> Indices:
        """Return the bundles in which no axis-aligned plane separates the two bodies by `distance`."""
        above = self.low - other.high
        below = other.low - self.high
        gaps = np.maximum(np.minimum(above[:, 0], above[:, 1]), np.minimum(below[:, 0], below[:, 1]))
        widest = np.maximum(np.maximum(gaps[:, 0], gaps[:, 1]), gaps[:, 2])
        return np.flatnonzero(widest < distance)

    def widths_along(self, other: "SweptBundles", rows: Indices, normals: Array) -> Array:
        """Return the gap of each bundle in `rows` along its own normal, (k, 3), which points towards this body."""
        directions = normals[:, None, None]
        own_least = dot(self.points[rows], directions).min(axis=2)
        other_most = dot(other.points[rows], directions).max(axis=2)
        return (own_least - other_most).min(axis=1)

    def plane_gaps(self, other: "SweptBundles", rows: Indices) -> PlaneGaps:
        """Return the gaps of the bundles in `rows`, along the `NORMALS` and along the line of closest approach."""
        own_points = self.points[rows]
        other_points = other.points[rows]
        widths = (_projections(own_points).min(axis=0) - _projections(other_points).max(axis=0)).min(axis=0)
        best_fixed = widths.max(axis=1)

        # The closest approach of the bundles' centres.
        first, last = (own_points.mean(axis=2) - other_points.mean(axis=2)).swapaxes(0, 1)
        chord = last - first
        share = np.clip(-dot(first, chord) / (dot(chord, chord) + 1e-18), 0, 1)
        direct = unit(first + share[:, None] * chord)
        direct_widths = self.widths_along(other, rows, direct)

        normals = np.where((direct_widths > best_fixed)[:, None], direct, NORMALS[widths.argmax(axis=1)])
        return PlaneGaps(rows, widths, np.maximum(direct_widths, best_fixed), normals)


def _projections(points: Array) -> Array:
    """Project `points`, (k, 2, M, 3), on each of the `NORMALS`, giving (M, 2, k, normals)."""
    return (points.swapaxes(0, 2).reshape(-1, 3) @ NORMALS.T).reshape(*points.shape[2::-1], -1)
