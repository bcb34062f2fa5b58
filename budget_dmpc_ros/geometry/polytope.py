"""Convex polytopes, built with Qhull, and the shortest vector between two segments."""

import itertools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import TINY, Array, dot, unit

FLATNESS = 1e-9  # the share of its size below which a set of points has no extent along an axis
SAME_NORMAL = 1e-12  # the difference of normals below which two triangles are parts of one face
PARALLEL = 1e-18  # the squared sine below which two segments count as parallel
DRAWN_SIDES = 16  # of a drawn cylinder or cone

_AXES = np.vstack([np.eye(3), -np.eye(3)])
_CORNER_SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


def _box_edges() -> np.ndarray:
    """Return the numbers of the corners at the ends of a box's edges, (12, 2). They differ in one bit."""
    candidates = itertools.product(range(8), (1, 2, 4))
    return np.array([(corner, corner | bit) for corner, bit in candidates if not corner & bit])


BOX_EDGES = _box_edges()


class Polytope(NamedTuple):
    """A convex polytope in space, which may also be flat, a segment or a point.

    Attributes:
        corners: Its vertices, (V, 3).
        edges: The two ends of each edge, (E, 2, 3).
        normals: Unit vectors, (F, 3), among which are the outward normals of all its faces.
    """

    corners: Array
    edges: Array
    normals: Array

    def surface(self, radius: float) -> Array:
        """Return triangles, (m, 3, 3), that draw the polytope grown by `radius`, wound to face outward."""
        from scipy.spatial import ConvexHull  # slow to import, and most nodes never need it

        points = _grown_points(self.corners, radius) if radius else self.corners
        if len(points) < 3:
            return np.empty((0, 3, 3))
        if len(points) == 3:
            return points[None]

        rank, _ = _principal_axes(points)
        hull = ConvexHull(points, qhull_options="QJ" if rank < 3 else None)  # QJ jiggles a flat set into a solid
        triangles = points[hull.simplices]
        windings = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        is_clockwise = dot(windings, hull.equations[:, :3]) < 0
        return np.where(is_clockwise[:, None, None], triangles[:, ::-1], triangles)


def _grown_points(corners: Array, radius: float) -> Array:
    """Return points on a sphere of that `radius` round each corner, with its poles along a capsule's axis."""
    has_extent = np.ptp(corners, axis=0).any()
    axis = unit(corners[-1] - corners[0]) if has_extent else _AXES[2]
    polar_angles = np.linspace(0, np.pi, DRAWN_SIDES // 2 + 1)[:, None, None]
    sphere = np.cos(polar_angles) * axis + np.sin(polar_angles) * perpendicular_directions(axis, DRAWN_SIDES)
    points = corners[:, None] + radius * sphere.reshape(-1, 3)
    return np.unique(points.reshape(-1, 3).round(9), axis=0)


def perpendicular_directions(axis: Array, count: int) -> Array:
    """Return unit vectors, (count, 3), that are perpendicular to a unit `axis` and evenly spaced round it."""
    first = unit(np.cross(axis, _AXES[np.abs(axis).argmin()]))
    angles = 2 * np.pi * np.arange(count)[:, None] / count
    return np.cos(angles) * first + np.sin(angles) * np.cross(axis, first)


def box_corners(half_widths: Array) -> Array:
    """Return the corners, (8, 3), of an axis-aligned box about the origin."""
    return _CORNER_SIGNS * half_widths


def box(centre: Array, size: Array, rotation: Array) -> Polytope:
    """Return a box whose edges have the full lengths `size`, (3,), and lie along the columns of `rotation`, (3, 3)."""
    corners = centre + box_corners(size / 2) @ rotation.T
    return Polytope(corners, corners[BOX_EDGES], _AXES @ rotation.T)


def segment(first: Array, last: Array) -> Polytope:
    """Return the segment between two points. It has no faces, so any normals will do."""
    corners = np.array([first, last])
    return Polytope(corners, corners[None], _AXES)


def _principal_axes(points: Array) -> tuple[int, Array]:
    """Return the number of dimensions that `points` span, and their principal axes as rows, the longest first."""
    centred = np.vstack([points - points.mean(axis=0), np.zeros((2, 3))])  # at least three rows give three axes
    _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
    return int(np.count_nonzero(spreads > FLATNESS * spreads[0])), axes


def convex_hull(points: Array) -> Polytope:
    """Return the convex hull of `points`, (n, 3), which may all lie in a plane or on a line."""
    from scipy.spatial import ConvexHull  # slow to import, and most nodes never need it

    rank, axes = _principal_axes(points)
    if rank < 2:
        along_line = points @ axes[0]
        return segment(points[along_line.argmin()], points[along_line.argmax()])

    hull = ConvexHull((points - points.mean(axis=0)) @ axes[:rank].T)
    corners = points[hull.vertices]
    normals = hull.equations[:, :rank] @ axes[:rank]
    if rank == 2:
        return Polytope(corners, points[hull.simplices], np.vstack([normals, axes[2], -axes[2]]))

    # Each triangle meets a neighbour across from each of its corners. Where both are of one face, that is no edge.
    triangle, corner = np.nonzero(hull.neighbors > np.arange(len(normals))[:, None])
    neighbour = hull.neighbors[triangle, corner]
    is_edge = np.abs(normals[triangle] - normals[neighbour]).max(axis=1) > SAME_NORMAL
    other_corners = (corner[is_edge, None] + [1, 2]) % 3
    edges = hull.simplices[triangle[is_edge, None], other_corners]

    _, faces = np.unique(normals.round(12), axis=0, return_index=True)
    return Polytope(corners, points[edges], normals[faces])


def shortest_between_segments(first: Array, last: Array, start: Array, end: Array) -> Array:
    """Return the shortest vectors, (..., 3), from the segments `start`-`end` to the segments `first`-`last`.

    This minimises |w + s u - t v| over s and t in [0, 1], where u and v are the segments' directions. It takes the s of
    the infinite lines, then the best t for that s, then the best s for that t, and clips each to [0, 1].
    """
    u = last - first
    v = end - start
    w = first - start
    uu = dot(u, u)
    vv = dot(v, v)
    uv = dot(u, v)
    uw = dot(u, w)
    vw = dot(v, w)

    determinant = np.maximum(uu * vv - uv * uv, PARALLEL * uu * vv) + TINY
    s = np.minimum(np.maximum(uv * vw - uw * vv, 0.0), determinant) / determinant
    t = np.minimum(np.maximum(uv * s + vw, 0.0), vv) / (vv + TINY)
    s = np.minimum(np.maximum(uv * t - uw, 0.0), uu) / (uu + TINY)
    return w + s[..., None] * u - t[..., None] * v
