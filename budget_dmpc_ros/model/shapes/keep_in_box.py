"""The box that agents stay inside."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.polytope import BOX_EDGES, box_corners
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion, box_rows


@dataclass(frozen=True, eq=False)
class KeepInBox:
    """An axis-aligned box that agents must stay inside, such as the walls of a lab.

    Attributes:
        centre: (3,), in metres.
        half_widths: (3,), in metres.
    """

    centre: Array
    half_widths: Array

    def excess(self, positions: Array) -> Array:
        """Return how far `positions`, (..., 3), lie outside the box along each axis. It is negative inside."""
        return np.abs(positions - self.centre) - self.half_widths

    def shrunk(self, margin: float) -> "KeepInBox":
        """Return the box of the points that are at least `margin` inside this one."""
        return KeepInBox(self.centre, self.half_widths - margin)

    def regions(self, trust_region: TrustRegion) -> list[PositionRows]:
        """Return the solver's rows that keep the positions inside the box."""
        return box_rows(trust_region, self.half_widths, centre=self.centre)

    def inward_direction(self, positions: Array) -> Array:
        """Return, for each axis, 1 or -1 towards the inside if some of `positions`, (K, 3), are outside, and else 0."""
        offsets = positions - self.centre
        is_below = offsets.min(axis=0) < -self.half_widths
        is_above = offsets.max(axis=0) > self.half_widths
        return is_below.astype(float) - is_above.astype(float)

    def wireframe(self) -> Array:
        """Return the two ends of each of the box's edges, (12, 2, 3), for drawing."""
        return self.centre + box_corners(self.half_widths)[BOX_EDGES]
