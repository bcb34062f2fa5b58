"""What the plants that integrate true motion share."""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import from_inertial, to_inertial
from budget_dmpc_ros.model.orbit.reference import HillFrame

BODY_TURN = 0.05  # rad, most that a body turns in one Runge-Kutta step
ORBIT_TURN = 0.002  # rad, likewise for the orbit
MAX_SUBSTEPS = 2000


def substep_count(sample_time: float, rate: float, mean_motion: float) -> int:
    """The Runge-Kutta steps that one sample needs while bodies turn at up to `rate`."""
    per_second = max(rate / BODY_TURN, mean_motion / ORBIT_TURN)
    return math.ceil(min(MAX_SUBSTEPS, max(1.0, sample_time * per_second)))


def frame_rate(attitudes: Array, mean_motion: float) -> Array:
    """The Hill frame's angular velocity in body axes: a body's inertial rate less the rate in its state."""
    return mean_motion * so3.to_matrix(attitudes)[..., 2, :]


def to_inertial_states(place: HillFrame, states: Array) -> Array:
    """`states` in the Hill frame of a `place`, in inertial axes and with inertial rates."""
    attitudes = states[:, ATTITUDE]
    rates = states[:, RATE] + place.angular_velocity @ so3.to_matrix(attitudes)
    return np.hstack([*to_inertial(place, states), so3.multiply(so3.from_matrix(place.axes.T), attitudes), rates])


def to_hill_states(place: HillFrame, states: Array) -> Array:
    """The reverse."""
    attitudes = so3.between(so3.from_matrix(place.axes.T), states[:, ATTITUDE])
    rates = states[:, RATE] - place.angular_velocity @ so3.to_matrix(attitudes)
    return np.hstack([*from_inertial(place, states[:, POSITION], states[:, VELOCITY]), attitudes, rates])


def free_axes(planar: bool) -> Array:
    """1 for each of the three forces and three torques that can move a vehicle, 0 for those that a table takes up."""
    return np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0]) if planar else np.ones(6)
