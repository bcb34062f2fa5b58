"""Cuts a relay's thrust when its agent's commands stop coming."""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array

TIMEOUT_SAMPLES = 2.5  # for which a command holds, so that one may be lost
CLOCK_TIMEOUT = 3.0  # s of wall time after which a ROS clock that has not moved can time no command


class DeadmanSwitch:
    """A holder of the last commanded wrench, which falls to zero when commands stop coming.

    A command's age counts from its stamp, so one that was long on its way is not obeyed. In the methods, `now` is
    ROS time and `wall` is wall time, both in seconds.

    Attributes:
        wrench: The body wrench to send, (6,). Call `cut_if_expired` before reading it.
    """

    def __init__(self, sample_time: float) -> None:
        self.wrench = np.zeros(INPUT_SIZE)
        self._timeout = TIMEOUT_SAMPLES * sample_time
        self._stamp = -math.inf  # of the last command
        self._last_ros_time = -math.inf
        self._last_activity = -math.inf  # the wall time at which the ROS clock last moved, or a command came

    def command(self, wrench: Array, stamp: float, now: float, wall: float) -> None:
        """Take in a command. A stamp of zero means the present, and a wrench that is not finite means zero."""
        self.wrench = wrench if np.isfinite(wrench).all() else np.zeros(INPUT_SIZE)
        self._stamp = stamp or now
        self._last_activity = wall

    def cut_if_expired(self, now: float, wall: float) -> str:
        """Zero the wrench if the command has expired. Return the reason if that cut any thrust, else ""."""
        if now != self._last_ros_time:
            self._last_ros_time = now
            self._last_activity = wall

        age = abs(now - self._stamp)  # a clock may also jump back
        if wall - self._last_activity > CLOCK_TIMEOUT:
            reason = "the ROS clock stands still"
        elif age > self._timeout:
            reason = f"the last command is stamped {age:.3g} s from this node's clock"
        else:
            return ""

        if not self.wrench.any():
            return ""
        self.wrench = np.zeros(INPUT_SIZE)
        return reason
