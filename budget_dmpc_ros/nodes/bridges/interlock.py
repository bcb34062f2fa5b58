"""What a relay knows of a PX4 vehicle's mode and estimate, and which setpoints that allows."""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array

MODE_TIMEOUT = 1.75  # s. PX4 publishes its mode at 2 Hz, best-effort, so two in a row may be lost
POSITION_TIMEOUT = 1.0  # s. It publishes its local position at 50 Hz or more
TRAILING_ZEROS = 5  # setpoints that follow the last thrust, whatever the mode

Value = TypeVar("Value")


class ExpiringValue(Generic[Value]):
    """The last value on a topic, which holds for `timeout` seconds of the ROS clock."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._value: Value | None = None
        self._received = -math.inf

    def update(self, value: Value, now: float) -> None:
        """Take in a value that has just come."""
        self._value = value
        self._received = now

    def get(self, now: float) -> Value | None:
        """The value; None if none has come, or none lately. The clock may also jump back."""
        return self._value if abs(now - self._received) <= self._timeout else None


class ControlMode(NamedTuple):
    """The flags of a VehicleControlMode that decide whether our setpoints are obeyed."""

    offboard: bool
    armed: bool


class Interlock:
    """Lets a wrench through only while PX4 keeps saying that it is armed and in offboard mode.

    If the vehicle flies by PX4's estimate, it `needs_position` as well: news of whether that is valid. An invalid
    one stops the states and not the thrust, so that the agent can brake by dead reckoning.
    """

    def __init__(self, *, needs_position: bool) -> None:
        self.mode = ExpiringValue[ControlMode](MODE_TIMEOUT)
        self.position_valid = ExpiringValue[bool](POSITION_TIMEOUT)
        self._needs_position = needs_position
        self._zeros_owed = TRAILING_ZEROS  # a relay that was killed may have left the thrust on

    def lacks_position(self, now: float) -> bool:
        """Whether news of the estimate is needed, and missing."""
        return self._needs_position and self.position_valid.get(now) is None

    def setpoint(self, wrench: Array, now: float) -> Array | None:
        """The body wrench to send when `wrench` is commanded, or None to send nothing.

        PX4's own controllers write the same setpoints, so a pilot who is known to have taken over is left alone.
        PX4 keeps the last setpoint, so with no news of the mode it is sent zeros.
        """
        mode = self.mode.get(now)
        if mode and mode.offboard and mode.armed and not self.lacks_position(now) and wrench.any():
            self._zeros_owed = TRAILING_ZEROS
            return wrench
        if mode:
            if not (mode.offboard or self._zeros_owed):
                return None
            self._zeros_owed = max(self._zeros_owed - 1, 0)
        return np.zeros(INPUT_SIZE)
