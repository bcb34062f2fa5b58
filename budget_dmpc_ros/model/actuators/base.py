"""The interface of an actuator.

An input is an acceleration along Hill's axes, in m/s², and a torque about the body's axes, in N m: six numbers.
An attitude is a quaternion x y z w, from the body to the Hill frame.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, TORQUE
from budget_dmpc_ros.geometry.vectors import Array, Mask
from budget_dmpc_ros.model.solver_rows import InputRows


class Allocation(NamedTuple):
    """The result of control allocation: the input that an actuator achieves for a command, and the wrench it applies.

    Attributes:
        achieved: The input that is delivered, (6,). If the command is within the actuator's set, this is the command.
        wrench: The force in N and the torque in N m that deliver it, along the body's axes, (6,).
    """

    achieved: Array
    wrench: Array


@dataclass(frozen=True, eq=False)
class Actuator(ABC):
    """The model of a vehicle's actuators: the convex set of inputs that they can deliver, and how they saturate.

    A vehicle has two: its hardware, and the smaller set that its plans may use, from `for_plans`.

    Attributes:
        mass: The vehicle's, in kilograms.
        turns_with_body: Whether the set depends on the attitude.
    """

    mass: float
    turns_with_body: ClassVar[bool]

    # The set. The certificate rests on `excess`, `for_plans` and the two peaks.

    @abstractmethod
    def excess(self, inputs: Array, attitudes: Array) -> Array:
        """Return how far `inputs`, (..., 6), at `attitudes`, (..., 4), lie beyond each bound of the set, (..., n).

        An input is in the set if no entry is positive or NaN.
        """

    @abstractmethod
    def for_plans(self, reserve: float) -> "Actuator":
        """Return the set that plans may use, which leaves the share `reserve` of this one to the tracking law."""

    @property
    @abstractmethod
    def inner_box(self) -> Array:
        """The half-widths, (6,), of the largest box of inputs that is inside the set at every attitude."""

    @property
    @abstractmethod
    def outer_box(self) -> Array:
        """The half-widths, (6,), of a box of inputs that holds the set at every attitude."""

    @abstractmethod
    def input_rows(self, attitudes: Array) -> InputRows | None:
        """Return the solver's rows that cut `outer_box` down to the set, for stages at `attitudes`, (H, 4).

        Return None if the set is that box.
        """

    # What planners and estimators ask. "Every direction" means those that the vehicle can drive.

    @property
    @abstractmethod
    def driven_axes(self) -> Mask:
        """Which of the three forces and three torques along the body's axes the vehicle can make, (6,)."""

    @property
    @abstractmethod
    def guaranteed_acceleration(self) -> float:
        """The acceleration that is available in every direction, in m/s²."""

    @property
    @abstractmethod
    def guaranteed_torque(self) -> float:
        """The torque that is available about every axis, in N m."""

    @property
    @abstractmethod
    def peak_acceleration(self) -> float:
        """The largest acceleration in any direction, in m/s²."""

    @property
    @abstractmethod
    def peak_torque(self) -> float:
        """The largest torque about any axis, in N m."""

    # Allocation.

    @abstractmethod
    def saturate(self, command: Array, attitude: Array) -> Array:
        """Return the input, (6,), that is achieved when `command` is asked for at `attitude`."""

    @abstractmethod
    def thrust_demand(self, acceleration: Array, attitude: Array) -> float:
        """Return the length of an `acceleration`, (3,), as a share of the most that the set has in its direction."""

    def wrench(self, achieved: Array, attitude: Array) -> Array:
        """Return the force and the torque along the body's axes, (6,), that deliver an input at `attitude`."""
        inputs = achieved.tolist()
        mass = self.mass
        x, y, z = so3.unrotate(attitude.tolist(), inputs[ACCELERATION])
        return np.array([mass * x, mass * y, mass * z, *inputs[TORQUE]])

    def allocate(self, command: Array, attitude: Array) -> Allocation:
        """Saturate a `command`, (6,), and find the wrench that delivers what is left of it."""
        achieved = self.saturate(command, attitude)
        return Allocation(achieved, self.wrench(achieved, attitude))
