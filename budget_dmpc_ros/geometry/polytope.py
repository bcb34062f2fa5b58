"""Convex polytopes, from Qhull, and the shortest way between two segments."""

import itertools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import TINY, Array, dot, unit

_AXES = np.vstack([np.eye(3), -np.eye(3)])
_SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
# Two corners share an edge if their numbers differ in one bit.
BOX_EDGES = np.array([(corner, corner | bit) for corner in range(8) for bit in (1, 2, 4) if not corner & bit])
FLAT = 1e-9  # share of its size below which a set of points has no extent along an axis
DRAWN_SIDES = 16  # of a drawn cylinder or cone


class Polytope(NamedTuple):
    """The hull of `corners`, with the two ends of each of its `edges`. Those of its faces are among the `normals`."""

    corners: Array
    edges: Array
    normals: Array

    def surface(self, radius: float) -> Array:
        """Triangles, (m, 3, 3), that draw it grown by a `radius`. They turn anticlockwise, seen from outside."""
        from scipy.spatial import ConvexHull  # slow to import, and most nodes never need it

        points = self.corners
        if radius:
            polar = np.linspace(0, np.pi, DRAWN_SIDES // 2 + 1)[:, None, None]
            axis = unit(points[-1] - points[0]) if np.ptp(points, axis=0).any() else _AXES[2]
            ball = (np.cos(polar) * axis + np.sin(polar) * perpendicular_directions(axis, DRAWN_SIDES)).reshape(-1, 3)
            points = np.unique((points[:, None] + radius * ball).reshape(-1, 3).round(9), axis=0)
        if len(points) < 4:
            return points[None] if len(points) == 3 else np.empty((0, 3, 3))
        hull = ConvexHull(points, qhull_options="QJ" if _rank(points)[0] < 3 else None)
        triangles = points[hull.simplices]
        turns = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        return np.where((dot(turns, hull.equations[:, :3]) < 0)[:, None, None], triangles[:, ::-1], triangles)


def perpendicular_directions(axis: Array, count: int) -> Array:
    """So many unit vectors, evenly round a unit `axis`."""
    first = unit(np.cross(axis, _AXES[np.abs(axis).argmin()]))
    angles = 2 * np.pi * np.arange(count)[:, None] / count
    return np.cos(angles) * first + np.sin(angles) * np.cross(axis, first)


def box_corners(half_widths: Array) -> Array:
    """Those of a box about the origin."""
    return _SIGNS * half_widths


def box(centre: Array, size: Array, rotation: Array) -> Polytope:
    """`size` is its full edge lengths, along the columns of the `rotation`."""
    corners = centre + box_corners(size / 2) @ rotation.T
    return Polytope(corners, corners[BOX_EDGES], _AXES @ rotation.T)


def segment(first: Array, last: Array) -> Polytope:
    """It has no faces, so any normals will do."""
    corners = np.array([first, last])
    return Polytope(corners, corners[None], _AXES)


def _rank(points: Array) -> tuple[int, Array]:
    """The dimensions that `points` span, and their principal axes."""
    centred = np.vstack([points - points.mean(axis=0), np.zeros((2, 3))])
    _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
    return int(np.count_nonzero(spreads > FLAT * spreads[0])), axes


def convex_hull(points: Array) -> Polytope:
    """The `points` may lie in a plane, or on a line."""
    from scipy.spatial import ConvexHull

    rank, axes = _rank(points)
    if rank < 2:
        along = points @ axes[0]
        return segment(points[along.argmin()], points[along.argmax()])
    hull = ConvexHull((points - points.mean(axis=0)) @ axes[:rank].T)
    normals = hull.equations[:, :rank] @ axes[:rank]
    if rank == 2:
        return Polytope(points[hull.vertices], points[hull.simplices], np.vstack([normals, axes[2], -axes[2]]))
    # Each triangle meets a neighbour across from each of its corners. Where both are of one face, that is no edge.
    facet, corner = np.nonzero(hull.neighbors > np.arange(len(normals))[:, None])
    bent = np.abs(normals[facet] - normals[hull.neighbors[facet, corner]]).max(axis=1) > 1e-12
    edges = hull.simplices[facet[bent, None], (corner[bent, None] + [1, 2]) % 3]
    faces = np.unique(normals.round(12), axis=0, return_index=True)[1]
    return Polytope(points[hull.vertices], points[edges], normals[faces])


def shortest_between_segments(first: Array, last: Array, start: Array, end: Array) -> Array:
    """The shortest vectors from the segments `start` to `end` to the segments `first` to `last`."""
    own, other, apart = last - first, end - start, first - start
    squares, theirs, mixed = dot(own, own), dot(other, other), dot(own, other)
    behind, beside = dot(own, apart), dot(other, apart)
    skew = np.maximum(squares * theirs - mixed * mixed, 1e-18 * squares * theirs) + TINY
    along = np.minimum(np.maximum(mixed * beside - behind * theirs, 0.0), skew) / skew
    across = np.minimum(np.maximum(mixed * along + beside, 0.0), theirs) / (theirs + TINY)
    along = np.minimum(np.maximum(mixed * across - behind, 0.0), squares) / (squares + TINY)
    return apart + along[..., None] * own - across[..., None] * other
