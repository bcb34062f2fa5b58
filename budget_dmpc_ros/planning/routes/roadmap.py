"""A roadmap of straight flights through free space, and the shortest paths on it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.planning.routes.sliced_search import UNIT_EFFORT, Search

CONTACT_TOLERANCE = 1e-5  # m by which a straight flight may enter a keep-out, as the end of a plan may
NEAREST_COUNTS = (12, 96)  # nodes to which a new point is joined, and more if it can see none of those
OUTWARD_OVERSHOOT = 1.01  # times its depth that a point inside a keep-out is moved, to be just outside
# A new node is joined to those within so many spacings, or within so many times the distance of the nearest.
JOIN_SPACINGS = 1.5
JOIN_RATIO = 1.2
MIN_EDGE_LENGTH = 1e-9  # spacings added to every edge, so that none has a length of zero
EDGE_END_EFFORT = 1e-7  # s for each end of an edge, in one pass over the graph
NODE_EFFORT = 3e-7  # s for each node, likewise


def is_visible(space: FreeSpace, first: Array, last: Array) -> Mask:
    """Return whether each straight line from `first` to `last`, (..., 3), lies in free space."""
    lines = np.stack(np.broadcast_arrays(first, last), axis=-2)
    return space.clearance(lines) > -CONTACT_TOLERANCE


@dataclass(frozen=True, eq=False)
class Roadmap:
    """A roadmap for motion planning: a graph whose nodes are free positions, and whose edges are free straight lines.

    Attributes:
        space: The free space that the graph covers.
        spacing: The usual distance between neighbouring nodes, m.
        preferred_clearance: How far nodes keep from keep-outs where they can, m.
        points: The nodes' positions, (n, 3).
        cost_factors: The cost of a metre at each node, (n,). It is at least 1, and more near a keep-out.
        edges: The pairs of nodes that can see each other, (2, m).
    """

    space: FreeSpace
    spacing: float
    preferred_clearance: float
    points: Array
    cost_factors: Array
    edges: Indices

    @functools.cached_property
    def graph(self) -> Any:
        """The edges' lengths in both directions, as a sparse (n, n) matrix."""
        from scipy.sparse import csr_matrix  # slow to import, and a world without keep-outs seldom needs it

        first, last = self.edges
        size = len(self.points)
        lengths = norm(self.points[first] - self.points[last]) + MIN_EDGE_LENGTH * self.spacing
        return csr_matrix((np.tile(lengths, 2), (self.edges.ravel(), self.edges[::-1].ravel())), shape=(size, size))

    @functools.cached_property
    def tree(self) -> Any:
        """A k-d tree of the nodes, for finding those near a position."""
        from scipy.spatial import cKDTree

        return cKDTree(self.points)

    @functools.cached_property
    def components(self) -> Indices:
        """The number of each node's connected component, (n,)."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.graph, directed=False)[1]

    @property
    def effort(self) -> float:
        """The seconds that one pass over the graph is reckoned to take."""
        return EDGE_END_EFFORT * self.edges.size + NODE_EFFORT * len(self.points)

    def visible_nodes(self, point: Array) -> Indices:
        """Return the nearby nodes that can be seen from `point`. One just inside a keep-out looks from its surface."""
        for _, inside in self.space.nearby_stages(np.array([[point, point]])):
            point = point - OUTWARD_OVERSHOOT * np.maximum(inside.gaps, -self.preferred_clearance) @ inside.normals

        visible = np.empty(0, np.intp)
        if not len(self.points):
            return visible
        for count in NEAREST_COUNTS:
            nearest = np.atleast_1d(self.tree.query(point, min(count, len(self.points)))[1])
            visible = nearest[is_visible(self.space, point, self.points[nearest])]
            if len(visible):
                break
        return visible

    def connects(self, first: Array, last: Array) -> bool:
        """Return whether any path leads from one position to another."""
        shared = np.intersect1d(self.components[self.visible_nodes(first)], self.components[self.visible_nodes(last)])
        return bool(shared.size or is_visible(self.space, first, last))

    def with_nodes(self, points: Array) -> Search["Roadmap"]:
        """Return a copy of the roadmap that has `points`, (k, 3), as its last nodes."""
        edges = [self.edges]
        for node, point in enumerate(points, len(self.points)):
            visible = self.visible_nodes(point)
            lengths = norm(self.points[visible] - point)
            longest = max(JOIN_SPACINGS * self.spacing, JOIN_RATIO * lengths.min(initial=np.inf))
            joined = visible[lengths <= longest]
            edges.append(np.array([joined, np.full(len(joined), node)]))
            yield 4 * UNIT_EFFORT
        yield 2 * self.effort

        all_points = np.vstack([self.points, points])
        cost_factors = np.concatenate([self.cost_factors, np.ones(len(points))])
        return Roadmap(self.space, self.spacing, self.preferred_clearance, all_points, cost_factors, np.hstack(edges))

    def edge_costs(self, cost_factors: Array) -> Any:
        """Return the `graph`, with each edge's length multiplied by the mean of the `cost_factors` of its two nodes."""
        graph = self.graph
        mean_factors = 0.5 * (np.repeat(cost_factors, np.diff(graph.indptr)) + cost_factors[graph.indices])
        return type(graph)((graph.data * mean_factors, graph.indices, graph.indptr), shape=graph.shape)


def costs_to_go(edge_costs: Any, goals: Indices | int) -> tuple[Array, Indices]:
    """Run Dijkstra's algorithm on a sparse matrix of edge costs.

    Returns:
        For each node, the least cost to one of the `goals`, and the next node on that path. The next node is negative
        where there is none.
    """
    from scipy.sparse.csgraph import dijkstra

    return dijkstra(edge_costs, indices=np.atleast_1d(goals), min_only=True, return_predecessors=True)[:2]
