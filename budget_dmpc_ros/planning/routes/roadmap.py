"""A graph of straight flights through free space, and the shortest ways along it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.planning.routes.sliced_search import SLICE, Search

GRAZING = 1e-5  # m by which a flight may touch a keep-out, as the end of a plan may
CRAMPED = 0.6  # more cost of a flight that has none of the berth
NEAREST = (12, 96)  # nodes to which a point is tied, and more if it sees none of those


def sees(space: FreeSpace, first: Array, last: Array) -> Mask:
    """Whether the straight flights from `first` to `last` are free."""
    return space.clearance(np.stack(np.broadcast_arrays(first, last), axis=-2)) > -GRAZING


@dataclass(frozen=True, eq=False)
class Roadmap:
    """`points` about `spacing` apart in a `space`, and the `pairs` of them, (2, m), that see each other.

    Each point's `tolls` are at least 1, and more where it is within the `berth` of a keep-out.
    """

    space: FreeSpace
    spacing: float
    berth: float
    points: Array
    tolls: Array
    pairs: Indices

    @functools.cached_property
    def graph(self) -> Any:
        """The lengths of the flights, both ways."""
        from scipy.sparse import csr_matrix  # slow to import, and a world without keep-outs seldom needs it

        (first, last), size = self.pairs, len(self.points)
        lengths = norm(self.points[first] - self.points[last]) + 1e-9 * self.spacing
        return csr_matrix((np.tile(lengths, 2), (self.pairs.ravel(), self.pairs[::-1].ravel())), shape=(size, size))

    @functools.cached_property
    def tree(self) -> Any:
        """For finding the points near a place."""
        from scipy.spatial import cKDTree

        return cKDTree(self.points)

    @functools.cached_property
    def regions(self) -> Indices:
        """For each point, a number that it shares with all that can be reached from it."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.graph, directed=False)[1]

    def ties(self, point: Array) -> Indices:
        """The nodes near a `point` that it sees. One that is just inside a keep-out looks from its surface."""
        seen = np.empty(0, np.intp)
        for _, inside in self.space.nearby_stages(np.array([[point, point]])):
            point = point - 1.01 * np.maximum(inside.gaps, -self.berth) @ inside.normals
        for count in NEAREST if len(self.points) else ():
            near = np.atleast_1d(self.tree.query(point, min(count, len(self.points)))[1])
            if len(seen := near[sees(self.space, point, self.points[near])]):
                break
        return seen

    def connects(self, first: Array, last: Array) -> bool:
        """Whether any way leads from one point to another."""
        shared = np.intersect1d(self.regions[self.ties(first)], self.regions[self.ties(last)])
        return bool(shared.size or sees(self.space, first, last))

    def including(self, points: Array) -> Search["Roadmap"]:
        """With those `points` as its last nodes."""
        pairs = [self.pairs]
        for node, point in enumerate(points, len(self.points)):
            near = self.ties(point)
            lengths = norm(self.points[near] - point)
            near = near[lengths <= max(1.5 * self.spacing, 1.2 * lengths.min(initial=np.inf))]
            pairs.append(np.array([near, np.full(len(near), node)]))
            yield 4 * SLICE
        yield 2 * self.effort
        tolls = np.concatenate([self.tolls, np.ones(len(points))])
        return Roadmap(self.space, self.spacing, self.berth, np.vstack([self.points, points]), tolls, np.hstack(pairs))

    def costs(self, tolls: Array) -> Any:
        """The `graph`, with each flight as dear as the `tolls` of its ends make it."""
        graph = self.graph
        shares = 0.5 * (np.repeat(tolls, np.diff(graph.indptr)) + tolls[graph.indices])
        return type(graph)((graph.data * shares, graph.indices, graph.indptr), shape=graph.shape)

    @property
    def effort(self) -> float:
        """The seconds that one pass over the graph is reckoned to take."""
        return 1e-7 * self.pairs.size + 3e-7 * len(self.points)


def costs_to(costs: Any, goals: Indices | int) -> tuple[Array, Indices]:
    """For each node of a graph of `costs`, the least cost to one of the `goals`, and the next node on that way."""
    from scipy.sparse.csgraph import dijkstra

    return dijkstra(costs, indices=np.atleast_1d(goals), min_only=True, return_predecessors=True)[:2]
