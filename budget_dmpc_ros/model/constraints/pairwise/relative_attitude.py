"""A limit on how far two agents turn against each other."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.base import Edge, EdgeActiveSet
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.model.solver_rows import MIN_RADIUS, BallRows, TrustRegion


@dataclass(frozen=True)
class RelativeAttitude(Edge):
    """Geodesic distance of Rᵢᵀ Rⱼ from its value in the `pattern`, which no change of goal alters."""

    angle: float
    pattern: FormationPattern

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return so3.distance(own[..., ATTITUDE], self.pattern.attitudes(others, agent, neighbours)) - self.angle

    def attitude_regions(self, reach: TrustRegion, encounter: EdgeActiveSet) -> list[BallRows]:
        centres = self.pattern.attitudes(encounter.neighbour_shifts[:, 1:], encounter.agent, encounter.neighbours)
        radii = np.maximum(self.angle - self.margin - encounter.required_reserves, MIN_RADIUS)
        return [BallRows(encounter.near[1], centres[encounter.near], radii)]
