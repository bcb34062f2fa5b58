"""The tracking law, which holds the true state near the certified plan."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.margins import plan_input
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, RATE, TORQUE, error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix
from budget_dmpc_ros.model.tube import tracking_gains
from budget_dmpc_ros.model.vehicle import Vehicle

NEGLIGIBLE = 2e-3  # of the full input


class Command(NamedTuple):
    """The `input`, the body `wrench` that delivers it, and the distance and angle from the plan `expected` after it."""

    input: Array
    wrench: Array
    expected: tuple[float, float]
    saturated: bool


class Tracker:
    """Feedforward from the plan, and critically damped feedback of a `bandwidth` on position and attitude.

    If thrust `turns_with_body` during a sample, as a real thruster's does, it is aimed for the middle of the sample.
    """

    def __init__(self, vehicle: Vehicle, bandwidth: float, turns_with_body: bool) -> None:
        self.vehicle, self._turns_with_body, model = vehicle, turns_with_body, vehicle.dynamics
        self.bandwidth, step = bandwidth, model.sample_time
        feedback = np.kron(tracking_gains(bandwidth, step), np.eye(3))
        self._gain = np.zeros((6, 12))
        self._gain[ACCELERATION, :6] = feedback + hcw_matrix(model.mean_motion)
        self._gain[TORQUE, 6:] = np.diag(model.inertia) @ feedback
        self._negligible = NEGLIGIBLE * min(vehicle.max_input[0], vehicle.max_input[-1])
        self._coasting = np.kron(np.eye(2), np.kron([1.0, step], np.eye(3)))
        self._driven = np.diag(step**2 / 2 / np.array([1.0, 1.0, 1.0, *model.inertia]))

    def command(self, state: Array, planned: Array, feedforward: Array, cancelling: Array | None = None) -> Command:
        """For a vehicle at `state` that should be at `planned`. The input `cancelling` only offsets a steady force."""
        vehicle, offset, attitude = self.vehicle, error(state, planned), self._aim(state)
        if cancelling is not None:
            feedforward = feedforward + cancelling
        wanted = feedforward - self._gain.dot(offset)
        command = vehicle.saturate(wanted, attitude)
        after = (self._coasting.dot(offset) + self._driven.dot(command - feedforward)).tolist()
        saturated = math.dist(command.tolist(), wanted.tolist()) > self._negligible
        expected = math.hypot(*after[:3]), math.hypot(*after[3:])
        return Command(command, vehicle.wrench(command, attitude), expected, saturated)

    def open_loop(self, reckoned: Array, planned: Array, feedforward: Array, cancelling: Array | None) -> Command:
        """As `command`, from a `reckoned` state: within the limits at any attitude, and in the end the plan's."""
        vehicle, command = self.vehicle, self.command(reckoned, planned, feedforward, cancelling)
        limits = plan_input(vehicle.max_input, 0.0, body_axes=vehicle.body_axes, planar=vehicle.planar)
        base = feedforward if cancelling is None else feedforward + cancelling
        limited = np.clip(
            np.where(np.abs(command.input - base) < NEGLIGIBLE * limits, base, command.input), -limits, limits
        )
        return command._replace(input=limited, wrench=vehicle.wrench(limited, self._aim(reckoned)))

    def _aim(self, state: Array) -> Array:
        if not self._turns_with_body:
            return state[ATTITUDE]
        return so3.multiply(state[ATTITUDE], so3.exp(0.5 * self.vehicle.dynamics.sample_time * state[RATE]))
