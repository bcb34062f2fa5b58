"""An approach corridor, as a keep-out shape."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.polytope import DRAWN_SIDES, perpendicular_directions
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, cross, dot, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, NearbyStages, ShapeDrawing
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows, PositionRows, TrustRegion, concatenate_rows

PYRAMID_FACES = 8  # of the pyramid that the solver is given inside the cone
USEFUL_LENGTH = 1e3  # m for which a cone without end is taken to be of use
_OFF_AXIS = 1e-12  # m, which gives a radial direction to a point on the axis


@dataclass(frozen=True, eq=False)
class ApproachCorridor(KeepOutShapes):
    """A cone through which a vehicle must approach a point, such as a docking port.

    The keep-out is the ball round the apex, less the cone. A straight segment of a path passes if it is wholly inside
    the cone, which is convex, or wholly outside the ball.

    Attributes:
        apex: The cone's tip, (3,), in metres.
        axis: The unit vector along which it opens, (3,).
        half_angle: In radians.
        length: The radius of the ball, in metres. It may be infinite.
        margin: The distance that is kept from both the cone's side and the ball, in metres.
    """

    apex: Array
    axis: Array
    half_angle: float
    length: float
    margin: float = 0.0

    def gaps(self, shape_indices: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        cone_gaps, cone_normals = self._gaps_inside_cone(first, last)
        ball_gaps, ball_normals = self._gaps_outside_ball(first, last)
        normals = np.where((ball_gaps > cone_gaps)[:, None], ball_normals, cone_normals)
        return np.maximum(cone_gaps, ball_gaps), normals

    def _radial(self, points: Array) -> Array:
        """Return the offsets of `points` from the axis. Each is perpendicular to it, even if it is only rounding."""
        return cross(self.axis, cross(points - self.apex, self.axis))

    def _gaps_inside_cone(self, first: Array, last: Array) -> tuple[Array, Array]:
        """Return how far chords are inside the cone, and the inward normals. The worse end of each chord decides."""
        sin = math.sin(self.half_angle)
        cos = math.cos(self.half_angle)
        ends = np.stack([first, last])
        radial = self._radial(ends)
        gaps = sin * dot(ends - self.apex, self.axis) - cos * norm(radial) - self.margin
        normals = sin * self.axis - cos * unit(radial)
        return gaps.min(axis=0), np.where((gaps[0] < gaps[1])[:, None], normals[0], normals[1])

    def _gaps_outside_ball(self, first: Array, last: Array) -> tuple[Array, Array]:
        """Return how far chords are outside the ball, and the outward normals."""
        nearest = nearest_on_chords(np.stack([first, last], axis=1) - self.apex)[:, 0]
        return norm(nearest) - (self.length + self.margin), unit(nearest)

    def grown(self, margins: Array | float) -> "ApproachCorridor":
        return dataclasses.replace(self, margin=self.margin + float(np.max(margins)))

    def bounds(self) -> tuple[Array, Array]:
        radius = self.length + self.margin
        return self.apex[None] - radius, self.apex[None] + radius

    def distances_from_origin(self) -> Array:
        return norm(self.apex[None]) + min(self.length, USEFUL_LENGTH)

    def regions(self, trust_region: TrustRegion, near: NearbyStages, between_samples: bool) -> PositionRows:
        """Keep each stage inside the cone or outside the ball, whichever gives its shift more clearance."""
        path = trust_region.shift[:, POSITION]
        last = path[near.stages + 1]
        first = path[near.stages] if between_samples else last
        cone_gaps, _ = self._gaps_inside_cone(first, last)
        ball_gaps, _ = self._gaps_outside_ball(first, last)
        uses_cone = cone_gaps >= ball_gaps

        ball_rows = super().regions(trust_region, near.select(~uses_cone), between_samples)
        assert isinstance(ball_rows, HalfSpaceRows)

        stages = near.stages[uses_cone]
        if between_samples:  # a chord's start must be inside too
            stages = np.concatenate([stages, stages - 1])
        stages = np.unique(stages)
        return concatenate_rows([ball_rows, self._pyramid_rows(trust_region, stages[stages >= 0])])

    def _pyramid_rows(self, trust_region: TrustRegion, stages: Indices) -> HalfSpaceRows:
        """Return the faces of a pyramid that is inscribed in the cone, for each of the `stages`.

        One of its edges lies on the cone beside the shift, so that the shift keeps all its clearance.
        """
        points = trust_region.shift[stages + 1, POSITION]
        outward = unit(self._radial(points) + _OFF_AXIS * perpendicular_directions(self.axis, 1))[:, None]
        azimuths = (2 * np.arange(PYRAMID_FACES)[:, None] + 1) * math.pi / PYRAMID_FACES
        face_angle = math.atan(math.tan(self.half_angle) * math.cos(math.pi / PYRAMID_FACES))
        sideways = np.cos(azimuths) * outward + np.sin(azimuths) * cross(self.axis, outward)
        normals = math.sin(face_angle) * self.axis - math.cos(face_angle) * sideways
        bounds = normals @ (self.apex + self._tip_offset * self.axis)

        clearances = dot(normals, points[:, None]) - bounds
        is_near = clearances < trust_region.metres
        if trust_region.is_recovering:
            bounds += np.minimum(clearances, 0.0)
        return HalfSpaceRows(stages[is_near.nonzero()[0]], normals[is_near], bounds[is_near])

    @property
    def _tip_offset(self) -> float:
        """How far along the axis the margin moves the tip of the cone, in metres."""
        return self.margin / math.sin(self.half_angle)

    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        """Draw the cone out to its length, which must be finite."""
        sideways = math.sin(self.half_angle) * perpendicular_directions(self.axis, DRAWN_SIDES)
        rim = self.apex + self.length * (math.cos(self.half_angle) * self.axis + sideways)
        tips = np.tile(self.apex, (DRAWN_SIDES, 1))
        return ShapeDrawing(triangles=np.stack([tips, np.roll(rim, -1, axis=0), rim], axis=1))

    def label(self, index: int) -> str:
        return "its corridor"

    def describe(self, index: int) -> str:
        return f"outside its corridor, which begins {self._tip_offset:.3g} m along its axis"
