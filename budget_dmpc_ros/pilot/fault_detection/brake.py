"""Brakes a faulty vehicle along those of its axes that still answer."""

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
LEAST_SPEED = 1e-3  # of what full input gains in a sample; anything slower is rest


class FaultBrake:
    """A damper on the body axes that are `usable`, (6,). Its commands never add to the measured speed or rate."""

    def __init__(self, vehicle: VehicleModel, channels: Sequence[MotionChannel]) -> None:
        self._vehicle = vehicle
        self._channels = channels
        self._engaged = np.zeros(INPUT_SIZE, dtype=bool)
        self.usable = vehicle.actuator.driven_axes.copy()

    def cut(self, channel: MotionChannel, fault: ActuatorFault) -> None:
        """Give up the axes of a `fault`. With its attitude in doubt, a vehicle is not turned either."""
        self.usable[channel.inputs] &= ~fault.axes
        if fault.askew:
            self.usable[TORQUE] = False

    def command(self, state: Array, attitude: Array) -> Array:
        """Return the input, (6,), for a vehicle at `state` whose mean `attitude` in the sample is that."""
        vehicle = self._vehicle
        frame = so3.to_matrix(attitude)
        rates = np.concatenate([state[VELOCITY] @ frame, state[RATE]]) * self.usable
        for channel in self._channels:
            self._engaged[channel.inputs] |= math.hypot(*rates[channel.inputs]) > _least_speed(channel)
        inertia = np.array([1.0, 1.0, 1.0, *vehicle.dynamics.inertia])
        command = -DAMPING / vehicle.dynamics.sample_time * inertia * rates * self._engaged
        command[ACCELERATION] = frame @ command[ACCELERATION]
        # Clipping along Hill's axes would turn the thrust onto an axis that is cut, so it is scaled instead.
        command[ACCELERATION] /= max(vehicle.actuator.thrust_demand(command[ACCELERATION], attitude), 1.0)
        return vehicle.actuator.saturate(command, attitude)


def _least_speed(channel: MotionChannel) -> float:
    """Return the speed from which a vehicle is known to be moving."""
    noise = channel.threshold(channel.sample_time) * channel.rate_noise
    return max(noise, LEAST_SPEED * channel.max_acceleration * channel.sample_time)
