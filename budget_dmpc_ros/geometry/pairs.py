"""The pairs among many points that are near each other, in a time that grows only as fast as their number."""

import functools
import itertools

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm

FEW = 48  # points, all of whose pairs are quicker to try than to sort out
_CELLS = 2**20  # along an axis, so that three such numbers fit in one
_STRIDES = np.array([_CELLS**2, _CELLS, 1])
_AHEAD = [step for step in (np.array([*itertools.product((-1, 0, 1), repeat=3)]) @ _STRIDES).tolist() if step >= 0]


def near_pairs(points: Array, within: float) -> tuple[Indices, Indices]:
    """The pairs of `points`, (N, 3), that are at most `within` apart, in order. One that is not finite is in none."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    first, second = _every_pair(len(known)) if len(known) <= FEW else _in_touching_cells(points[known], within)
    first, second = known[first], known[second]
    near = norm(points[first] - points[second]) <= within
    return first[near], second[near]


@functools.lru_cache(maxsize=4)
def _every_pair(count: int) -> tuple[Indices, Indices]:
    return np.triu_indices(count, 1)


def _in_touching_cells(points: Array, within: float) -> tuple[Indices, Indices]:
    """Of a grid whose cells are wider than that."""
    offsets = points - points.min(axis=0)
    width = 1.001 * max(within, offsets.max() / (_CELLS - 4), 1e-300)
    if not np.isfinite(width):
        return np.triu_indices(len(points), 1)
    cells = (offsets / width + 1).astype(np.int64) @ _STRIDES
    order = np.argsort(cells, kind="stable")
    cells, places, pairs = cells[order], np.arange(len(points)), []
    for step in _AHEAD:
        begins = np.searchsorted(cells, cells + step, "left") if step else places + 1
        counts = np.searchsorted(cells, cells + step, "right") - begins
        others = np.arange(counts.sum()) + np.repeat(begins - (np.cumsum(counts) - counts), counts)
        pairs.append(np.sort([np.repeat(order, counts), order[others]], axis=0))
    first, second = np.concatenate(pairs, axis=1)
    order = np.lexsort((second, first))
    return first[order], second[order]
