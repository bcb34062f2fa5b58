"""One spacecraft."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, RATE, TORQUE
from budget_dmpc_ros.geometry.vectors import Array, everywhere
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.perturbation import Perturbation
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
    perturbation: Perturbation | None = None  # if the pilot allows for one

    def saturate(self, command: Array, attitude: Array) -> Array:
        """`command` within the hardware's limits, when the body is at `attitude`."""
        limits = self.max_input
        if not self.body_axes:
            within = everywhere(np.abs(command) <= limits)
            return command if within else np.minimum(np.maximum(command, -limits), limits)
        frame = so3.to_matrix(attitude)
        limited = np.clip(np.concatenate([command[ACCELERATION] @ frame, command[TORQUE]]), -limits, limits)
        limited[ACCELERATION] = frame @ limited[ACCELERATION]
        return limited

    def aim(self, states: Array, torques: Array | None) -> Array:
        """The mean attitude in a sample that begins at `states`; under those `torques`, if they are to count."""
        step, turn = self.dynamics.sample_time, 0.5 * self.dynamics.sample_time * states[..., RATE]
        if torques is not None:
            turn += (
                step**2 / 6 * np.clip(torques, -self.max_input[TORQUE], self.max_input[TORQUE]) / self.dynamics.inertia
            )
        return so3.multiply(states[..., ATTITUDE], so3.exp(turn))

    def wrench(self, command: Array, attitude: Array) -> Array:
        """The force and torque in the body frame that deliver `command` at `attitude`."""
        inputs, mass = command.tolist(), self.mass
        x, y, z = so3.unrotate(attitude.tolist(), inputs[ACCELERATION])
        return np.array([mass * x, mass * y, mass * z, *inputs[TORQUE]])
