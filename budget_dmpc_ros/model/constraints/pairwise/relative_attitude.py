"""The limit on how far two agents turn against each other."""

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
    """The constraint that the relative attitude of two agents stays near its desired value.

    The constraint is g ≤ 0, where g is the angle between their relative attitude and that in `pattern`, less `angle`.

    Attributes:
        angle: The limit, in radians.
        pattern: The desired relative attitudes, which no change of goal alters.
    """

    angle: float
    pattern: FormationPattern

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        desired = self.pattern.attitudes(others, agent, neighbours)
        return so3.distance(own[..., ATTITUDE], desired) - self.angle

    def attitude_regions(self, trust_region: TrustRegion, active_set: EdgeActiveSet) -> list[BallRows]:
        _, stages = active_set.near
        desired = self.pattern.attitudes(active_set.neighbour_shifts[:, 1:], active_set.agent, active_set.neighbours)
        radii = np.maximum(self.angle - self.margin - active_set.required_reserves, MIN_RADIUS)
        return [BallRows(stages, desired[active_set.near], radii)]
