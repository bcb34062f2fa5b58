"""Collision avoidance."""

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
    """At least `distance` apart. With `between_samples`, stage k stands for the whole chord from stage k - 1.

    Moving both ends of a chord by at most ρ moves each of its points by at most ρ, so the constant stays 1.
    """

    between_samples: bool
    radii: tuple[float, ...] = ()  # of the agents, if some pair must keep their sum and not `distance`
    sign = -1.0

    @functools.cached_property
    def largest_limit(self) -> float:
        """The most that any pair must keep."""
        return max(self.distance, sum(sorted(self.radii)[-2:])) if self.radii else self.distance

    @functools.cached_property
    def _radii(self) -> Array:
        return np.array(self.radii)

    def limits(self, agents: Indices | int, others: Indices | int) -> Array | float:
        """The distances that pairs must keep, with a last axis of one for the stages."""
        if not self.radii:
            return self.distance
        return np.maximum(self._radii[agents] + self._radii[others], self.distance)[..., None]

    def limit_table(self, size: int) -> Array:
        """Those of every pair in a fleet of that `size`, (N, N)."""
        return np.resize(self.limits(*np.indices((size, size))), (size, size))

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return self.limits(agent, neighbours) - norm(own[..., POSITION] - others[..., POSITION])

    def value_along(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        nearest = nearest_points(own[..., POSITION] - others[..., POSITION], self.between_samples)
        return self.limits(agent, neighbours) - norm(nearest)

    def reserves_on_orbits(
        self, own: OrbitPaths, others: OrbitPaths, agent: int, neighbours: Indices, tolerance: float
    ) -> Array:
        return clearance_outside_ball(
            self.limits(agent, neighbours) + self.margin, own.flown - others.flown, own.spans, tolerance
        )

    def position_regions(self, reach: TrustRegion, encounter: EdgeActiveSet) -> list[PositionRows]:
        paths = encounter.neighbour_shifts[..., POSITION]
        radii = self.required_distances(encounter)
        return [avoidance_rows(reach, paths, encounter.near, radii, between_samples=self.between_samples)]

    def required_distances(self, encounter: EdgeActiveSet) -> Array:
        """Return the distance in metres that a plan is to keep at each place of the `encounter`."""
        limits = self.limits(encounter.agent, encounter.neighbours[encounter.near[0]])
        return np.ravel(limits) + (self.margin + encounter.required_reserves)
