"""Holds what route planning knows of a fleet, and builds each of its roadmaps once."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.planning.routes.roadmap import Roadmap
from budget_dmpc_ros.planning.routes.roadmap_builder import build_roadmap, lattice_extent
from budget_dmpc_ros.planning.routes.sliced_search import Search, run_to_completion

# The most lattice points of a roadmap.
MAX_PLANAR_NODES = 30_000
MAX_SPATIAL_NODES = 16_000
MAX_IN_FLIGHT_NODES = 4000  # of one that is built while flying


@dataclass(frozen=True, eq=False)
class RoadmapCache:
    """The fleet's free spaces and step lengths, with a roadmap of each space that is built once, when first needed.

    Attributes:
        spaces: Each agent's free space. Agents that are alike share one object, and so one roadmap.
        step_lengths: How far each agent can move the end of its plan in one sample, m, (N,).
        known_positions: The positions that each agent is known to visit, in order, each (k, 3).
        separation: The least distances between the agents.
        planar: Whether the fleet moves in one plane.
    """

    spaces: Sequence[FreeSpace]
    step_lengths: Array
    known_positions: Sequence[Array]
    separation: Separation
    planar: bool

    def roadmap(self, agent: int) -> Roadmap:
        """Return the roadmap of an agent's whole space. Call it before the flight: the first call can take seconds."""
        return run_to_completion(self._whole_roadmap(agent))

    def roadmap_covering(self, agent: int, positions: Array) -> Search[Roadmap]:
        """Return a roadmap that covers `positions`, (k, 3). Without keep-outs, it is built for those alone."""
        space = self.spaces[agent]
        if space.keep_outs:
            return (yield from self._whole_roadmap(agent))
        return (yield from self._build(space, positions, np.empty((0, 2, 3)), MAX_IN_FLIGHT_NODES))

    @functools.cached_property
    def _roadmaps(self) -> dict[FreeSpace, Roadmap]:
        return {}

    def _whole_roadmap(self, agent: int) -> Search[Roadmap]:
        space = self.spaces[agent]
        if space in self._roadmaps:
            return self._roadmaps[space]

        trips = []
        for positions, other_space in zip(self.known_positions, self.spaces, strict=True):
            if other_space is space:
                trips.append(np.stack([positions[:-1], positions[1:]], axis=1))
        max_nodes = MAX_PLANAR_NODES if self.planar else MAX_SPATIAL_NODES
        roadmap = yield from self._build(space, np.concatenate(self.known_positions), np.concatenate(trips), max_nodes)

        # Compute these cached properties now, and not in the first sample that needs them.
        _ = roadmap.graph
        _ = roadmap.tree
        self._roadmaps[space] = roadmap
        return roadmap

    def _build(self, space: FreeSpace, positions: Array, trips: Array, max_nodes: int) -> Search[Roadmap]:
        separation = self.separation.distance
        extent = lattice_extent(space, positions, separation=separation, planar=self.planar, max_nodes=max_nodes)
        return build_roadmap(dataclasses.replace(space, between_samples=True), extent, trips)
