"""Collision avoidance: the least distance between two agents."""

import functools
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.curves import clearance_outside_ball
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_points, norm
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge, EdgeActiveSet
from budget_dmpc_ros.model.orbit.hcw import OrbitPaths
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion, avoidance_rows


@dataclass(frozen=True)
class Separation(DistanceEdge):
    """The collision-avoidance constraint that two agents keep a least distance: g = limit - |pᵢ - pⱼ|.

    Attributes:
        between_samples: Whether stage k stands for the whole straight line (chord) from stage k - 1. Moving both ends
            of a chord by at most ρ moves each of its points by at most ρ, so the Lipschitz constant stays 1.
        radii: Those of all the vehicles, in metres. A pair's limit is the larger of `distance` and the sum of its
            radii. This is empty if `distance` is the limit of every pair.
    """

    between_samples: bool
    radii: tuple[float, ...] = ()
    sign = -1.0

    @functools.cached_property
    def largest_limit(self) -> float:
        """The largest distance that any pair must keep, in metres."""
        if not self.radii:
            return self.distance
        two_largest = sorted(self.radii)[-2:]
        return max(self.distance, sum(two_largest))

    @functools.cached_property
    def _radii(self) -> Array:
        return np.array(self.radii)

    def limits(self, agents: Indices | int, others: Indices | int) -> Array | float:
        """Return the distances that pairs must keep: one number for all, or (..., 1) to broadcast over the stages."""
        if not self.radii:
            return self.distance
        return np.maximum(self._radii[agents] + self._radii[others], self.distance)[..., None]

    def limit_table(self, size: int) -> Array:
        """Return the distance that each pair must keep in a fleet of that `size`, (N, N)."""
        rows, columns = np.indices((size, size))
        return np.resize(self.limits(rows, columns), (size, size))

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return self.limits(agent, neighbours) - norm(own[..., POSITION] - others[..., POSITION])

    def value_along(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        nearest = nearest_points(own[..., POSITION] - others[..., POSITION], self.between_samples)
        return self.limits(agent, neighbours) - norm(nearest)

    def reserves_on_orbits(
        self, own: OrbitPaths, others: OrbitPaths, agent: int, neighbours: Indices, tolerance: float
    ) -> Array:
        limits = self.limits(agent, neighbours) + self.margin
        return clearance_outside_ball(limits, own.flown - others.flown, own.spans, tolerance)

    def position_regions(self, trust_region: TrustRegion, active_set: EdgeActiveSet) -> list[PositionRows]:
        paths = active_set.neighbour_shifts[..., POSITION]
        radii = self.required_distances(active_set)
        return [avoidance_rows(trust_region, paths, active_set.near, radii, between_samples=self.between_samples)]

    def required_distances(self, active_set: EdgeActiveSet) -> Array:
        """Return the distance, in metres, that a plan must keep at each place of the `active_set`, (m,)."""
        rows, _ = active_set.near
        limits = self.limits(active_set.agent, active_set.neighbours[rows])
        return np.ravel(limits) + (self.margin + active_set.required_reserves)
