"""What the plants that integrate true motion share: the step size, and the conversion to and from inertial axes."""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import from_inertial, to_inertial
from budget_dmpc_ros.model.orbit.reference import HillFrame

MAX_BODY_TURN = 0.05  # rad that a body turns in one Runge-Kutta step
MAX_ORBIT_TURN = 0.002  # rad that the orbit turns in one
MAX_SUBSTEPS = 2000


def substep_count(sample_time: float, rate: float, mean_motion: float) -> int:
    """Return the number of Runge-Kutta steps that one sample needs while bodies turn at up to `rate`, in rad/s."""
    per_second = max(rate / MAX_BODY_TURN, mean_motion / MAX_ORBIT_TURN)
    return math.ceil(min(MAX_SUBSTEPS, max(1.0, sample_time * per_second)))


def frame_rate(attitudes: Array, mean_motion: float) -> Array:
    """Return the Hill frame's angular velocity in body axes: a body's inertial rate less the rate in its state."""
    return mean_motion * so3.to_matrix(attitudes)[..., 2, :]


def to_inertial_states(frame: HillFrame, states: Array) -> Array:
    """Return states in a Hill frame, (agents, 13), in inertial axes and with inertial rates."""
    positions, velocities = to_inertial(frame, states)
    attitudes = so3.multiply(so3.from_matrix(frame.axes.T), states[:, ATTITUDE])
    rates = states[:, RATE] + frame.angular_velocity @ so3.to_matrix(states[:, ATTITUDE])
    return np.hstack([positions, velocities, attitudes, rates])


def to_hill_states(frame: HillFrame, states: Array) -> Array:
    """Return inertial states, (agents, 13), in a Hill frame and with rates relative to it."""
    translation = from_inertial(frame, states[:, POSITION], states[:, VELOCITY])
    attitudes = so3.between(so3.from_matrix(frame.axes.T), states[:, ATTITUDE])
    rates = states[:, RATE] - frame.angular_velocity @ so3.to_matrix(attitudes)
    return np.hstack([*translation, attitudes, rates])


def free_axes(planar: bool) -> Array:
    """Return 1 for each of the three forces and three torques that can move a vehicle, and 0 if a table takes it up."""
    return np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0]) if planar else np.ones(6)
