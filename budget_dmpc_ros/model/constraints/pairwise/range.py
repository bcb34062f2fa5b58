"""Communication range."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.curves import within
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge, Encounter
from budget_dmpc_ros.model.orbits import Paths
from budget_dmpc_ros.model.regions import LEAST_RADIUS, Balls, Reach, Region


@dataclass(frozen=True)
class Range(DistanceEdge):
    """At most `distance` apart."""

    side = 1.0

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return norm(own[..., POSITION] - others[..., POSITION]) - self.distance

    def coasting(self, own: Paths, others: Paths, agent: int, neighbours: Indices, tolerance: float) -> Array:
        return within(self.distance - self.margin, own.flown - others.flown, own.spans, tolerance)

    def position_regions(self, reach: Reach, encounter: Encounter) -> list[Region]:
        rows, stages = encounter.near
        radii = np.maximum(self.distance - (self.margin + encounter.keep), LEAST_RADIUS)
        return [Balls(stages, encounter.others[rows, stages + 1, POSITION], radii)]
