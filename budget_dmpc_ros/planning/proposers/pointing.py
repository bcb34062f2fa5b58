"""Attitudes that point the body's x axis along a line of sight."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, dot, norm, unit

_X_AXIS = np.array([1.0, 0.0, 0.0])
_Z_AXIS = np.array([0.0, 0.0, 1.0])
_PARALLEL_SINE = 1e-9  # up to this, two directions define no axis of rotation


def pointing_attitudes(attitudes: Array, lines_of_sight: Array, max_turn: float = np.pi) -> Array:
    """Return the `attitudes`, (..., 4), turned the shortest way to point along their `lines_of_sight`, (..., 3).

    No turn is larger than `max_turn` radians. A body that points directly away turns about its own z axis.
    """
    boresights = so3.rotate(attitudes, _X_AXIS)
    directions = unit(lines_of_sight)
    normals = np.cross(boresights, directions)
    sines = norm(normals)
    angles = np.minimum(np.arctan2(sines, dot(boresights, directions)), max_turn)

    points_away = angles > 1  # where the two are parallel, the angle is near 0 or else large
    fallback_axes = so3.rotate(attitudes, _Z_AXIS) * points_away[..., None]
    axes = np.where((sines > _PARALLEL_SINE)[..., None], unit(normals), fallback_axes)
    return so3.multiply(so3.exp(axes * angles[..., None]), attitudes)
