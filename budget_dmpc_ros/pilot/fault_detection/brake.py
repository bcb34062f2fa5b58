"""Brakes a faulty vehicle along those of its axes that still follow their commands."""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, INPUT_SIZE, RATE, TORQUE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel
from budget_dmpc_ros.pilot.fault_detection.fault import ActuatorFault

DAMPING = 0.5  # share of the velocity that one sample takes away, if the thrust suffices
MIN_SPEED = 1e-3  # share of the speed that full input gains in a sample; anything slower is rest


class FaultBrake:
    """The control law after an actuator fault: a velocity damper on the body axes that still work.

    Its commands never add to the measured speed or angular rate.

    Attributes:
        usable_axes: Which of the three forces and three torques may still be commanded, (6,).
    """

    def __init__(self, vehicle: VehicleModel, channels: Sequence[MotionChannel]) -> None:
        self._vehicle = vehicle
        self._channels = channels
        self._engaged = np.zeros(INPUT_SIZE, dtype=bool)  # the channels in which the vehicle has been seen to move
        self.usable_axes = vehicle.actuator.driven_axes.copy()

    def disable_axes(self, channel: MotionChannel, fault: ActuatorFault) -> None:
        """Give up the axes of a fault. If the measured attitude may be wrong, the vehicle is not turned either."""
        self.usable_axes[channel.inputs] &= ~fault.axes
        if fault.is_misdirected:
            self.usable_axes[TORQUE] = False

    def command(self, state: Array, attitude: Array) -> Array:
        """Return the braking input, (6,), for a vehicle at `state` with that mean `attitude` in the sample."""
        vehicle = self._vehicle
        body_axes = so3.to_matrix(attitude)
        body_rates = np.concatenate([state[VELOCITY] @ body_axes, state[RATE]]) * self.usable_axes
        for channel in self._channels:
            if math.hypot(*body_rates[channel.inputs]) > _min_detectable_speed(channel):
                self._engaged[channel.inputs] = True

        inertia = np.array([1.0, 1.0, 1.0, *vehicle.dynamics.inertia])
        command = -DAMPING / vehicle.dynamics.sample_time * inertia * body_rates * self._engaged
        command[ACCELERATION] = body_axes @ command[ACCELERATION]

        # Clipping along Hill's axes would turn the thrust onto an axis that is cut, so it is scaled instead.
        command[ACCELERATION] /= max(vehicle.actuator.thrust_demand(command[ACCELERATION], attitude), 1.0)
        return vehicle.actuator.saturate(command, attitude)


def _min_detectable_speed(channel: MotionChannel) -> float:
    """Return the speed from which a vehicle is known to be moving."""
    from_noise = channel.threshold(channel.sample_time) * channel.rate_noise
    return max(from_noise, MIN_SPEED * channel.max_acceleration * channel.sample_time)
