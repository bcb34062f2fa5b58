"""A search for the pairs of points that are near each other, which does not try every pair of a large set."""

import functools

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm

FEW = 48  # up to this many points, trying every pair is quicker than building a k-d tree


def near_pairs(points: Array, within: float) -> tuple[Indices, Indices]:
    """Return the pairs of `points`, (N, 3), that are at most `within` apart.

    Returns:
        The indices i and j of the pairs, with i < j, in lexical order. A point that is not finite is in no pair.
    """
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    if len(finite) <= FEW:
        first, second = _every_pair(len(finite))
    else:
        first, second = _pairs_within_cube(points[finite], within)

    first = finite[first]
    second = finite[second]
    is_near = norm(points[first] - points[second]) <= within
    return first[is_near], second[is_near]


@functools.lru_cache(maxsize=4)
def _every_pair(count: int) -> tuple[Indices, Indices]:
    return np.triu_indices(count, 1)


def _pairs_within_cube(points: Array, within: float) -> tuple[Indices, Indices]:
    """Return the pairs that are at most `within` apart along every axis, in lexical order."""
    from scipy.spatial import cKDTree  # slow to import, and most fleets are small

    first, second = cKDTree(points).query_pairs(within, p=np.inf, output_type="ndarray").T
    order = np.lexsort((second, first))
    return first[order], second[order]
