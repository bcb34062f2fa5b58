"""The box that agents stay inside."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.polytope import BOX_EDGES, box_corners
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion, box_rows


@dataclass(frozen=True, eq=False)
class KeepInBox:
    """A box along the axes."""

    centre: Array
    half_widths: Array

    def excess(self, positions: Array) -> Array:
        """How far `positions` (..., 3) lie beyond the walls, on each axis."""
        return np.abs(positions - self.centre) - self.half_widths

    def shrunk(self, margin: float) -> "KeepInBox":
        """The box of the points that are `margin` inside this one."""
        return KeepInBox(self.centre, self.half_widths - margin)

    def regions(self, reach: TrustRegion) -> list[PositionRows]:
        """Where the positions may go."""
        return box_rows(reach, self.half_widths, centre=self.centre)

    def inward_direction(self, positions: Array) -> Array:
        """On each axis, 1 or -1 towards the inside if some of `positions` are outside, and else 0."""
        offsets = positions - self.centre
        return (offsets.min(axis=0) < -self.half_widths).astype(float) - (offsets.max(axis=0) > self.half_widths)

    def wireframe(self) -> Array:
        """Its drawing: the two ends of each of its edges, (12, 2, 3)."""
        return self.centre + box_corners(self.half_widths)[BOX_EDGES]
