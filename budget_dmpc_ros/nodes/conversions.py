"""Converts stamps, poses, states and wrenches to and from ROS's standard messages.

Frames follow REP-103 and REP-105.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array


def body_frame(namespace: str, agent: str) -> str:
    """Return the name of a vehicle's frame. The namespace keeps two formations apart on /tf."""
    return f"{namespace.strip('/')}/{agent}".lstrip("/")


def to_stamp(seconds: float) -> Any:
    """Return a time in seconds as a ROS stamp."""
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def to_seconds(stamp: Any) -> float:
    """Return a ROS stamp as a time in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def _vector(message: Any) -> list[float]:
    return [message.x, message.y, message.z]


def to_pose(message: Any) -> Array:
    """Return the pose in a Pose message, (7,): x y z qx qy qz qw."""
    return np.array([*_vector(message.position), *_vector(message.orientation), message.orientation.w])


def from_transform(message: Any) -> Array:
    """Return the pose in a Transform message, (7,): x y z qx qy qz qw."""
    return np.array([*_vector(message.translation), *_vector(message.rotation), message.rotation.w])


def from_twist(message: Any) -> Array:
    """Return the linear and angular parts of a Twist message, (6,)."""
    return np.array(_vector(message.linear) + _vector(message.angular))


def to_odometry(state: Array, seconds: float, frame: str, body: str, body_twist: bool = True) -> Any:
    """Return a state, (13,), as an Odometry. Its linear velocity is in the `body` frame if `body_twist` is set."""
    values = state.tolist()
    velocity = values[VELOCITY]
    if body_twist:
        velocity = so3.unrotate(_normalised(values[ATTITUDE]), velocity)
    message = Odometry()
    message.header.stamp = to_stamp(seconds)
    message.header.frame_id = frame
    message.child_frame_id = body
    _set_vector(message.pose.pose.position, values[POSITION])
    attitude = message.pose.pose.orientation
    attitude.x, attitude.y, attitude.z, attitude.w = values[ATTITUDE]
    _set_vector(message.twist.twist.linear, velocity)
    _set_vector(message.twist.twist.angular, values[RATE])
    return message


def from_odometry(message: Any, body_twist: bool) -> Array:
    """Return the state, (13,), in an Odometry. Its linear velocity is in the body frame if `body_twist` is set."""
    pose = message.pose.pose
    twist = message.twist.twist
    attitude = [*_vector(pose.orientation), pose.orientation.w]
    velocity = _vector(twist.linear)
    if body_twist and math.isfinite(sum(attitude) + sum(velocity)):
        x, y, z, w = _normalised(attitude)
        velocity = so3.unrotate((x, y, z, -w), velocity)
    return np.array([*_vector(pose.position), *velocity, *attitude, *_vector(twist.angular)])


def to_wrench(wrench: Array, seconds: float, body: str) -> Any:
    """Return a force in N and a torque in N m, (6,), as a WrenchStamped in the `body` frame."""
    values = (wrench + 0.0).tolist()  # adding zero turns -0.0 into 0.0
    message = WrenchStamped()
    message.header.stamp = to_stamp(seconds)
    message.header.frame_id = body
    _set_vector(message.wrench.force, values[:3])
    _set_vector(message.wrench.torque, values[3:])
    return message


def from_wrench(message: Any) -> Array:
    """Return the force and the torque, (6,), in a WrenchStamped."""
    return np.array(_vector(message.wrench.force) + _vector(message.wrench.torque))


def _set_vector(message: Any, values: Sequence[float]) -> None:
    message.x, message.y, message.z = values


def _normalised(quaternion: Sequence[float]) -> Sequence[float]:
    length = math.hypot(*quaternion)
    return [part / length for part in quaternion] if length else (0.0, 0.0, 0.0, 1.0)
