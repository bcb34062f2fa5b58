"""What every kind of keep-out provides: its check, its rows for the solver, and its drawing."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows, PositionRows, TrustRegion, concatenate_rows

_NO_BALLS, _NO_TRIANGLES = np.empty((0, 4)), np.empty((0, 3, 3))


class ShapeDrawing(NamedTuple):
    """What rviz and the report can draw: `balls`, rows of x y z radius, and `triangles`, (m, 3 corners, 3)."""

    balls: Array = _NO_BALLS
    triangles: Array = _NO_TRIANGLES


class NearbyStages(NamedTuple):
    """One row for each stage of a path that is near a shape: its gap from it, and the unit normal that leads away."""

    paths: Indices
    stages: Indices
    shape_indices: Indices
    gaps: Array
    normals: Array

    def select(self, chosen: np.ndarray) -> "NearbyStages":
        """Some of the rows."""
        return NearbyStages(*(column[chosen] for column in self))


class KeepOutShapes(ABC):
    """All the keep-outs of one kind, so that each method runs once for all of them. There is at least one.

    The certificate rests on `gaps`, `grown` and `bounds`, and on nothing else here.
    """

    @abstractmethod
    def gaps(self, numbers: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        """The distances of the chords from `first` to `last`, (m, 3), from the shapes of those `numbers`, and normals.

        A distance is negative inside. It may be too small, and is never too large; between 0 and `within` it is exact.
        """

    @abstractmethod
    def grown(self, margins: Array | float) -> "KeepOutShapes":
        """Shapes that hold every point within `margins` of these: one margin for all, or one for each."""

    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper corners, (shapes, 3), of boxes that hold them."""

    @abstractmethod
    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        """Their drawing. Walls and posts are cut off at those `heights`, since they often stand for endless ones."""

    def distances_from_origin(self) -> Array:
        """How far each can be from the origin."""
        return np.linalg.norm(np.maximum(*map(np.abs, self.bounds())), axis=1)

    def regions(self, reach: TrustRegion, near: NearbyStages, between_samples: bool) -> PositionRows:
        """Rows that keep each stage that is `near` on its side of a plane, as suits a convex shape.

        Where the shift is inside and `reach.recovering`, they ask only that it goes no deeper.
        """
        path, stages, normals = reach.shift[:, POSITION], near.stages, near.normals
        bounds = dot(normals, path[stages + 1])
        if between_samples:
            bounds = np.minimum(bounds, dot(normals, path[stages]))
        bounds -= np.maximum(near.gaps, 0.0) if reach.is_recovering else near.gaps
        begun = (stages > 0) & between_samples  # the first chord starts at the present, which no input changes
        return concatenate_rows(
            [HalfSpaceRows(stages, normals, bounds), HalfSpaceRows(stages[begun] - 1, normals[begun], bounds[begun])]
        )

    def convex_parts(self) -> list[tuple[Array, float]]:
        """For routes between orbits: the corners and the radius of each, if it is convex."""
        return []

    def label(self, number: int) -> str:
        """What one shape is called in a message."""
        low, high = self.bounds()
        return f"the keep-out at {(np.round((low[number] + high[number]) / 2, 6) + 0.0).tolist()}"

    def describe(self, number: int) -> str:
        """Where a point is that breaks it, to explain a refusal."""
        return f"inside {self.label(number)}"
