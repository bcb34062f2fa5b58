"""Lays a roadmap over a space: a lattice whose nodes are eased into free space, and more of them in narrow gaps."""

import itertools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.planning.routes.roadmap import CRAMPED, Roadmap
from budget_dmpc_ros.planning.routes.sliced_search import Search

BERTH = 0.3  # spacings that nodes keep from keep-outs, where there is room
TIE = 1.55  # spacings within which two nodes are tied: a lattice's face diagonals, and not its longer ones
REFINEMENTS = 4  # halvings of the spacing with which gaps are looked for
MOST_SEEDS = 60_000
_EFFORT = 2e-6  # s for each point


class Extent(NamedTuple):
    """A box from `low` to `high` that is to have at `most` so many nodes, no `finer` than that."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    finer: float
    most: int


def extent_of(space: FreeSpace, places: Array, *, unit: float, planar: bool, most: int) -> Extent:
    """Round the `places` and the keep-outs, with room to pass for agents that keep `unit` apart."""
    low, high = space.bounds
    corners = np.vstack([places, *(side[np.isfinite(side[:, 0])] for side in (low, high))])
    room = 2 * unit + 0.05 * np.ptp(corners[:, : 2 if planar else 3], axis=0).max()
    low, high = corners.min(axis=0) - room, corners.max(axis=0) + room
    if box := space.box:
        inner = box.half_widths - np.minimum(0.01 * unit, box.half_widths)
        low, high = (np.clip(side, box.centre - inner, box.centre + inner) for side in (low, high))
    if planar:
        low[2] = high[2] = places[0, 2]
    return Extent(tuple(low.tolist()), tuple(high.tolist()), 0.4 * unit, most)


def survey(space: FreeSpace, extent: Extent, trips: Array) -> Search[Roadmap]:
    """Narrow gaps are looked for while some of the `trips`, (n, 2, 3), or some part of the space has no way."""
    low, high, spacing = np.array(extent.low), np.array(extent.high), extent.finer
    while (counts := np.ceil((high - low) / spacing).astype(int) + 1).prod(dtype=float) > extent.most:
        spacing *= 1.05
    seeds = np.stack(np.meshgrid(*map(np.linspace, low, high, counts), indexing="ij"), axis=-1).reshape(-1, 3)
    surveyor = _Surveyor(space, low, high, spacing)
    points = surveyor.eased(seeds)[0]
    yield _EFFORT * len(seeds)
    roadmap = surveyor.roadmap(points)
    yield 4 * roadmap.effort
    for level in range(1, REFINEMENTS + 1) if space.keep_outs else ():
        if (level > 2 or not roadmap.regions.any()) and all(roadmap.connects(*trip) for trip in trips):
            break
        seeds = surveyor.split(seeds, spacing / 2**level)
        found, pinched = surveyor.eased(seeds)
        if pinched.any():
            points = np.vstack([points, found[pinched]])
            roadmap = surveyor.roadmap(points)
        yield _EFFORT * len(seeds) + 4 * roadmap.effort
    return roadmap


def _stages(points: Array) -> Array:
    return np.stack([points, points], axis=1)


class _Surveyor:
    def __init__(self, space: FreeSpace, low: Array, high: Array, spacing: float) -> None:
        self._space, self._low, self._high, self._spacing, self._berth = space, low, high, spacing, BERTH * spacing

    def _contacts(self, points: Array, within: float) -> tuple[Indices, Array, Array]:
        found = [
            (near.paths, near.gaps, near.normals) for _, near in self._space.nearby_stages(_stages(points), within)
        ]
        rows, gaps, normals = map(
            np.concatenate, zip((np.empty(0, np.intp), np.empty(0), np.empty((0, 3))), *found, strict=True)
        )
        return rows, gaps, normals * (self._high > self._low)

    def eased(self, seeds: Array) -> tuple[Array, Mask]:
        """Those that are free once they have been moved out to the berth, or to the middle of a narrower gap.

        Also returns which are in such a gap.
        """
        points, moving = seeds.copy(), np.arange(len(seeds))
        pinched = np.zeros(len(seeds), dtype=bool)
        for _ in range(3):
            rows, gaps, normals = self._contacts(points[moving], self._berth)
            lack = self._berth - gaps
            pushes, lengths = np.zeros((len(moving), 3)), np.bincount(rows, lack, len(moving))
            np.add.at(pushes, rows, lack[:, None] * normals)
            counts = np.bincount(rows, minlength=len(moving))
            wanted = points[moving] + pushes / np.maximum(counts, 1)[:, None]
            points[moving] = np.clip(wanted, self._low, self._high)
            pinched[moving] = (norm(pushes) < 0.5 * lengths) | (points[moving] != wanted).any(axis=1)
            moving = moving[(counts > 0) & (norm(points[moving] - seeds[moving]) < self._spacing)]
        free = (norm(points - seeds) < self._spacing) & (self._space.clearance(_stages(points), 1e-9) > 0)
        return points[free], pinched[free]

    def split(self, seeds: Array, step: float) -> Array:
        """The centres of the halves, `step` wide, of those cells round `seeds` that two surfaces pass through."""
        free = self._high > self._low
        rows, gaps, _ = self._contacts(seeds, reach := step * float(np.sqrt(free.sum())))
        walls = (((seeds - self._low < reach) | (self._high - seeds < reach)) & free).any(axis=1)
        surfaces, buried = (np.bincount(rows, weights, len(seeds)) for weights in (None, gaps < -reach))
        cells = seeds[(surfaces + walls > 1) & (buried == 0)]
        offsets = np.array(list(itertools.product(*([-0.5, 0.5] if axis else [0.0] for axis in free))))
        cells = cells[:: len(cells) * len(offsets) // MOST_SEEDS + 1]
        return np.clip((cells[:, None] + step * offsets).reshape(-1, 3), self._low, self._high)

    def roadmap(self, points: Array) -> Roadmap:
        from scipy.spatial import cKDTree  # slow to import, and a world without keep-outs seldom needs it

        space, spacing = self._space, self._spacing
        clearance = space.clearance(_stages(points), spacing)
        order = np.argsort(-clearance, kind="stable")  # of several in one place, the freest stays
        kept = np.sort(order[np.unique(np.rint(points[order] * (3 / spacing)), axis=0, return_index=True)[1]])
        points, clearance = points[kept], clearance[kept]
        pairs = cKDTree(points).query_pairs(TIE * spacing, output_type="ndarray").astype(np.intp)
        doubtful = np.flatnonzero(clearance[pairs].sum(axis=1) < norm(points[pairs[:, 0]] - points[pairs[:, 1]]))
        blocked = doubtful[space.clearance(points[pairs[doubtful]]) < 0]
        tolls = 1 + CRAMPED * np.maximum(1 - clearance / (2 * self._berth), 0.0)
        return Roadmap(space, spacing, self._berth, points, tolls, np.delete(pairs, blocked, axis=0).T)
