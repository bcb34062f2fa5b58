"""The greatest distance between two agents."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.curves import clearance_inside_ball
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge, EdgeActiveSet
from budget_dmpc_ros.model.orbit.hcw import OrbitPaths
from budget_dmpc_ros.model.solver_rows import MIN_RADIUS, BallRows, PositionRows, TrustRegion


@dataclass(frozen=True)
class CommunicationRange(DistanceEdge):
    """The constraint that two agents stay within radio range of each other: g = |pᵢ - pⱼ| - distance."""

    sign = 1.0

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return norm(own[..., POSITION] - others[..., POSITION]) - self.distance

    def reserves_on_orbits(
        self, own: OrbitPaths, others: OrbitPaths, agent: int, neighbours: Indices, tolerance: float
    ) -> Array:
        return clearance_inside_ball(self.distance - self.margin, own.flown - others.flown, own.spans, tolerance)

    def position_regions(self, trust_region: TrustRegion, active_set: EdgeActiveSet) -> list[PositionRows]:
        rows, stages = active_set.near
        centres = active_set.neighbour_shifts[rows, stages + 1, POSITION]
        radii = np.maximum(self.distance - (self.margin + active_set.required_reserves), MIN_RADIUS)
        return [BallRows(stages, centres, radii)]
