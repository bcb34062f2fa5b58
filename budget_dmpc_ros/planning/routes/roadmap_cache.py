"""What routing knows of a fleet, and the roadmaps of its spaces."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.planning.routes.roadmap import Roadmap
from budget_dmpc_ros.planning.routes.roadmap_builder import extent_of, survey
from budget_dmpc_ros.planning.routes.sliced_search import Search, run_to_completion

MOST_NODES = {True: 30_000, False: 16_000}  # for a planar fleet, and for a free one
MOST_IN_FLIGHT = 4000  # in a roadmap that is laid while flying


@dataclass(frozen=True, eq=False)
class RoadmapCache:
    """Each agent has one of the `spaces` and of the `strides`, and is known to visit its `places` in turn."""

    spaces: Sequence[FreeSpace]
    step_lengths: Array
    known_positions: Sequence[Array]
    separation: Separation
    planar: bool

    @functools.cached_property
    def _roadmaps(self) -> dict[FreeSpace, Roadmap]:
        return {}

    def roadmap(self, agent: int) -> Roadmap:
        """That of an agent's whole space. Call it before the flight, since the first call takes up to seconds."""
        return run_to_completion(self._whole(agent))

    def _whole(self, agent: int) -> Search[Roadmap]:
        space = self.spaces[agent]
        if space not in self._roadmaps:
            alike = [places for places, own in zip(self.known_positions, self.spaces, strict=True) if own is space]
            trips = np.concatenate([np.stack([places[:-1], places[1:]], axis=1) for places in alike])
            roadmap = yield from self._survey(
                space, np.concatenate(self.known_positions), trips, MOST_NODES[self.planar]
            )
            self._roadmaps[space] = roadmap
            roadmap.graph, roadmap.tree  # noqa: B018
        return self._roadmaps[space]

    def roadmap_round(self, agent: int, places: Array) -> Search[Roadmap]:
        """One that covers those `places`. Without keep-outs, it is laid for them alone."""
        if self.spaces[agent].keep_outs:
            return (yield from self._whole(agent))
        return (yield from self._survey(self.spaces[agent], places, np.empty((0, 2, 3)), MOST_IN_FLIGHT))

    def _survey(self, space: FreeSpace, places: Array, trips: Array, most: int) -> Search[Roadmap]:
        extent = extent_of(space, places, unit=self.separation.distance, planar=self.planar, most=most)
        return survey(dataclasses.replace(space, between_samples=True), extent, trips)
