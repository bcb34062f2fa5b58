"""The model of one spacecraft."""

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
    """The description of one spacecraft: its dynamics, its actuators, its terminal set, its start and its goal.

    Attributes:
        name: Its agent's name in the scenario.
        dynamics: Its prediction model.
        terminal: Where its plans must end.
        actuator: The inputs that its hardware can deliver.
        plan_actuator: The part of those which its plans may use.
        planar: Whether it moves only in x, y and yaw.
        start: Its first state, (13,), in the coordinates of plans.
        goal: Its first goal, (13,), in the same coordinates.
        perturbation: What a real orbit adds to the model, if the pilot allows for that.
        aims_with_torque: Whether `mean_attitude` allows for the turn that the sample's own torque adds.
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
        """The vehicle's mass, in kilograms."""
        return self.actuator.mass

    def mean_attitude(self, states: Array, torques: Array) -> Array:
        """Return the mean attitude in a sample of length h, R Exp(h ω / 2 + h² J⁻¹ τ / 6), for which thrust is aimed.

        Args:
            states: At the start of the sample, (..., 13).
            torques: Commanded in the sample, (..., 3). They count only if `aims_with_torque`.
        """
        step = self.dynamics.sample_time
        turn = 0.5 * step * states[..., RATE]
        if self.aims_with_torque:
            limits = self.actuator.outer_box[TORQUE]
            turn += step**2 / 6 * np.clip(torques, -limits, limits) / self.dynamics.inertia
        return so3.multiply(states[..., ATTITUDE], so3.exp(turn))
