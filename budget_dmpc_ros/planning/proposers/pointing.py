"""Attitudes whose x axes point at something."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, dot, norm, unit

_X, _Z = np.eye(3)[[0, 2]]


def pointing_attitudes(attitudes: Array, sights: Array, most: float = np.pi) -> Array:
    """The `attitudes`, turned the shortest way to point along their `sights`, by at `most` so many radians."""
    ahead, wanted = so3.rotate(attitudes, _X), unit(sights)
    axes = np.cross(ahead, wanted)
    sines = norm(axes)
    angles = np.minimum(np.arctan2(sines, dot(ahead, wanted)), most)
    axes = np.where((sines > 1e-9)[..., None], unit(axes), so3.rotate(attitudes, _Z) * (angles > 1)[..., None])
    return so3.multiply(so3.exp(axes * angles[..., None]), attitudes)
