"""One spacecraft."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminals.base import Terminal


@dataclass(frozen=True, eq=False)
class Vehicle:
    """`max_input` is what the hardware can do, along the body's axes if `body_axes` and else along Hill's.

    `plan_input` is the share that plans may use, along Hill axes. A `planar` vehicle has only x, y and yaw.
    """

    name: str
    mass: float
    dynamics: Dynamics
    terminal: Terminal
    max_input: Array
    plan_input: Array
    body_axes: bool
    planar: bool
    start: Array
    goal: Array

    def saturate(self, command: Array, attitude: Array) -> Array:
        """`command` within the hardware's limits, when the body is at `attitude`."""
        limits = self.max_input
        if not self.body_axes:
            return np.minimum(np.maximum(command, -limits), limits)
        frame = so3.to_matrix(attitude)
        limited = np.clip(np.concatenate([command[ACCELERATION] @ frame, command[TORQUE]]), -limits, limits)
        limited[ACCELERATION] = frame @ limited[ACCELERATION]
        return limited

    def wrench(self, command: Array, attitude: Array) -> Array:
        """The force and torque in the body frame that deliver `command` at `attitude`."""
        wrench = command.copy()
        wrench[ACCELERATION] = self.mass * command[ACCELERATION] @ so3.to_matrix(attitude)
        return wrench
