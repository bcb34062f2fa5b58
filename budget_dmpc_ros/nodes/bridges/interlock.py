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
    """The last value received on a topic, which is forgotten after `timeout` seconds of the ROS clock."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._value: Value | None = None
        self._received = -math.inf

    def update(self, value: Value, now: float) -> None:
        """Take in a value that has just come."""
        self._value = value
        self._received = now

    def get(self, now: float) -> Value | None:
        """Return the value, or None if none has come within the timeout. The clock may also jump back."""
        return self._value if abs(now - self._received) <= self._timeout else None


class ControlMode(NamedTuple):
    """The two flags of PX4's VehicleControlMode that decide whether it obeys the setpoints that it is sent."""

    offboard: bool
    armed: bool


class Interlock:
    """A safety gate that lets a wrench through only while PX4 keeps reporting that it is armed and in offboard mode.

    If the vehicle flies by PX4's estimate (`needs_position`), PX4 must also keep reporting whether that is valid. An
    invalid estimate stops the states and not the thrust, so that the agent can brake by dead reckoning.

    Attributes:
        mode: PX4's last report of its mode.
        position_valid: PX4's last report of whether its position estimate is valid.
    """

    def __init__(self, *, needs_position: bool) -> None:
        self.mode = ExpiringValue[ControlMode](MODE_TIMEOUT)
        self.position_valid = ExpiringValue[bool](POSITION_TIMEOUT)
        self._needs_position = needs_position
        self._zeros_owed = TRAILING_ZEROS  # a relay that was killed may have left the thrust on

    def lacks_position(self, now: float) -> bool:
        """Return whether a report on the position estimate is needed, and missing."""
        return self._needs_position and self.position_valid.get(now) is None

    def setpoint(self, wrench: Array, now: float) -> Array | None:
        """Return the body wrench to send when `wrench` is commanded, or None to send nothing."""
        mode = self.mode.get(now)
        if mode is None:  # PX4 keeps the last setpoint, so it must not be left without one
            return np.zeros(INPUT_SIZE)

        if mode.offboard and mode.armed and not self.lacks_position(now) and wrench.any():
            self._zeros_owed = TRAILING_ZEROS
            return wrench

        # PX4's own controllers write the same setpoints, so a human pilot who has taken over is left alone.
        if not mode.offboard and not self._zeros_owed:
            return None
        self._zeros_owed = max(self._zeros_owed - 1, 0)
        return np.zeros(INPUT_SIZE)
