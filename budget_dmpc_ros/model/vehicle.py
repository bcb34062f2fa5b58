"""One spacecraft."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, RATE, TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.actuators.base import Actuator
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.orbit.perturbation import Perturbation
from budget_dmpc_ros.model.terminals.base import Terminal


@dataclass(frozen=True, eq=False)
class VehicleModel:
    """A rigid body with its actuators, its start and its goal.

    Attributes:
        actuator: What its hardware can do.
        plan_actuator: The part of that which its plans may use.
        planar: It moves only in x, y and yaw.
        start: A state, (13,), in the coordinates of plans.
        goal: Likewise.
        perturbation: What a real orbit adds to the model, if the pilot allows for it.
        aims_with_torque: The aim of its thrust allows for the turn that the sample's own torque adds.
    """

    name: str
    dynamics: Dynamics
    terminal: Terminal
    actuator: Actuator
    plan_actuator: Actuator
    planar: bool
    start: Array
    goal: Array
    perturbation: Perturbation | None = None
    aims_with_torque: bool = False

    @property
    def mass(self) -> float:
        """In kilograms."""
        return self.actuator.mass

    def mean_attitude(self, states: Array, torques: Array) -> Array:
        """Return the mean attitude in a sample that begins at `states`. The `torques` count if `aims_with_torque`."""
        step = self.dynamics.sample_time
        turn = 0.5 * step * states[..., RATE]
        if self.aims_with_torque:
            limits = self.actuator.outer_box[TORQUE]
            turn += step**2 / 6 * np.clip(torques, -limits, limits) / self.dynamics.inertia
        return so3.multiply(states[..., ATTITUDE], so3.exp(turn))
