"""Converts between PX4's conventions and this package's: axes, normalised setpoints, and time stamps.

PX4's world is north-east-down (NED) and its body forward-right-down (FRD). Here they are east-north-up (ENU) and
forward-left-up.
"""

import math
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array

# The values of `pose_frame` and `velocity_frame` in a VehicleOdometry.
NED = 1
FRD = 2  # fixed in the world, like NED, but with a heading of its own
BODY_FRD = 3

EARLIEST_DATE = 1e9  # s; a later time is a date, and an earlier one is a time since boot
SETTLING_TIME = 1.0  # s for which stamps since boot must advance before they are placed on the ROS clock
MAX_CLOCK_SKEW = 2e-4  # s/s by which PX4's clock may run slow

_TO_ENU = np.array([math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0])  # half a turn about north-east
_TO_FRD = np.array([1.0, 0.0, 0.0, 0.0])  # half a turn about forward
_FLIP = np.array([1.0, -1.0, -1.0])  # the same, of a vector


def versioned_topic(topic: str, kind: Any) -> str:
    """Return the name under which PX4 has a topic of the message type `kind`."""
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{topic}_v{version}" if version else topic


def to_state(odometry: Any) -> Array | None:
    """Return the state, (13,), in a VehicleOdometry; None if its frames are unknown, or have different headings."""
    if odometry.pose_frame not in (NED, FRD) or odometry.velocity_frame not in (odometry.pose_frame, BODY_FRD):
        return None
    position = np.array(odometry.position, dtype=float)
    velocity = np.array(odometry.velocity, dtype=float)
    rate = np.array(odometry.angular_velocity, dtype=float)
    w, x, y, z = np.array(odometry.q, dtype=float)

    with np.errstate(all="ignore"):  # what is not finite is refused by the agent
        attitude = so3.multiply(so3.multiply(_TO_ENU, np.array([x, y, z, w])), _TO_FRD)
        if odometry.velocity_frame == BODY_FRD:
            world_velocity = so3.rotate(attitude, _FLIP * velocity)
        else:
            world_velocity = _enu(velocity)
    return np.concatenate([_enu(position), world_velocity, attitude, _FLIP * rate])


def _enu(ned: Array) -> Array:
    return np.array([ned[1], ned[0], -ned[2]])


def to_setpoints(wrench: Array, full_thrust: float, full_torque: float) -> tuple[list[float], list[float]]:
    """Return a body wrench, (6,), as PX4's thrust and torque setpoints: in FRD axes, and scaled to between -1 and 1."""
    normalised = _FLIP * wrench.reshape(2, 3) / [[full_thrust], [full_torque]]
    thrust, torque = np.clip(normalised, -1, 1) + 0.0  # adding zero turns -0.0 into 0.0
    return thrust.tolist(), torque.tolist()


class Px4Clock:
    """An estimator of the offset between PX4's clock and the ROS clock, which converts PX4's stamps to ROS time.

    A synchronised PX4 stamps by the host's date, which needs no conversion. Otherwise it stamps by the time since its
    boot. The offset is then that of the quickest delivery so far, so that a late or repeated message stays old.
    """

    def __init__(self) -> None:
        self._offset = math.inf  # s, ROS time less PX4's
        self._first_stamp = math.inf  # s, PX4's time
        self._last_received = -math.inf  # s, ROS time

    def to_ros_time(self, stamp: float, now: float) -> float | None:
        """Return the ROS time of a stamp that was received at ROS time `now`, or None until the offset has settled."""
        if not 0 < stamp < EARLIEST_DATE < now:
            return stamp

        silence = now - self._last_received
        self._last_received = now
        offset = now - stamp
        has_rebooted = stamp < silence + SETTLING_TIME and offset > self._offset + SETTLING_TIME
        if has_rebooted:
            self._offset = math.inf
            self._first_stamp = math.inf

        self._offset = min(self._offset + MAX_CLOCK_SKEW * max(silence, 0.0), offset)
        self._first_stamp = min(self._first_stamp, stamp)
        has_settled = stamp - self._first_stamp >= SETTLING_TIME
        return stamp + self._offset if has_settled else None
