"""Keeps two bodies' futures apart, by cuts whose planes agree with each other.

Along the track a pair's offset changes with every burn, so planes across it would only chase a conflict about. Radial
and cross-track planes do not, and a *lane* chooses one for each phase: above, beside, or round on a helix.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, unit

AROUND = 24  # normals across the track
MOST_CUTS = 5  # bundles of one pair that are cut at a time
SLACK = 0.3  # the share of the room that a route may lack, so that cuts converge
_ANGLES = math.tau * np.arange(AROUND) / AROUND
_ACROSS = np.column_stack([np.cos(_ANGLES), np.zeros(AROUND), np.sin(_ANGLES)])
_TILTED = [math.cos(tilt) * _ACROSS[::2] + [0, math.sin(tilt), 0] for tilt in (-1.0, -0.45, 0.45, 1.0)]
NORMALS = np.vstack([_ACROSS, *_TILTED, [[0, 1, 0], [0, -1, 0]]])
# Turns in an orbit, and the first normal. One that does not turn is nearly radial, since no orbit stays to one side.
LANES = np.array([*itertools.product([0], (0, 12, 2, 10, 14, 22)), *itertools.product((1, -1), range(0, AROUND, 2))])


class PlaneGaps(NamedTuple):
    """For some `rows` of bundles, the `widths` that each of the `NORMALS` leaves, and the best of all `normals`."""

    rows: Indices
    widths: Array
    best: Array
    normals: Array

    def where(self, chosen: np.ndarray) -> "PlaneGaps":
        """Some of the rows."""
        return PlaneGaps(*(column[chosen] for column in self))


class SweptBundles:
    """The `points` of some futures, (R, 2, M, 3), and the boxes round them."""

    def __init__(self, points: Array) -> None:
        self.points, self.low, self.high = points, points.min(axis=2), points.max(axis=2)

    def near(self, other: "SweptBundles", distance: float) -> Indices:
        """The bundles that no plane along the axes parts by that `distance`."""
        over, under = (np.minimum(gap[:, 0], gap[:, 1]) for gap in (self.low - other.high, other.low - self.high))
        gaps = np.maximum(over, under)
        return np.flatnonzero(np.maximum(np.maximum(gaps[:, 0], gaps[:, 1]), gaps[:, 2]) < distance)

    def widths(self, other: "SweptBundles", rows: Indices, normals: Array) -> Array:
        """What each of those `rows` leaves along its one of the `normals`."""
        along = normals[:, None, None]
        return (dot(self.points[rows], along).min(axis=2) - dot(other.points[rows], along).max(axis=2)).min(axis=1)

    def gaps(self, other: "SweptBundles", rows: Indices) -> PlaneGaps:
        """Besides the `NORMALS`, that to the nearest point between the bundles' centres is tried."""
        own, theirs = self.points[rows], other.points[rows]
        widths = (_heights(own).min(axis=0) - _heights(theirs).max(axis=0)).min(axis=0)
        first, last = (own.mean(axis=2) - theirs.mean(axis=2)).swapaxes(0, 1)
        chord = last - first
        direct = unit(first + np.clip(-dot(first, chord) / (dot(chord, chord) + 1e-18), 0, 1)[:, None] * chord)
        width, best = self.widths(other, rows, direct), widths.max(axis=1)
        normals = np.where((width > best)[:, None], direct, NORMALS[widths.argmax(axis=1)])
        return PlaneGaps(rows, widths, np.maximum(width, best), normals)


def _heights(points: Array) -> Array:
    """(M, 2, rows, normals)."""
    return (points.swapaxes(0, 2).reshape(-1, 3) @ NORMALS.T).reshape(*points.shape[2::-1], -1)


def worst(gaps: PlaneGaps) -> PlaneGaps:
    """The narrowest in each of a few runs of the rows."""
    runs = np.array_split(np.arange(len(gaps.rows)), min(MOST_CUTS, len(gaps.rows)))
    return gaps.where(np.array([run[gaps.best[run].argmin()] for run in runs]))


def _across(lanes: Indices, phases: Array) -> Indices:
    return np.rint(lanes[..., :1] * phases * (AROUND / math.tau) + lanes[..., 1:]).astype(np.intp) % AROUND


def lacks(gaps: PlaneGaps, phases: Array, distance: float) -> Array:
    """How far the bundles at those `phases` are from keeping a `distance` in each of the `LANES`."""
    short = np.maximum(distance - gaps.widths[np.arange(len(phases)), _across(LANES, phases)], 0.0)
    return short.max(axis=1) + short.mean(axis=1)


def in_lane(lane: Indices, phases: Array) -> Array:
    """Its normals at those `phases`."""
    return _ACROSS[_across(lane, phases)]
