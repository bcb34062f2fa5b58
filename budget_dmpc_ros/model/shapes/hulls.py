"""Boxes, capsules and the parts of meshes: each is the convex hull of some corners, grown by a radius.

A gap is the width of the slab that a direction leaves between a chord and all the corners. Any direction proves that
much, so no error in the search for the best one can make a gap too large.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.polytope import Polytope, shortest_between_segments
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, ShapeDrawing


def _padded(arrays: Sequence[Array]) -> Array:
    """Each is repeated to the length of the longest."""
    longest = max(map(len, arrays))
    return np.array([array[np.arange(longest) % len(array)] for array in arrays])


def _slab(normals: Array, first: Array, last: Array, supports: Array) -> Array:
    return np.minimum(dot(normals, first), dot(normals, last)) - supports


@dataclass(frozen=True, eq=False)
class ConvexHulls(KeepOutShapes):
    """For each of the `polytopes`, its `corners`, `edges` and `faces`, and its `supports` along those."""

    polytopes: Sequence[Polytope]
    radii: Array
    corners: Array
    edges: Array
    faces: Array
    supports: Array

    @classmethod
    def from_polytopes(cls, polytopes: Sequence[Polytope], radii: Sequence[float]) -> "ConvexHulls":
        """They should be alike in size, since all are padded to the largest."""
        corners, faces = _padded([p.corners for p in polytopes]), _padded([p.normals for p in polytopes])
        supports = np.array([(own @ points.T).max(axis=1) for own, points in zip(faces, corners, strict=True)])
        return cls(polytopes, np.array(radii), corners, _padded([p.edges for p in polytopes]), faces, supports)

    def gaps(self, numbers: Indices, first: Array, last: Array, within: float) -> tuple[Array, Array]:
        """The nearest point of a polytope is in a face or on an edge, so one of those gives the best direction."""
        faces, radii, rows = self.faces[numbers], self.radii[numbers], np.arange(len(numbers))
        slabs = _slab(faces, first[:, None], last[:, None], self.supports[numbers])
        best = slabs.argmax(axis=1)
        gaps, normals = slabs[rows, best] - radii, faces[rows, best]
        if len(near := (gaps < within).nonzero()[0]):
            numbers, first, last = numbers[near], first[near], last[near]
            across = unit(self._from_edges(numbers, first, last))
            wider = _slab(across, first, last, dot(self.corners[numbers], across[:, None]).max(axis=1)) - radii[near]
            better = (wider > gaps[near]) & across.any(axis=1)
            gaps[near[better]], normals[near[better]] = wider[better], across[better]
        return gaps, normals

    def _from_edges(self, numbers: Indices, first: Array, last: Array) -> Array:
        """The shortest way from an edge to each chord."""
        edges = self.edges[numbers]
        offsets = shortest_between_segments(first[:, None], last[:, None], edges[:, :, 0], edges[:, :, 1])
        return offsets[np.arange(len(numbers)), dot(offsets, offsets).argmin(axis=1)]

    def grown(self, margins: Array | float) -> "ConvexHulls":
        return dataclasses.replace(self, radii=self.radii + margins)

    def bounds(self) -> tuple[Array, Array]:
        return self.corners.min(axis=1) - self.radii[:, None], self.corners.max(axis=1) + self.radii[:, None]

    def distances_from_origin(self) -> Array:
        return norm(self.corners).max(axis=1) + self.radii

    def convex_parts(self) -> list[tuple[Array, float]]:
        return [(own.corners, radius) for own, radius in zip(self.polytopes, self.radii.tolist(), strict=True)]

    def drawing(self, heights: tuple[float, float]) -> ShapeDrawing:
        surfaces = []
        for polytope, radius in zip(self.polytopes, self.radii.tolist(), strict=True):
            surfaces.append(surface := polytope.surface(radius))
            slopes, levels = np.abs(polytope.normals[:, 2]), polytope.corners[:, 2]
            upright = not radius and (np.minimum(slopes, 1 - slopes) < 1e-9).all()
            if upright and levels.min() < heights[1] and levels.max() > heights[0]:
                surface[..., 2] = np.clip(surface[..., 2], *heights)
        return ShapeDrawing(triangles=np.concatenate(surfaces))
