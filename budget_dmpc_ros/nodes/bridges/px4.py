"""PX4's north-east-down and forward-right-down axes against our east-north-up and forward-left-up, and its clock."""

import math
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array

NED, FRD, BODY_FRD = 1, 2, 3  # of `pose_frame` and `velocity_frame`. FRD is fixed too, with a heading of its own
EPOCH = 1e9  # s; a later time is a date, and an earlier one is since a start
SETTLING = 1.0  # s for which stamps since the start must advance before they are placed on the ROS clock
DRIFT = 2e-4  # the most by which PX4's clock may run slow
_TO_ENU = np.array([math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0])  # half a turn about north-east
_TO_FRD = np.array([1.0, 0.0, 0.0, 0.0])  # half a turn about forward
_FLIP = np.array([1.0, -1.0, -1.0])  # the same, of a vector


def versioned_topic(topic: str, kind: Any) -> str:
    """The name under which PX4 has a topic of that message type."""
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{topic}_v{version}" if version else topic


def to_state(odometry: Any) -> Array | None:
    """The state in a VehicleOdometry; None if its frames are unknown, or have different headings."""
    if odometry.pose_frame not in (NED, FRD) or odometry.velocity_frame not in (odometry.pose_frame, BODY_FRD):
        return None
    position, velocity, rate, (w, x, y, z) = (
        np.array(field, dtype=float)
        for field in (odometry.position, odometry.velocity, odometry.angular_velocity, odometry.q)
    )
    with np.errstate(all="ignore"):  # what is not finite is refused by the agent
        attitude = so3.multiply(so3.multiply(_TO_ENU, np.array([x, y, z, w])), _TO_FRD)
        moving = so3.rotate(attitude, _FLIP * velocity) if odometry.velocity_frame == BODY_FRD else _enu(velocity)
    return np.concatenate([_enu(position), moving, attitude, _FLIP * rate])


def _enu(ned: Array) -> Array:
    return np.array([ned[1], ned[0], -ned[2]])


def to_setpoints(wrench: Array, full_thrust: float, full_torque: float) -> tuple[list[float], list[float]]:
    """The normalised thrust and torque of a body wrench."""
    thrust, torque = np.clip(_FLIP * wrench.reshape(2, 3) / [[full_thrust], [full_torque]], -1, 1) + 0.0
    return thrust.tolist(), torque.tolist()


class Px4Clock:
    """PX4 stamps by the host's date if it is synchronised, and else by the time since its start.

    Those are placed on the ROS clock by the quickest delivery so far, so that what is late or repeated stays old.
    """

    def __init__(self) -> None:
        self._offset, self._first, self._heard = math.inf, math.inf, -math.inf

    def to_ros_time(self, stamp: float, now: float) -> float | None:
        """The ROS time of a `stamp` that has come `now`; None while that is not known."""
        if not 0 < stamp < EPOCH < now:
            return stamp
        silence, self._heard = now - self._heard, now
        if stamp < silence + SETTLING and now - stamp > self._offset + SETTLING:  # it has been restarted
            self._offset = self._first = math.inf
        self._offset = min(self._offset + DRIFT * max(silence, 0.0), now - stamp)
        self._first = min(self._first, stamp)
        return stamp + self._offset if stamp - self._first >= SETTLING else None
