"""An approach corridor, as the keep-out that is all the rest."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.polytope import DRAWN_SIDES, perpendicular_directions
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, NearbyStages, ShapeDrawing
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows, PositionRows, TrustRegion, concatenate_rows

FACES = 8  # of the pyramid that the solver is given inside the cone
ENDLESS = 1e3  # m


@dataclass(frozen=True, eq=False)
class ApproachCorridor(KeepOutShapes):
    """Within `length` of the `apex`, only a cone about the unit `axis` is free. Both are kept by a `margin`.

    A chord passes if it is wholly inside the cone, which is convex, or wholly beyond that length.
    """

    apex: Array
    axis: Array
    half_angle: float
    length: float
    margin: float = 0.0

    def gaps(self, numbers: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        (inside, inward), (beyond, outward) = self._inside(first, last), self._beyond(first, last)
        return np.maximum(inside, beyond), np.where((beyond > inside)[:, None], outward, inward)

    def _radial(self, points: Array) -> Array:
        """Across the axis, even where it is only rounding."""
        return np.cross(self.axis, np.cross(points - self.apex, self.axis))

    def _inside(self, first: Array, last: Array) -> tuple[Array, Array]:
        ends, sin, cos = np.stack([first, last]), math.sin(self.half_angle), math.cos(self.half_angle)
        radial = self._radial(ends)
        gaps = sin * dot(ends - self.apex, self.axis) - cos * norm(radial) - self.margin
        normals = sin * self.axis - cos * unit(radial)
        return gaps.min(axis=0), np.where((gaps[0] < gaps[1])[:, None], normals[0], normals[1])

    def _beyond(self, first: Array, last: Array) -> tuple[Array, Array]:
        nearest = nearest_on_chords(np.stack([first, last], axis=1) - self.apex)[:, 0]
        return norm(nearest) - (self.length + self.margin), unit(nearest)

    def grown(self, margins: Array | float) -> "ApproachCorridor":
        return dataclasses.replace(self, margin=self.margin + float(np.max(margins)))

    def bounds(self) -> tuple[Array, Array]:
        return self.apex[None] - (self.length + self.margin), self.apex[None] + (self.length + self.margin)

    def distances_from_origin(self) -> Array:
        """A cone without end is taken to be of use for `ENDLESS` metres."""
        return norm(self.apex[None]) + min(self.length, ENDLESS)

    def regions(self, reach: TrustRegion, near: NearbyStages, between_samples: bool) -> PositionRows:
        """Each stage keeps to the cone or beyond the length, whichever its shift has more room for."""
        path = reach.shift[:, POSITION]
        ends = path[near.stages + (not between_samples)], path[near.stages + 1]
        coned = self._inside(*ends)[0] >= self._beyond(*ends)[0]
        outside = super().regions(reach, near.select(~coned), between_samples)
        assert isinstance(outside, HalfSpaceRows)
        stages = np.unique(np.concatenate([near.stages[coned], near.stages[coned] - between_samples]))
        return concatenate_rows([outside, self._pyramid(reach, stages[stages >= 0])])

    def _pyramid(self, reach: TrustRegion, stages: Indices) -> HalfSpaceRows:
        """One of its edges lies on the cone where the shift is, so that it leaves the shift all its room."""
        points = reach.shift[stages + 1, POSITION]
        out = unit(self._radial(points) + 1e-12 * perpendicular_directions(self.axis, 1))[:, None]
        turns = (2 * np.arange(FACES)[:, None] + 1) * math.pi / FACES
        slope = math.atan(math.tan(self.half_angle) * math.cos(math.pi / FACES))
        sideways = np.cos(turns) * out + np.sin(turns) * np.cross(self.axis, out)
        normals = math.sin(slope) * self.axis - math.cos(slope) * sideways
        bounds = normals @ (self.apex + self.margin / math.sin(self.half_angle) * self.axis)
        slack = dot(normals, points[:, None]) - bounds
        near = slack < reach.metres
        bounds += np.minimum(slack, 0.0) if reach.is_recovering else 0.0
        return HalfSpaceRows(stages[near.nonzero()[0]], normals[near], bounds[near])

    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        """The cone, out to its length, which must be finite."""
        sideways = math.sin(self.half_angle) * perpendicular_directions(self.axis, DRAWN_SIDES)
        rim = self.apex + self.length * (math.cos(self.half_angle) * self.axis + sideways)
        return ShapeDrawing(
            triangles=np.stack([np.tile(self.apex, (DRAWN_SIDES, 1)), np.roll(rim, -1, axis=0), rim], axis=1)
        )

    def label(self, number: int) -> str:
        return "its corridor"

    def describe(self, number: int) -> str:
        tip = self.margin / math.sin(self.half_angle)
        return f"outside its corridor, which begins {tip:.3g} m along its axis"
