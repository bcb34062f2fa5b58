"""Spherical keep-outs."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, NearbyStages, ShapeDrawing
from budget_dmpc_ros.model.solver_rows import MIN_RADIUS, BallRows, PositionRows, TrustRegion


@dataclass(frozen=True, eq=False)
class Spheres(KeepOutShapes):
    """A batch of n spherical obstacles that agents must stay outside.

    Attributes:
        centres: (n, 3), in metres.
        radii: (n,), in metres.
    """

    centres: Array
    radii: Array

    def gaps(self, shape_indices: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        chords = np.stack([first, last], axis=1) - self.centres[shape_indices, None]
        nearest = nearest_on_chords(chords)[:, 0]
        return norm(nearest) - self.radii[shape_indices], unit(nearest)

    def grown(self, margins: Array | float) -> "Spheres":
        return Spheres(self.centres, self.radii + margins)

    def bounds(self) -> tuple[Array, Array]:
        radii = self.radii[:, None]
        return self.centres - radii, self.centres + radii

    def distances_from_origin(self) -> Array:
        return norm(self.centres) + self.radii

    def regions(self, trust_region: TrustRegion, near: NearbyStages, between_samples: bool) -> PositionRows:
        """If only the sample instants count, the rows are the spheres themselves, as in the paper."""
        if between_samples:
            return super().regions(trust_region, near, between_samples)

        radii = self.radii[near.shape_indices]
        if trust_region.is_recovering:
            radii = radii + np.minimum(near.gaps, 0.0)
        return BallRows(near.stages, self.centres[near.shape_indices], -np.maximum(radii, MIN_RADIUS))

    def convex_parts(self) -> list[tuple[Array, float]]:
        return list(zip(self.centres[:, None], self.radii.tolist(), strict=True))

    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        return ShapeDrawing(balls=np.column_stack([self.centres, self.radii]))

    def describe(self, index: int) -> str:
        return f"inside {self.label(index)}, of radius {self.radii[index]:.4g} m"
