"""States and commands to and from ROS's standard messages. Frames follow REP-103 and REP-105."""

import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from transforms3d.quaternions import quat2mat

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, at_rest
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


def _matrix(attitude: Array) -> Array:
    return np.asarray(quat2mat(attitude[[3, 0, 1, 2]]))  # transforms3d puts the scalar first


def to_pose(message: Any) -> Array:
    """x y z qx qy qz qw of a Pose."""
    return np.array([*_vector(message.position), *_vector(message.orientation), message.orientation.w])


def from_transform(message: Any) -> Array:
    """The same of a Transform."""
    return np.array([*_vector(message.translation), *_vector(message.rotation), message.rotation.w])


def from_twist(message: Any) -> Array:
    """The linear and angular parts of a Twist."""
    return np.array(_vector(message.linear) + _vector(message.angular))


def from_odometry(message: Any, body_twist: bool = True) -> Array:
    """The state in an Odometry message, whose linear velocity is in the body frame or else in the world's."""
    state, twist = at_rest(to_pose(message.pose.pose)), message.twist.twist
    state[VELOCITY], state[RATE] = _vector(twist.linear), _vector(twist.angular)
    if body_twist and math.isfinite(sum(state.tolist())):
        state[VELOCITY] = _matrix(state[ATTITUDE]) @ state[VELOCITY]
    return state


def fill_odometry(message: Odometry, state: Array, seconds: float) -> None:
    """Put a state into an Odometry message, with both twists in the body frame."""
    pose, twist = message.pose.pose, message.twist.twist
    message.header.stamp = to_stamp(seconds)
    pose.position.x, pose.position.y, pose.position.z = state[POSITION].tolist()
    pose.orientation.x, pose.orientation.y, pose.orientation.z, pose.orientation.w = state[ATTITUDE].tolist()
    twist.linear.x, twist.linear.y, twist.linear.z = (state[VELOCITY] @ _matrix(state[ATTITUDE])).tolist()
    twist.angular.x, twist.angular.y, twist.angular.z = state[RATE].tolist()


def fill_wrench(message: WrenchStamped, wrench: Array, seconds: float) -> None:
    """Put force and torque into a WrenchStamped message."""
    force, torque = message.wrench.force, message.wrench.torque
    message.header.stamp = to_stamp(seconds)
    force.x, force.y, force.z, torque.x, torque.y, torque.z = (wrench + 0.0).tolist()


def from_wrench(message: Any) -> Array:
    """Force and torque of a WrenchStamped message."""
    return np.array(_vector(message.wrench.force) + _vector(message.wrench.torque))
