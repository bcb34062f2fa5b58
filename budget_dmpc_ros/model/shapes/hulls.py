"""Keep-outs that are convex polytopes grown by a radius: boxes, capsules and the parts of meshes.

A gap is the width of the slab that a direction leaves between a chord and all of a polytope's corners. Any direction
proves that much distance, so no error in the search for the best direction can make a gap too large.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.polytope import Polytope, shortest_between_segments
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, ShapeDrawing

UPRIGHT_TOLERANCE = 1e-9  # within which the z component of a normal counts as 0 or as 1


@dataclass(frozen=True, eq=False)
class ConvexHulls(KeepOutShapes):
    """A batch of n convex obstacles, each a polytope that is grown by a radius, such as a box or a capsule.

    The arrays repeat the polytopes' data, padded to one size, so that all the shapes can be tested at once.

    Attributes:
        polytopes: The shapes before they are grown.
        radii: (n,), in metres.
        corners: (n, V, 3).
        edges: (n, E, 2, 3).
        faces: The normals of the faces, (n, F, 3).
        supports: The largest normal · corner along each of those normals, (n, F).
    """

    polytopes: Sequence[Polytope]
    radii: Array
    corners: Array
    edges: Array
    faces: Array
    supports: Array

    @classmethod
    def from_polytopes(cls, polytopes: Sequence[Polytope], radii: Sequence[float]) -> "ConvexHulls":
        """Return the batch. The polytopes should have similar numbers of corners, since all are padded to the most."""
        corners = _padded([polytope.corners for polytope in polytopes])
        edges = _padded([polytope.edges for polytope in polytopes])
        faces = _padded([polytope.normals for polytope in polytopes])
        supports = np.array([(normals @ points.T).max(axis=1) for normals, points in zip(faces, corners, strict=True)])
        return cls(polytopes, np.array(radii), corners, edges, faces, supports)

    def gaps(self, shape_indices: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        """The nearest point of a polytope is in a face or on an edge, so one of those gives the best direction."""
        faces = self.faces[shape_indices]
        radii = self.radii[shape_indices]
        rows = np.arange(len(shape_indices))
        face_widths = _slab_widths(faces, first[:, None], last[:, None], self.supports[shape_indices])
        best_faces = face_widths.argmax(axis=1)
        gaps = face_widths[rows, best_faces] - radii
        normals = faces[rows, best_faces]

        # The edges cost more, so they are tried only where the gap must be exact.
        (near,) = (gaps < within).nonzero()
        if len(near):
            widths, directions = self._slabs_from_edges(shape_indices[near], first[near], last[near])
            edge_gaps = widths - radii[near]
            is_better = (edge_gaps > gaps[near]) & directions.any(axis=1)
            gaps[near[is_better]] = edge_gaps[is_better]
            normals[near[is_better]] = directions[is_better]
        return gaps, normals

    def _slabs_from_edges(self, shape_indices: Indices, first: Array, last: Array) -> tuple[Array, Array]:
        """Return the slab's width, (m,), and direction, (m, 3), along the shortest way from an edge to each chord."""
        edges = self.edges[shape_indices]
        offsets = shortest_between_segments(first[:, None], last[:, None], edges[:, :, 0], edges[:, :, 1])
        nearest_edges = dot(offsets, offsets).argmin(axis=1)
        directions = unit(offsets[np.arange(len(shape_indices)), nearest_edges])

        supports = dot(self.corners[shape_indices], directions[:, None]).max(axis=1)
        return _slab_widths(directions, first, last, supports), directions

    def grown(self, margins: Array | float) -> "ConvexHulls":
        return dataclasses.replace(self, radii=self.radii + margins)

    def bounds(self) -> tuple[Array, Array]:
        radii = self.radii[:, None]
        return self.corners.min(axis=1) - radii, self.corners.max(axis=1) + radii

    def distances_from_origin(self) -> Array:
        return norm(self.corners).max(axis=1) + self.radii

    def convex_parts(self) -> list[tuple[Array, float]]:
        corners = [polytope.corners for polytope in self.polytopes]
        return list(zip(corners, self.radii.tolist(), strict=True))

    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        bottom, top = heights
        surfaces = []
        for polytope, radius in zip(self.polytopes, self.radii.tolist(), strict=True):
            surface = polytope.surface(radius)
            levels = polytope.corners[:, 2]
            overlaps_heights = levels.min() < top and levels.max() > bottom
            if not radius and _is_upright(polytope) and overlaps_heights:
                surface[..., 2] = np.clip(surface[..., 2], bottom, top)
            surfaces.append(surface)
        return ShapeDrawing(triangles=np.concatenate(surfaces))


def _padded(arrays: Sequence[Array]) -> Array:
    """Stack `arrays`, with the rows of each repeated to the length of the longest."""
    longest = max(map(len, arrays))
    return np.array([array[np.arange(longest) % len(array)] for array in arrays])


def _slab_widths(directions: Array, first: Array, last: Array, supports: Array) -> Array:
    """Return how far both ends of each chord lie beyond the plane direction · point = support."""
    return np.minimum(dot(directions, first), dot(directions, last)) - supports


def _is_upright(polytope: Polytope) -> bool:
    """Return whether every face is level or vertical, so that cutting off the top and the bottom keeps the shape."""
    vertical_parts = np.abs(polytope.normals[:, 2])
    return bool((np.minimum(vertical_parts, 1 - vertical_parts) < UPRIGHT_TOLERANCE).all())
