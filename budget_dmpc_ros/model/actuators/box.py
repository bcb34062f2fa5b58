"""Actuators that limit each axis by itself."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, INPUT_SIZE, TORQUE
from budget_dmpc_ros.geometry.vectors import Array, Mask, all_true, freeze, norm
from budget_dmpc_ros.model.actuators.base import Actuator
from budget_dmpc_ros.model.solver_rows import InputRows


@dataclass(frozen=True, eq=False)
class BoxActuator(Actuator):
    """An actuator model that puts a separate bound on each of the three accelerations and the three torques.

    Attributes:
        half_widths: The bounds, (6,), in m/s² and N m. An axis that is not driven has zero. A planar vehicle drives
            x, y and yaw.
    """

    half_widths: Array

    def __post_init__(self) -> None:
        freeze(self.half_widths)

    def for_plans(self, reserve: float) -> "HillBoxActuator":
        """Plans keep to a box along Hill's axes, so that translation and rotation can be solved apart."""
        return HillBoxActuator(self.mass, self.inner_box * (1 - reserve))

    @property
    def driven_axes(self) -> Mask:
        return self.half_widths > 0

    @functools.cached_property
    def guaranteed_acceleration(self) -> float:
        return _smallest_driven_bound(self.half_widths[ACCELERATION])

    @functools.cached_property
    def guaranteed_torque(self) -> float:
        return _smallest_driven_bound(self.half_widths[TORQUE])

    @functools.cached_property
    def peak_acceleration(self) -> float:
        return float(norm(self.half_widths[ACCELERATION]))

    @functools.cached_property
    def peak_torque(self) -> float:
        return float(norm(self.half_widths[TORQUE]))


@dataclass(frozen=True, eq=False)
class HillBoxActuator(BoxActuator):
    """An actuator model whose accelerations are bounded along the axes of the Hill frame, whatever the attitude."""

    turns_with_body = False

    def excess(self, inputs: Array, attitudes: Array) -> Array:
        return np.abs(inputs) - self.half_widths

    @property
    def inner_box(self) -> Array:
        return self.half_widths

    @property
    def outer_box(self) -> Array:
        return self.half_widths

    def input_rows(self, attitudes: Array) -> None:
        return None

    def saturate(self, command: Array, attitude: Array) -> Array:
        """A command that is within the box is returned itself, and not a copy."""
        if all_true(np.abs(command) <= self.half_widths):
            return command
        return np.minimum(np.maximum(command, -self.half_widths), self.half_widths)

    def thrust_demand(self, acceleration: Array, attitude: Array) -> float:
        return float(np.abs(acceleration).max()) / self.guaranteed_acceleration


@dataclass(frozen=True, eq=False)
class BodyBoxActuator(BoxActuator):
    """An actuator model whose thrusters are fixed to the body, so that its box of accelerations turns with the body.

    The bound is the same along each body axis that is driven.
    """

    turns_with_body = True

    def excess(self, inputs: Array, attitudes: Array) -> Array:
        thrust = so3.rotate(so3.inverse(attitudes), inputs[..., ACCELERATION])
        along_body = np.concatenate([thrust, inputs[..., TORQUE]], axis=-1)
        return np.abs(along_body) - self.half_widths

    @functools.cached_property
    def inner_box(self) -> Array:
        """The inner box's corners lie on the sphere that the turning box always holds."""
        box = self.half_widths.copy()
        box[ACCELERATION] /= math.sqrt(np.count_nonzero(box[ACCELERATION]))
        freeze(box)
        return box

    @functools.cached_property
    def outer_box(self) -> Array:
        box = self.half_widths.copy()
        box[ACCELERATION] = self.peak_acceleration * self.driven_axes[ACCELERATION]
        freeze(box)
        return box

    def input_rows(self, attitudes: Array) -> InputRows:
        """Each stage has two faces for each body axis that thrusts."""
        axes = np.flatnonzero(self.half_widths[ACCELERATION])
        directions = so3.to_matrix(attitudes).swapaxes(1, 2)[:, axes]
        normals = np.zeros((len(attitudes), 2 * len(axes), INPUT_SIZE))
        normals[..., ACCELERATION] = np.concatenate([directions, -directions], axis=1)
        bounds = np.tile(self.half_widths[axes], (len(attitudes), 2))
        return InputRows(normals, bounds)

    def saturate(self, command: Array, attitude: Array) -> Array:
        body_to_hill = so3.to_matrix(attitude)
        along_body = np.concatenate([command[ACCELERATION] @ body_to_hill, command[TORQUE]])
        achieved = np.clip(along_body, -self.half_widths, self.half_widths)
        achieved[ACCELERATION] = body_to_hill @ achieved[ACCELERATION]
        return achieved

    def thrust_demand(self, acceleration: Array, attitude: Array) -> float:
        along_body = acceleration @ so3.to_matrix(attitude)
        return float(np.abs(along_body).max()) / self.guaranteed_acceleration


def _smallest_driven_bound(half_widths: Array) -> float:
    """Return the smallest bound among the axes that are driven."""
    return float(half_widths[half_widths > 0].min())
