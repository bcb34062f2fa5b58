"""The interface of a kind of keep-out shape: its distance from a chord, its rows for the solver, and its drawing."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows, PositionRows, TrustRegion, concatenate_rows

_NO_BALLS = np.empty((0, 4))
_NO_TRIANGLES = np.empty((0, 3, 3))


class ShapeDrawing(NamedTuple):
    """The spheres and triangles with which rviz and the report draw keep-out shapes.

    Attributes:
        balls: Rows of x y z radius, (n, 4), in metres.
        triangles: Their three corners, (m, 3, 3), in metres.
    """

    balls: Array = _NO_BALLS
    triangles: Array = _NO_TRIANGLES


class NearbyStages(NamedTuple):
    """The result of a proximity query: a table with one row for each stage of a path that is near a keep-out shape.

    Attributes:
        paths: The number of the path, (m,).
        stages: The stage of that path, (m,).
        shape_indices: The number of the shape among those of its kind, (m,).
        gaps: The stage's distance from the shape, (m,), in metres. It is negative inside.
        normals: The unit vector that leads away from the shape, (m, 3).
    """

    paths: Indices
    stages: Indices
    shape_indices: Indices
    gaps: Array
    normals: Array

    def select(self, chosen: np.ndarray) -> "NearbyStages":
        """Return some of the rows, by a mask or by their indices."""
        return NearbyStages(*(column[chosen] for column in self))


class KeepOutShapes(ABC):
    """A batch of one or more fixed obstacles of the same kind, such as spheres, that agents must stay outside.

    Each method runs once for the whole batch. The certificate rests on `gaps`, `grown` and `bounds`, and on no other.
    """

    @abstractmethod
    def gaps(self, shape_indices: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        """Return the distances of m chords, each from one shape.

        Args:
            shape_indices: The shape for each chord, (m,).
            first: The chords' first points, (m, 3).
            last: Their last points, (m, 3).
            within: A distance between 0 and this is exact. Any other may be too small, and is never too large.

        Returns:
            The distances, (m,), which are negative inside, and the unit normals that lead away from the shapes, (m, 3).
        """

    @abstractmethod
    def grown(self, margins: Array | float) -> "KeepOutShapes":
        """Return shapes that hold every point within `margins` of these: one margin for all, or one for each."""

    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper corners, each (shapes, 3), of axis-aligned boxes that hold the shapes."""

    @abstractmethod
    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        """Return the shapes' drawing. Walls and posts often stand for endless ones, so are cut off at the `heights`."""

    def distances_from_origin(self) -> Array:
        """Return a bound on the distance from the origin to the furthest point of each shape, (shapes,)."""
        low, high = self.bounds()
        return np.linalg.norm(np.maximum(np.abs(low), np.abs(high)), axis=1)

    def regions(self, trust_region: TrustRegion, near: NearbyStages, between_samples: bool) -> PositionRows:
        """Return solver rows that keep each stage in `near` on its side of a plane, as suits a convex shape.

        Where a recovering shift is inside a shape, they ask only that the plan goes no deeper.
        """
        path = trust_region.shift[:, POSITION]
        stages = near.stages
        normals = near.normals
        bounds = dot(normals, path[stages + 1])
        if between_samples:
            bounds = np.minimum(bounds, dot(normals, path[stages]))
        bounds -= np.maximum(near.gaps, 0.0) if trust_region.is_recovering else near.gaps

        # Each chord's start needs a row too. The first chord starts at the present, which no input changes.
        has_free_start = (stages > 0) & between_samples
        at_ends = HalfSpaceRows(stages, normals, bounds)
        at_starts = HalfSpaceRows(stages[has_free_start] - 1, normals[has_free_start], bounds[has_free_start])
        return concatenate_rows([at_ends, at_starts])

    def convex_parts(self) -> list[tuple[Array, float]]:
        """Return the corners, (V, 3), and the radius of each shape that is convex, for routes between orbits."""
        return []

    def label(self, index: int) -> str:
        """Return what one shape is called in a message."""
        low, high = self.bounds()
        centre = np.round((low[index] + high[index]) / 2, 6) + 0.0  # adding zero turns -0.0 into 0.0
        return f"the keep-out at {centre.tolist()}"

    def describe(self, index: int) -> str:
        """Return the words that say where a point is if it breaks one shape, to explain a refusal."""
        return f"inside {self.label(index)}"
