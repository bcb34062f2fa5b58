"""Spherical keep-outs."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, nearest_points, norm
from budget_dmpc_ros.model.regions import Reach, Region, outside
from budget_dmpc_ros.model.shapes.base import Shapes, Solids


@dataclass(frozen=True, eq=False)
class Spheres(Shapes):
    """`centres` is (n, 3), and `radii` (n,)."""

    centres: Array
    radii: Array

    def depth(self, paths: Array, between_samples: bool) -> Array:
        offsets = paths[..., None, :, :] - self.centres[:, None]
        return self.radii[:, None] - norm(nearest_points(offsets, between_samples))

    def grown(self, margins: Array | float) -> "Spheres":
        return Spheres(self.centres, self.radii + margins)

    def bounds(self) -> tuple[Array, Array]:
        return self.centres, self.radii

    def regions(self, reach: Reach, between_samples: bool) -> list[Region]:
        depth = self.depth(reach.shift[:, POSITION], between_samples)
        near = (depth > -reach.metres).nonzero()
        if not len(near[0]):
            return []
        radii = self.radii[near[0]] - (np.maximum(depth[near], 0.0) if reach.recovering else 0.0)
        paths = self.centres[:, None].repeat(len(reach.shift), axis=1)
        return [outside(reach, paths, near, radii, between_samples=between_samples)]

    def solids(self) -> Solids:
        return Solids(balls=np.column_stack([self.centres, self.radii]))

    def describe(self, number: int) -> str:
        return f"{self.label(number)}, of radius {self.radii[number]:.4g} m"
