"""The tracking law, which holds the true state near the certified plan, and the wrench that carries it out."""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, RATE, TORQUE, error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix
from budget_dmpc_ros.model.tube import tracking_gains
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario.defaults import given
from budget_dmpc_ros.scenario.formation import Formation


def saturate(formation: Formation, vehicle: Vehicle, command: Array, attitude: Array) -> Array:
    """`command` within the hardware's limits, which hold along Hill axes or along the body's at `attitude`."""
    limits = vehicle.max_input
    if formation.scenario.vehicle.thrust_frame == "hill":
        return np.minimum(np.maximum(command, -limits), limits)
    frame = so3.to_matrix(attitude)
    limited = np.clip(np.concatenate([command[ACCELERATION] @ frame, command[TORQUE]]), -limits, limits)
    limited[ACCELERATION] = frame @ limited[ACCELERATION]
    return limited


class Tracker:
    """Feedforward from the plan, and critically damped feedback on position and attitude."""

    def __init__(self, formation: Formation, vehicle: Vehicle) -> None:
        self._formation, self._vehicle = formation, vehicle
        gains = tracking_gains(given(formation.scenario.controller.tracking_bandwidth), formation.sample_time)
        feedback = np.kron(gains, np.eye(3))
        self._gain = np.zeros((6, 12))
        self._gain[ACCELERATION, :6] = feedback + hcw_matrix(formation.scenario.world.mean_motion)
        self._gain[TORQUE, 6:] = np.diag(vehicle.dynamics.inertia) @ feedback
        step = formation.sample_time
        self._coasting = np.kron(np.eye(2), np.kron([1.0, step], np.eye(3)))
        self._driven = np.diag(step**2 / 2 / np.array([1.0, 1.0, 1.0, *vehicle.dynamics.inertia]))
        self._turns_with_body = formation.scenario.plant.model != "nominal"

    def drift(self, offset: Array, correction: Array) -> tuple[float, float]:
        """The distance and angle from the plan to expect after one sample, under a `correction` to the feedforward."""
        after = (self._coasting @ offset + self._driven @ correction).tolist()
        return math.hypot(*after[:3]), math.hypot(*after[3:])

    def command(self, state: Array, planned: Array, feedforward: Array) -> tuple[Array, Array, Array]:
        """The input, the body wrench that delivers it, and the tracking error's 12 coordinates."""
        offset = error(state, planned)
        attitude = state[ATTITUDE]
        if self._turns_with_body:  # a real thruster turns during the sample, so aim it for the middle
            attitude = so3.multiply(attitude, so3.exp(0.5 * self._formation.sample_time * state[RATE]))
        command = saturate(self._formation, self._vehicle, feedforward - self._gain @ offset, attitude)
        wrench = command.copy()
        wrench[ACCELERATION] = self._vehicle.mass * command[ACCELERATION] @ so3.to_matrix(attitude)
        return command, wrench, offset
