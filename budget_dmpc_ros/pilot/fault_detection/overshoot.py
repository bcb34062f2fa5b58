"""Keeps a vehicle that an outside force is pushing slow enough to stop where its plan does."""

import math
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import ACCELERATION, POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array


class ThrustLimit(NamedTuple):
    """An upper limit on the commanded acceleration along one direction, which keeps a vehicle able to stop in time.

    Attributes:
        direction: A unit vector, (3,).
        max_acceleration: The limit, in m/s². It is negative if the vehicle must brake.
    """

    direction: Array
    max_acceleration: float

    def apply(self, command: Array) -> Array:
        """Return `command` itself, (6,), if it keeps the limit, and else the nearest command that does."""
        excess = float(command[ACCELERATION] @ self.direction) - self.max_acceleration
        if excess <= 0:
            return command
        limited = command.copy()
        limited[ACCELERATION] -= excess * self.direction
        return limited


def stopping_limit(
    state: Array, planned: Array, force: Array, *, thrust: float, sample_time: float, slack: float
) -> ThrustLimit | None:
    """Return the limit under which the vehicle can still stop near its plan's furthest point, or None at rest.

    A plan counts on all of the thrust for braking, and a force may take much of it away.

    Args:
        state: The vehicle's state, (13,).
        planned: The plan's states, (H + 1, 13).
        force: The outside acceleration, (3,), in m/s².
        thrust: The acceleration that the vehicle can make in any direction, in m/s².
        sample_time: For how long the command is held, in s.
        slack: How far beyond the plan the vehicle may stop, in m.
    """
    speed = math.hypot(*state[VELOCITY])
    if not speed:
        return None
    direction = state[VELOCITY] / speed

    force_along = float(force @ direction)
    force_across_squared = float(force @ force) - force_along**2
    thrust_along = math.sqrt(max(thrust**2 - force_across_squared, 0.0))
    braking = max(thrust_along - force_along, 0.0)

    distances_ahead = (planned[:, POSITION] - state[POSITION]) @ direction
    stopping_distance = float(distances_ahead.max()) + slack

    # The speed v after the sample must keep (speed + v) h / 2 + v² / (2 braking) within the stopping distance.
    half_sample_braking = braking * sample_time / 2
    distance_left = max(stopping_distance - speed * sample_time / 2, 0.0)
    allowed_speed = math.sqrt(half_sample_braking**2 + 2 * braking * distance_left) - half_sample_braking
    return ThrustLimit(direction, (allowed_speed - speed) / sample_time - force_along)
