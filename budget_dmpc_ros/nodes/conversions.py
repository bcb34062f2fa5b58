"""Stamps and poses to and from ROS's standard messages. Frames follow REP-103 and REP-105."""

from typing import Any

import numpy as np
from builtin_interfaces.msg import Time

from budget_dmpc_ros.geometry.vectors import Array


def body_frame(namespace: str, agent: str) -> str:
    """A vehicle's frame. The namespace keeps two formations apart on /tf."""
    return f"{namespace.strip('/')}/{agent}".lstrip("/")


def to_stamp(seconds: float) -> Any:
    """A time stamp."""
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def to_seconds(stamp: Any) -> float:
    """The time of a stamp."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def _vector(message: Any) -> list[float]:
    return [message.x, message.y, message.z]


def to_pose(message: Any) -> Array:
    """x y z qx qy qz qw of a Pose."""
    return np.array([*_vector(message.position), *_vector(message.orientation), message.orientation.w])


def from_transform(message: Any) -> Array:
    """The same of a Transform."""
    return np.array([*_vector(message.translation), *_vector(message.rotation), message.rotation.w])


def from_twist(message: Any) -> Array:
    """The linear and angular parts of a Twist."""
    return np.array(_vector(message.linear) + _vector(message.angular))
