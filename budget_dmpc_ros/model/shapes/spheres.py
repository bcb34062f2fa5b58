"""Spherical keep-outs."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, NearbyStages, ShapeDrawing
from budget_dmpc_ros.model.solver_rows import MIN_RADIUS, BallRows, PositionRows, TrustRegion


@dataclass(frozen=True, eq=False)
class Spheres(KeepOutShapes):
    """`centres` is (n, 3), and `radii` (n,)."""

    centres: Array
    radii: Array

    def gaps(self, numbers: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        nearest = nearest_on_chords(np.stack([first, last], axis=1) - self.centres[numbers, None])[:, 0]
        return norm(nearest) - self.radii[numbers], unit(nearest)

    def grown(self, margins: Array | float) -> "Spheres":
        return Spheres(self.centres, self.radii + margins)

    def bounds(self) -> tuple[Array, Array]:
        return self.centres - self.radii[:, None], self.centres + self.radii[:, None]

    def distances_from_origin(self) -> Array:
        return norm(self.centres) + self.radii

    def regions(self, reach: TrustRegion, near: NearbyStages, between_samples: bool) -> PositionRows:
        """At sample instants alone the rows are the spheres themselves, as in the paper."""
        if between_samples:
            return super().regions(reach, near, between_samples)
        radii = self.radii[near.shape_indices] + (np.minimum(near.gaps, 0.0) if reach.is_recovering else 0.0)
        return BallRows(near.stages, self.centres[near.shape_indices], -np.maximum(radii, MIN_RADIUS))

    def convex_parts(self) -> list[tuple[Array, float]]:
        return list(zip(self.centres[:, None], self.radii.tolist(), strict=True))

    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        return ShapeDrawing(balls=np.column_stack([self.centres, self.radii]))

    def describe(self, number: int) -> str:
        return f"inside {self.label(number)}, of radius {self.radii[number]:.4g} m"
