"""Spherical keep-outs."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.regions import LEAST_RADIUS, Balls, Reach, Region
from budget_dmpc_ros.model.shapes.base import Contacts, Shapes, Solids


@dataclass(frozen=True, eq=False)
class Spheres(Shapes):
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

    def reaches(self) -> Array:
        return norm(self.centres) + self.radii

    def regions(self, reach: Reach, near: Contacts, between_samples: bool) -> Region:
        """At sample instants alone the rows are the spheres themselves, as in the paper."""
        if between_samples:
            return super().regions(reach, near, between_samples)
        radii = self.radii[near.numbers] + (np.minimum(near.gaps, 0.0) if reach.recovering else 0.0)
        return Balls(near.stages, self.centres[near.numbers], -np.maximum(radii, LEAST_RADIUS))

    def convex(self) -> list[tuple[Array, float]]:
        return list(zip(self.centres[:, None], self.radii.tolist(), strict=True))

    def solids(self, heights: tuple[float, float]) -> Solids:
        return Solids(balls=np.column_stack([self.centres, self.radii]))

    def describe(self, number: int) -> str:
        return f"inside {self.label(number)}, of radius {self.radii[number]:.4g} m"
