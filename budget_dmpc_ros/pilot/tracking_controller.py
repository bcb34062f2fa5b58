"""The tracking law, which holds the true state near the certified plan."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, TORQUE, error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.perturbation import InputMap
from budget_dmpc_ros.model.tube import tracking_gains, translation_gain
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.fault_detection.overshoot import ThrustLimit

NEGLIGIBLE = 2e-3  # of the full input


class Command(NamedTuple):
    """The `input`, the body `wrench` that delivers it, and the distance and angle from the plan `expected` after it.

    On a true orbit, the vehicle flies as the model would under the input `felt`.
    """

    input: Array
    wrench: Array
    expected_error: tuple[float, float]
    saturated: bool
    effective_input: Array


class TrackingController:
    """Feedforward from the plan, and critically damped feedback on position and on attitude, each of its own bandwidth.

    If thrust `turns_with_body` during a sample, as a real thruster's does, it is aimed for the middle of the sample.
    """

    def __init__(
        self, vehicle: VehicleModel, bandwidth: float, turning_bandwidth: float, turns_with_body: bool
    ) -> None:
        self.vehicle, self._turns_with_body, model = vehicle, turns_with_body, vehicle.dynamics
        self.bandwidth, step = bandwidth, model.sample_time
        self._gain = np.zeros((6, 12))
        self._gain[ACCELERATION, :6] = translation_gain(bandwidth, step, model.mean_motion)
        self._gain[TORQUE, 6:] = np.diag(model.inertia) @ np.kron(tracking_gains(turning_bandwidth, step), np.eye(3))
        self._negligible = NEGLIGIBLE * min(
            vehicle.actuator.guaranteed_acceleration, vehicle.actuator.guaranteed_torque
        )
        self._coasting = np.kron(np.eye(2), np.kron([1.0, step], np.eye(3)))
        self._driven = np.diag(step**2 / 2 / np.array([1.0, 1.0, 1.0, *model.inertia]))
        self._closed = self._coasting - self._driven @ self._gain  # while the law has its way

    def orbit_perturbation(self, state: Array, feedforward: Array, seconds: float) -> InputMap | None:
        """That of a true orbit, in the sample that begins then."""
        perturbation, step = self.vehicle.perturbation, self.vehicle.dynamics.sample_time
        return perturbation.mean_input_map(state, feedforward[ACCELERATION], seconds, step) if perturbation else None

    def command(
        self,
        state: Array,
        planned: Array,
        feedforward: Array,
        cancelling: Array | None = None,
        pull: InputMap | None = None,
        limit: ThrustLimit | None = None,
    ) -> Command:
        """For a vehicle at `state` that should be at `planned`. The input `cancelling` only offsets a steady force.

        A `limit` that binds counts as saturation.
        """
        vehicle, offset = self.vehicle, error(state, planned)
        if cancelling is not None:
            feedforward = feedforward + cancelling
        wanted = _needed(feedforward - self._gain.dot(offset), pull)
        attitude = self.thrust_attitude(state, wanted)
        command, wrench = vehicle.actuator.allocate(limit.applied(wanted) if limit else wanted, attitude)
        if command is wanted and not pull:
            felt, after, saturated = command, self._closed.dot(offset).tolist(), False
        else:
            felt = effective_input_of(command, pull)
            after = (self._coasting.dot(offset) + self._driven.dot(felt - feedforward)).tolist()
            saturated = math.dist(command.tolist(), wanted.tolist()) > self._negligible
        expected = math.hypot(*after[:3]), math.hypot(*after[3:])
        return Command(command, wrench, expected, saturated, felt)

    def open_loop(
        self,
        reckoned: Array,
        planned: Array,
        feedforward: Array,
        cancelling: Array | None,
        pull: InputMap | None = None,
    ) -> Command:
        """As `command`, from a `reckoned` state: within the limits at any attitude, and in the end the plan's."""
        vehicle, command = self.vehicle, self.command(reckoned, planned, feedforward, cancelling, pull)
        limits = vehicle.actuator.inner_box
        base = _needed(feedforward if cancelling is None else feedforward + cancelling, pull)
        limited = np.clip(
            np.where(np.abs(command.input - base) < NEGLIGIBLE * limits, base, command.input), -limits, limits
        )
        wrench = vehicle.actuator.wrench(limited, self.thrust_attitude(reckoned, limited))
        return command._replace(input=limited, wrench=wrench, effective_input=effective_input_of(limited, pull))

    def replace_input(self, command: Command, state: Array, wanted: Array, pull: InputMap | None) -> Command:
        """Return a `command` with its input replaced by the one `wanted`, and the errors that this adds."""
        attitude = self.thrust_attitude(state, wanted)
        limited, wrench = self.vehicle.actuator.allocate(wanted, attitude)
        added = self._driven.dot(limited - command.input).tolist()
        expected = (
            command.expected_error[0] + math.hypot(*added[:3]),
            command.expected_error[1] + math.hypot(*added[3:]),
        )
        return Command(limited, wrench, expected, True, effective_input_of(limited, pull))

    def thrust_attitude(self, state: Array, wanted: Array) -> Array:
        """Return the attitude for which the thrust is aimed, in a sample that begins at `state`."""
        if not self._turns_with_body:
            return state[ATTITUDE]
        return self.vehicle.mean_attitude(state, wanted[TORQUE])


def effective_input_of(command: Array, pull: InputMap | None) -> Array:
    """The model's input that a `command` amounts to."""
    return np.concatenate([pull.effective_input(command[ACCELERATION]), command[TORQUE]]) if pull else command


def _needed(felt: Array, pull: InputMap | None) -> Array:
    return np.concatenate([pull.required_thrust(felt[ACCELERATION]), felt[TORQUE]]) if pull else felt
