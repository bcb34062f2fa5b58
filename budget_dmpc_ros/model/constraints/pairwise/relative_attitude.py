"""A limit on how far two agents turn against each other."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.base import Edge, Encounter
from budget_dmpc_ros.model.pattern import Pattern
from budget_dmpc_ros.model.regions import LEAST_RADIUS, Balls, Reach


@dataclass(frozen=True)
class RelativeAttitude(Edge):
    """Geodesic distance of Rᵢᵀ Rⱼ from its value in the `pattern`, which no change of goal alters."""

    angle: float
    pattern: Pattern

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return so3.distance(own[..., ATTITUDE], self.pattern.attitudes(others, agent, neighbours)) - self.angle

    def attitude_regions(self, reach: Reach, encounter: Encounter) -> list[Balls]:
        centres = self.pattern.attitudes(encounter.others[:, 1:], encounter.agent, encounter.neighbours)
        radii = np.maximum(self.angle - self.margin - encounter.keep, LEAST_RADIUS)
        return [Balls(encounter.near[1], centres[encounter.near], radii)]
