"""The pairs among many points that are near each other, without trying every pair."""

import functools

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm

FEW = 48  # points, all of whose pairs are quicker to try than to sort out


def near_pairs(points: Array, within: float) -> tuple[Indices, Indices]:
    """The pairs of `points`, (N, 3), that are at most `within` apart, in order. One that is not finite is in none."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    first, second = _every_pair(len(known)) if len(known) <= FEW else _within_a_cube(points[known], within)
    first, second = known[first], known[second]
    near = norm(points[first] - points[second]) <= within
    return first[near], second[near]


@functools.lru_cache(maxsize=4)
def _every_pair(count: int) -> tuple[Indices, Indices]:
    return np.triu_indices(count, 1)


def _within_a_cube(points: Array, within: float) -> tuple[Indices, Indices]:
    """Those that are so near along every axis."""
    from scipy.spatial import cKDTree  # slow to import, and most fleets are few

    first, second = cKDTree(points).query_pairs(within, p=np.inf, output_type="ndarray").T
    order = np.lexsort((second, first))
    return first[order], second[order]
