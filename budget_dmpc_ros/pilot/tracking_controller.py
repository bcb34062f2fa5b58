"""The tracking law, which holds the true state near the certified plan.

The input is u = feedforward + compensation - K e, where e is the state's error from the plan. On a true orbit, an
`InputMap` converts between the thrust that is commanded and the *effective input* under which the model flies alike.
"""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, TORQUE, error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.perturbation import InputMap
from budget_dmpc_ros.model.tube import tracking_gains, translation_gain
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.fault_detection.overshoot import ThrustLimit

NEGLIGIBLE_SHARE = 2e-3  # of the full input


class Command(NamedTuple):
    """The tracking controller's output for one sample: what the vehicle is told, and the error that should result.

    Attributes:
        input: The Hill acceleration and the body torque, (6,).
        wrench: The body force and torque that deliver that input, (6,).
        expected_error: The distance in m and the angle in rad from the plan, predicted for the end of the sample.
        saturated: Whether the input falls short of what the tracking law asked for.
        effective_input: The input under which the model flies as the vehicle will. It differs only on a true orbit.
    """

    input: Array
    wrench: Array
    expected_error: tuple[float, float]
    saturated: bool
    effective_input: Array


class TrackingController:
    """The low-level controller that keeps a vehicle on its plan, by feedforward and critically damped feedback.

    Args:
        vehicle: The vehicle's model.
        bandwidth: That of the feedback on position, in rad/s.
        turning_bandwidth: That of the feedback on attitude, in rad/s.
        turns_with_body: Whether the thrust turns with the body during a sample, as a real thruster's does. It is then
            aimed for the middle of the sample.
    """

    def __init__(
        self, vehicle: VehicleModel, bandwidth: float, turning_bandwidth: float, turns_with_body: bool
    ) -> None:
        self.vehicle = vehicle
        self.bandwidth = bandwidth
        self._turns_with_body = turns_with_body
        actuator = vehicle.actuator
        self._negligible_input = NEGLIGIBLE_SHARE * min(actuator.guaranteed_acceleration, actuator.guaranteed_torque)

        dynamics = vehicle.dynamics
        sample_time = dynamics.sample_time
        attitude_gain = np.kron(tracking_gains(turning_bandwidth, sample_time), np.eye(3))
        self._gain = np.zeros((6, 12))
        self._gain[ACCELERATION, :6] = translation_gain(bandwidth, sample_time, dynamics.mean_motion)
        self._gain[TORQUE, 6:] = np.diag(dynamics.inertia) @ attitude_gain

        # These give the pose error after a sample, (6,), from the state error, (12,), and from the input, (6,).
        self._free_response = np.kron(np.eye(2), np.kron([1.0, sample_time], np.eye(3)))
        self._input_response = np.diag(sample_time**2 / 2 / np.array([1.0, 1.0, 1.0, *dynamics.inertia]))
        self._closed_loop_response = self._free_response - self._input_response @ self._gain  # without saturation

    def orbit_perturbation(self, state: Array, feedforward: Array, seconds: float) -> InputMap | None:
        """Return a true orbit's effect on the input in the sample that begins at `seconds`, or None without one."""
        perturbation = self.vehicle.perturbation
        if not perturbation:
            return None
        return perturbation.mean_input_map(state, feedforward[ACCELERATION], seconds, self.vehicle.dynamics.sample_time)

    def command(
        self,
        state: Array,
        planned: Array,
        feedforward: Array,
        compensation: Array | None = None,
        input_map: InputMap | None = None,
        limit: ThrustLimit | None = None,
    ) -> Command:
        """Return the command of the tracking law.

        Args:
            state: The vehicle's state, (13,).
            planned: The state that the plan has at this time, (13,).
            feedforward: The plan's input, (6,).
            compensation: An input, (6,), that only cancels a steady force.
            input_map: The effect of a true orbit, from `orbit_perturbation`.
            limit: A limit on the thrust. If it binds, that counts as saturation.
        """
        state_error = error(state, planned)
        if compensation is not None:
            feedforward = feedforward + compensation
        wanted = _required_input(feedforward - self._gain.dot(state_error), input_map)

        attitude = self.thrust_attitude(state, wanted)
        allowed = limit.apply(wanted) if limit else wanted
        allocated, wrench = self.vehicle.actuator.allocate(allowed, attitude)

        if allocated is wanted and not input_map:
            effective_input = allocated
            error_after = self._closed_loop_response.dot(state_error).tolist()
            saturated = False
        else:
            effective_input = effective_input_of(allocated, input_map)
            from_feedback = self._input_response.dot(effective_input - feedforward)
            error_after = (self._free_response.dot(state_error) + from_feedback).tolist()
            saturated = math.dist(allocated.tolist(), wanted.tolist()) > self._negligible_input

        expected_error = (math.hypot(*error_after[:3]), math.hypot(*error_after[3:]))
        return Command(allocated, wrench, expected_error, saturated, effective_input)

    def open_loop(
        self,
        state: Array,
        planned: Array,
        feedforward: Array,
        compensation: Array | None,
        input_map: InputMap | None = None,
    ) -> Command:
        """Return a command as `command` does, but for a dead-reckoned `state`.

        The input keeps the limits at any attitude. Negligible feedback is dropped, so in the end it is the plan's.
        """
        command = self.command(state, planned, feedforward, compensation, input_map)
        if compensation is not None:
            feedforward = feedforward + compensation
        without_feedback = _required_input(feedforward, input_map)

        actuator = self.vehicle.actuator
        limits = actuator.inner_box
        is_negligible = np.abs(command.input - without_feedback) < NEGLIGIBLE_SHARE * limits
        limited = np.clip(np.where(is_negligible, without_feedback, command.input), -limits, limits)

        wrench = actuator.wrench(limited, self.thrust_attitude(state, limited))
        return command._replace(input=limited, wrench=wrench, effective_input=effective_input_of(limited, input_map))

    def replace_input(self, command: Command, state: Array, wanted: Array, input_map: InputMap | None) -> Command:
        """Return `command` with its input replaced by `wanted`, (6,), and with the error that this adds."""
        attitude = self.thrust_attitude(state, wanted)
        allocated, wrench = self.vehicle.actuator.allocate(wanted, attitude)

        added_error = self._input_response.dot(allocated - command.input).tolist()
        distance, angle = command.expected_error
        return Command(
            input=allocated,
            wrench=wrench,
            expected_error=(distance + math.hypot(*added_error[:3]), angle + math.hypot(*added_error[3:])),
            saturated=True,
            effective_input=effective_input_of(allocated, input_map),
        )

    def thrust_attitude(self, state: Array, wanted: Array) -> Array:
        """Return the attitude for which the thrust is aimed, in a sample that begins at `state` with that input."""
        if not self._turns_with_body:
            return state[ATTITUDE]
        return self.vehicle.mean_attitude(state, wanted[TORQUE])


def effective_input_of(command: Array, input_map: InputMap | None) -> Array:
    """Return the model's input, (6,), that a command amounts to."""
    if not input_map:
        return command
    return np.concatenate([input_map.effective_input(command[ACCELERATION]), command[TORQUE]])


def _required_input(effective_input: Array, input_map: InputMap | None) -> Array:
    """Return the command, (6,), that amounts to an effective input."""
    if not input_map:
        return effective_input
    return np.concatenate([input_map.required_thrust(effective_input[ACCELERATION]), effective_input[TORQUE]])
