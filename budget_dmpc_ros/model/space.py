"""The space that agents may fly in."""

import functools
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.regions import Reach, Region
from budget_dmpc_ros.model.shapes.base import Shapes, Solids
from budget_dmpc_ros.model.shapes.enclosure import Enclosure


@dataclass(frozen=True, eq=False)
class Space:
    """Inside the `box`, if there is one, and outside all `keep_outs`, which hold `between_samples` too or not."""

    box: Enclosure | None
    keep_outs: tuple[Shapes, ...]
    between_samples: bool

    def depth(self, paths: Array) -> Array:
        """How far `paths` (..., K + 1, 3) reach into each keep-out of every kind, (..., keep-outs, K)."""
        depths = [shapes.depth(paths, self.between_samples) for shapes in self.keep_outs]
        if not depths:
            return np.empty((*paths.shape[:-2], 0, paths.shape[-2] - 1))
        return depths[0] if len(depths) == 1 else np.concatenate(depths, axis=-2)

    @functools.cached_property
    def members(self) -> list[tuple[Shapes, int]]:
        """For each row of `depth`, the shapes of its kind and its number among them."""
        return [(shapes, number) for shapes in self.keep_outs for number in range(len(shapes.bounds()[1]))]

    @functools.cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The centre and radius of a ball round each keep-out."""
        centres, radii = zip((np.empty((0, 3)), np.empty(0)), *(s.bounds() for s in self.keep_outs), strict=True)
        return np.concatenate(centres), np.concatenate(radii)

    def regions(self, reach: Reach) -> list[Region]:
        """Where the positions may go."""
        regions = [region for shapes in self.keep_outs for region in shapes.regions(reach, self.between_samples)]
        return regions + self.box.regions(reach) if self.box else regions

    def solids(self) -> Solids:
        """The drawing of all keep-outs."""
        return Solids(*map(np.concatenate, zip(Solids(), *(s.solids() for s in self.keep_outs), strict=True)))
