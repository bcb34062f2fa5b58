"""The wrench that a relay keeps up: the last command while more keep coming, and else zero."""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array

TIMEOUT_SAMPLES = 2.5  # for which a command holds, so that one may be lost
CLOCK_TIMEOUT = 3.0  # s of wall time after which a ROS clock that has not moved can time no command


class DeadmanSwitch:
    """A command's age counts from its stamp, so one that was long on its way is not obeyed.

    The `wrench` is to be read after a `lapse`.
    """

    def __init__(self, sample_time: float) -> None:
        self._timeout = TIMEOUT_SAMPLES * sample_time
        self.wrench, self._stamp = np.zeros(INPUT_SIZE), -math.inf
        self._clock, self._moved = -math.inf, -math.inf  # its last reading, and the wall time of the last sign of life

    def command(self, wrench: Array, stamp: float, now: float, wall: float) -> None:
        """A stamp of zero means the present. A wrench that is not finite means zero."""
        self.wrench = wrench if np.isfinite(wrench).all() else np.zeros(INPUT_SIZE)
        self._stamp, self._moved = stamp or now, wall

    def cut_if_expired(self, now: float, wall: float) -> str:
        """Cut the thrust if that is due. Returns why, if there was any to cut."""
        if now != self._clock:
            self._clock, self._moved = now, wall
        reason = ""
        if wall - self._moved > CLOCK_TIMEOUT:
            reason = "the ROS clock stands still"
        elif abs(now - self._stamp) > self._timeout:  # a clock may also jump back
            reason = f"the last command is stamped {abs(now - self._stamp):.3g} s from this node's clock"
        if not (reason and self.wrench.any()):
            return ""
        self.wrench = np.zeros(INPUT_SIZE)
        return reason
