"""Attitudes that point the body's x axis along a line of sight."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, dot, norm, unit

MIN_RANGE = 1e-3  # m; a point that is nearer than this lies in no direction
_X_AXIS = np.array([1.0, 0.0, 0.0])
_Z_AXIS = np.array([0.0, 0.0, 1.0])
_BEHIND = np.pi - 1e-6  # rad, beyond which rounding would choose the axis of the shortest turn


def pointing_errors(attitudes: Array, lines_of_sight: Array) -> Array:
    """Return the angles, in radians, between the x axes of `attitudes`, (..., 4), and `lines_of_sight`, (..., 3).

    Every attitude looks at a point within `MIN_RANGE`.
    """
    boresights = so3.rotate(attitudes, _X_AXIS)
    angles = np.arctan2(norm(np.cross(boresights, lines_of_sight)), dot(boresights, lines_of_sight))
    return np.where(norm(lines_of_sight) > MIN_RANGE, angles, 0.0)


def pointing_attitudes(attitudes: Array, lines_of_sight: Array, max_turn: float = np.pi) -> Array:
    """Return the `attitudes`, (..., 4), turned the shortest way to point along their `lines_of_sight`, (..., 3).

    No turn is larger than `max_turn` radians. A body that points directly away turns to its left, about its own z axis,
    so a planar vehicle only yaws.
    """
    angles = pointing_errors(attitudes, lines_of_sight)
    boresights = so3.rotate(attitudes, _X_AXIS)
    axes = unit(np.cross(boresights, lines_of_sight))

    is_behind = angles > _BEHIND
    if is_behind.any():
        axes = np.where(is_behind[..., None], so3.rotate(attitudes, _Z_AXIS), axes)
    return so3.multiply(so3.exp(axes * np.minimum(angles, max_turn)[..., None]), attitudes)
