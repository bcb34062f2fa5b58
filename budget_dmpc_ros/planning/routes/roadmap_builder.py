"""Builds a roadmap of a free space from a lattice.

Each lattice point is *retracted*: pushed away from the keep-outs near it. Where that leaves the roadmap disconnected,
the cells between two surfaces are subdivided, and the points that end up in narrow passages are added.
"""

import itertools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.planning.routes.roadmap import Roadmap
from budget_dmpc_ros.planning.routes.sliced_search import Search

PREFERRED_CLEARANCE = 0.3  # spacings that nodes keep from keep-outs, where they can
PROXIMITY_COST = 0.6  # the extra cost of a metre at a node that touches a keep-out
EDGE_RADIUS = 1.55  # spacings within which two nodes are joined: a lattice's face diagonals, and not its longer ones
REFINEMENTS = 4  # halvings of the spacing with which narrow passages are looked for
COMPONENT_REFINEMENTS = 2  # of them that are made merely because the roadmap is in several parts
MAX_SEEDS = 60_000  # points that one refinement tries
RETRACTION_STEPS = 3  # times that a point is pushed away from the keep-outs near it
MERGE_CELLS = 3  # cells in one spacing. Nodes that share a cell are merged
MIN_SPACING = 0.4  # separations
SPACING_GROWTH = 1.05  # by which the spacing is widened until the lattice has few enough nodes
# The lattice extends beyond all that matters by so many separations, plus this share of its size.
BORDER_SEPARATIONS = 2
BORDER_SHARE = 0.05
WALL_INSET = 0.01  # separations by which the lattice stays inside the world's box
POINT_EFFORT = 2e-6  # s for each point that is retracted


class LatticeExtent(NamedTuple):
    """The box that a roadmap's lattice is to cover, with the limits on how fine the lattice may be.

    Attributes:
        low: The box's least x, y and z, m.
        high: Its greatest.
        min_spacing: The least distance between lattice points, m.
        max_nodes: The most lattice points.
    """

    low: tuple[float, ...]
    high: tuple[float, ...]
    min_spacing: float
    max_nodes: int


def lattice_extent(
    space: FreeSpace, positions: Array, *, separation: float, planar: bool, max_nodes: int
) -> LatticeExtent:
    """Return a box round `positions`, (k, 3), and the keep-outs, in which agents `separation` apart can pass them."""
    lows, highs = space.bounds
    corners = np.vstack([positions, lows[np.isfinite(lows[:, 0])], highs[np.isfinite(highs[:, 0])]])
    axes = 2 if planar else 3
    border = BORDER_SEPARATIONS * separation + BORDER_SHARE * np.ptp(corners[:, :axes], axis=0).max()
    low = corners.min(axis=0) - border
    high = corners.max(axis=0) + border

    if box := space.box:
        half_widths = box.half_widths - np.minimum(WALL_INSET * separation, box.half_widths)
        low = np.clip(low, box.centre - half_widths, box.centre + half_widths)
        high = np.clip(high, box.centre - half_widths, box.centre + half_widths)
    if planar:
        low[2] = positions[0, 2]
        high[2] = positions[0, 2]
    return LatticeExtent(tuple(low.tolist()), tuple(high.tolist()), MIN_SPACING * separation, max_nodes)


def build_roadmap(space: FreeSpace, extent: LatticeExtent, trips: Array) -> Search[Roadmap]:
    """Return a roadmap of `space`.

    Narrow passages are looked for while some trip has no path, or at first while the roadmap is in several parts.

    Args:
        space: The free space.
        extent: The part of it to cover.
        trips: The start and goal of each trip that is known to be wanted, (k, 2, 3).
    """
    low = np.array(extent.low)
    high = np.array(extent.high)
    seeds, spacing = _lattice(low, high, extent)
    builder = _RoadmapBuilder(space, low, high, spacing)

    points, _ = builder.retract(seeds)
    yield POINT_EFFORT * len(seeds)
    roadmap = builder.connect(points)
    yield 4 * roadmap.effort
    if not space.keep_outs:
        return roadmap

    for level in range(1, REFINEMENTS + 1):
        has_parts_to_join = level <= COMPONENT_REFINEMENTS and roadmap.components.any()
        if not has_parts_to_join and all(roadmap.connects(*trip) for trip in trips):
            break
        seeds = builder.subdivide(seeds, spacing / 2**level)
        found, in_passage = builder.retract(seeds)
        if in_passage.any():
            points = np.vstack([points, found[in_passage]])
            roadmap = builder.connect(points)
        yield POINT_EFFORT * len(seeds) + 4 * roadmap.effort
    return roadmap


def _lattice(low: Array, high: Array, extent: LatticeExtent) -> tuple[Array, float]:
    """Return the points, (n, 3), and the spacing of the finest lattice that the extent allows."""
    spacing = extent.min_spacing
    counts = np.ceil((high - low) / spacing).astype(int) + 1
    while counts.prod(dtype=float) > extent.max_nodes:
        spacing *= SPACING_GROWTH
        counts = np.ceil((high - low) / spacing).astype(int) + 1
    axes = map(np.linspace, low, high, counts)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3), spacing


