"""The box that agents stay inside."""

import itertools
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.regions import Reach, Region, walls

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
# Two corners share an edge if their numbers differ in one bit.
_EDGES = [(corner, corner | bit) for corner in range(8) for bit in (1, 2, 4) if not corner & bit]


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A box about the origin."""

    half_widths: Array

    def beyond(self, positions: Array) -> Array:
        """How far `positions` (..., 3) lie beyond the walls, on each axis."""
        return np.abs(positions) - self.half_widths

    def shrunk(self, margin: float) -> "Enclosure":
        """The box of the points that are `margin` inside this one."""
        return Enclosure(self.half_widths - margin)

    def regions(self, reach: Reach) -> list[Region]:
        """Where the positions may go."""
        return walls(reach, self.half_widths)

    def way_in(self, positions: Array) -> Array:
        """On each axis, 1 or -1 towards the inside if some of `positions` are outside, and else 0."""
        below, above = positions.min(axis=0) < -self.half_widths, positions.max(axis=0) > self.half_widths
        return below.astype(float) - above

    def wireframe(self) -> Array:
        """Its drawing: the two ends of each of its edges, (12, 2, 3)."""
        return _CORNERS[np.array(_EDGES)] * self.half_widths
