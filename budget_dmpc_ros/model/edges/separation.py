"""Collision avoidance."""

from dataclasses import dataclass

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_points, norm
from budget_dmpc_ros.model.edges.base import DistanceEdge, Encounter
from budget_dmpc_ros.model.regions import Reach, Region, outside


@dataclass(frozen=True)
class Separation(DistanceEdge):
    """At least `distance` apart. With `between_samples`, stage k stands for the whole chord from stage k - 1.

    Moving both ends of a chord by at most ρ moves each of its points by at most ρ, so the constant stays 1.
    """

    between_samples: bool
    side = -1.0

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return self.distance - norm(own[..., POSITION] - others[..., POSITION])

    def along(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return self.distance - norm(nearest_points(own[..., POSITION] - others[..., POSITION], self.between_samples))

    def position_regions(self, reach: Reach, encounter: Encounter) -> list[Region]:
        paths, radii = encounter.others[..., POSITION], self.distance + (self.margin + encounter.keep)
        near, walled = encounter.near, encounter.walled
        return [outside(reach, paths, near, radii, between_samples=self.between_samples, walled=walled)]