def _stationary_paths(points: Array) -> Array:
    """Return each point as a path of two stages, (n, 2, 3), since `FreeSpace` measures paths."""
    return np.stack([points, points], axis=1)


class _RoadmapBuilder:
    """The steps that turn lattice points into a roadmap: retraction into free space, subdivision, and connection."""

    def __init__(self, space: FreeSpace, low: Array, high: Array, spacing: float) -> None:
        self._space = space
        self._low = low
        self._high = high
        self._spacing = spacing
        self._preferred_clearance = PREFERRED_CLEARANCE * spacing
        self._has_extent = high > low  # along each axis

    def retract(self, seeds: Array) -> tuple[Array, Mask]:
        """Move points out to the preferred clearance, or to the middle of a passage that is too narrow for that.

        Returns:
            The points that are then free, and have moved by less than the spacing; and which of those are in such a
            passage.
        """
        points = seeds.copy()
        moving = np.arange(len(seeds))
        in_passage = np.zeros(len(seeds), dtype=bool)
        for _ in range(RETRACTION_STEPS):
            rows, gaps, normals = self._contacts(points[moving], self._preferred_clearance)
            shortfalls = self._preferred_clearance - gaps
            pushes = np.zeros((len(moving), 3))
            np.add.at(pushes, rows, shortfalls[:, None] * normals)
            total_shortfalls = np.bincount(rows, shortfalls, len(moving))
            contact_counts = np.bincount(rows, minlength=len(moving))

            wanted = points[moving] + pushes / np.maximum(contact_counts, 1)[:, None]
            points[moving] = np.clip(wanted, self._low, self._high)

            # A point is in a passage if its pushes mostly cancel, or if it is pushed against the lattice's edge.
            is_squeezed = norm(pushes) < 0.5 * total_shortfalls
            in_passage[moving] = is_squeezed | (points[moving] != wanted).any(axis=1)
            moving = moving[(contact_counts > 0) & (norm(points[moving] - seeds[moving]) < self._spacing)]

        is_free = self._space.clearance(_stationary_paths(points), 1e-9) > 0
        kept = (norm(points - seeds) < self._spacing) & is_free
        return points[kept], in_passage[kept]

    def subdivide(self, seeds: Array, width: float) -> Array:
        """Halve each cell round `seeds` through which two surfaces pass, and return the centres of the new cells.

        The new cells are `width` wide. The lattice's edge counts as a surface.
        """
        reach = width * float(np.sqrt(self._has_extent.sum()))
        rows, gaps, _ = self._contacts(seeds, reach)
        near_limits = (seeds - self._low < reach) | (self._high - seeds < reach)
        is_at_edge = (near_limits & self._has_extent).any(axis=1)
        surface_counts = np.bincount(rows, minlength=len(seeds)) + is_at_edge
        is_buried = np.bincount(rows, gaps < -reach, len(seeds)) > 0
        cells = seeds[(surface_counts > 1) & ~is_buried]

        halves = [[-0.5, 0.5] if has_extent else [0.0] for has_extent in self._has_extent]
        offsets = np.array(list(itertools.product(*halves)))
        thinning = len(cells) * len(offsets) // MAX_SEEDS + 1
        centres = cells[::thinning, None] + width * offsets
        return np.clip(centres.reshape(-1, 3), self._low, self._high)

    def connect(self, points: Array) -> Roadmap:
        """Return the roadmap that joins each of these free points to the near ones that it can see."""
        from scipy.spatial import cKDTree  # slow to import, and a world without keep-outs seldom needs it

        space = self._space
        spacing = self._spacing
        clearance = space.clearance(_stationary_paths(points), spacing)

        # Of several points in one place, that with the most clearance stays.
        order = np.argsort(-clearance, kind="stable")
        cells = np.rint(points[order] * (MERGE_CELLS / spacing))
        _, first_in_cell = np.unique(cells, axis=0, return_index=True)
        kept = np.sort(order[first_in_cell])
        points = points[kept]
        clearance = clearance[kept]

        # An edge needs no test if the clearances of its two nodes cover its length.
        edges = cKDTree(points).query_pairs(EDGE_RADIUS * spacing, output_type="ndarray").astype(np.intp)
        lengths = norm(points[edges[:, 0]] - points[edges[:, 1]])
        to_test = np.flatnonzero(clearance[edges].sum(axis=1) < lengths)
        blocked = to_test[space.clearance(points[edges[to_test]]) < 0]
        edges = np.delete(edges, blocked, axis=0)

        cost_factors = 1 + PROXIMITY_COST * np.maximum(1 - clearance / (2 * self._preferred_clearance), 0.0)
        return Roadmap(space, spacing, self._preferred_clearance, points, cost_factors, edges.T)

    def _contacts(self, points: Array, within: float) -> tuple[Indices, Array, Array]:
        """Return the point's index, the gap and the outward normal, for each keep-out `within` so far of a point."""
        rows = [np.empty(0, np.intp)]
        gaps = [np.empty(0)]
        normals = [np.empty((0, 3))]
        for _, near in self._space.nearby_stages(_stationary_paths(points), within):
            rows.append(near.paths)
            gaps.append(near.gaps)
            normals.append(near.normals)
        return np.concatenate(rows), np.concatenate(gaps), np.concatenate(normals) * self._has_extent
