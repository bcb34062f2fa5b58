"""Distances from the shapes of a scenario file, and between flown paths. All are in metres."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry.vectors import Array


def length(vectors: ArrayLike) -> Array:
    """Return the Euclidean norm along the last axis."""
    return np.linalg.norm(vectors, axis=-1)


def distance_to_segment(points: ArrayLike, first: ArrayLike, last: ArrayLike) -> Array:
    """Return the distances of `points` from the segments between `first` and `last`. All broadcast as (..., 3)."""
    offsets = np.subtract(points, first)
    axis = np.subtract(last, first)
    squared_length = np.maximum(np.sum(axis * axis, axis=-1), 1e-300)  # a segment may be a point
    shares = np.clip(np.sum(offsets * axis, axis=-1), 0, squared_length) / squared_length
    return length(offsets - shares[..., None] * axis)


def closest_approach(first: Array, second: Array) -> Array:
    """Return the least distance between two paths, (..., samples, 3), each flown straight from sample to sample."""
    offsets = first - second
    return distance_to_segment(np.zeros(3), offsets[..., :-1, :], offsets[..., 1:, :]).min(axis=-1)


def pairwise_closest_approach(paths: Array) -> Array:
    """Return the `closest_approach` of each two of N `paths`, (N, N), with infinity on the diagonal."""
    distances = closest_approach(paths[:, None], paths)
    np.fill_diagonal(distances, np.inf)
    return distances


def distance_to_keep_out(points: Array, shape: dict[str, Any]) -> Array:
    """Return the distances of `points`, (..., 3), from a sphere, a capsule or a box. They are negative inside it."""
    if "to" in shape:
        return distance_to_segment(points, shape["from"], shape["to"]) - shape["radius"]
    if "radius" in shape:
        return length(points - shape["center"]) - shape["radius"]
    axes = Rotation.from_euler("xyz", shape.get("orientation_rpy_deg", [0, 0, 0]), degrees=True).as_matrix()
    beyond_faces = np.abs((points - shape["center"]) @ axes) - np.divide(shape["size"], 2)
    outside = length(np.maximum(beyond_faces, 0))
    return np.where(outside > 0, outside, beyond_faces.max(axis=-1))


def least_clearance(positions: Array, shapes: list[dict[str, Any]], radius: float) -> float:
    """Return the least gap between any keep-out and a body of that `radius` at any of the `positions`, (..., 3)."""
    return float(min(distance_to_keep_out(positions, shape).min() for shape in shapes)) - radius


def depth_beyond_corridor(points: Array, corridor: dict[str, Any]) -> Array:
    """Return how deep `points` are in what a `corridor` forbids: the ball round its apex, less its cone."""
    offsets = points - corridor["apex"]
    ranges = length(offsets)
    cosines = offsets @ corridor["axis"] / (ranges * length(corridor["axis"]))
    angles_off_cone = np.arccos(np.clip(cosines, -1, 1)) - math.radians(corridor["half_angle_deg"])
    from_cone = ranges * np.sin(np.minimum(angles_off_cone, math.pi / 2))
    return np.minimum(from_cone, corridor["length"] - ranges)
