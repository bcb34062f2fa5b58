"""The tracking law, which holds the true state near the certified plan."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, RATE, TORQUE, error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix
from budget_dmpc_ros.model.tube import tracking_gains
from budget_dmpc_ros.model.vehicle import Vehicle


class Command(NamedTuple):
    """The `input`, the body `wrench` that delivers it, and the distance and angle from the plan `expected` after it."""

    input: Array
    wrench: Array
    expected: tuple[float, float]


class Tracker:
    """Feedforward from the plan, and critically damped feedback of a `bandwidth` on position and attitude.

    If thrust `turns_with_body` during a sample, as a real thruster's does, it is aimed for the middle of the sample.
    """

    def __init__(self, vehicle: Vehicle, bandwidth: float, turns_with_body: bool) -> None:
        self.vehicle, self._turns_with_body, model = vehicle, turns_with_body, vehicle.dynamics
        step = model.sample_time
        feedback = np.kron(tracking_gains(bandwidth, step), np.eye(3))
        self._gain = np.zeros((6, 12))
        self._gain[ACCELERATION, :6] = feedback + hcw_matrix(model.mean_motion)
        self._gain[TORQUE, 6:] = np.diag(model.inertia) @ feedback
        self._coasting = np.kron(np.eye(2), np.kron([1.0, step], np.eye(3)))
        self._driven = np.diag(step**2 / 2 / np.array([1.0, 1.0, 1.0, *model.inertia]))

    def command(self, state: Array, planned: Array, feedforward: Array) -> Command:
        """For a vehicle at `state` that should be at `planned`."""
        vehicle, offset, attitude = self.vehicle, error(state, planned), state[ATTITUDE]
        if self._turns_with_body:
            attitude = so3.multiply(attitude, so3.exp(0.5 * vehicle.dynamics.sample_time * state[RATE]))
        command = vehicle.saturate(feedforward - self._gain.dot(offset), attitude)
        after = (self._coasting.dot(offset) + self._driven.dot(command - feedforward)).tolist()
        return Command(command, vehicle.wrench(command, attitude), (math.hypot(*after[:3]), math.hypot(*after[3:])))
