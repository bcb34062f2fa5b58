"""Keeps a vehicle that an outside force is pushing slow enough to stop where its plan does."""

import math
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import ACCELERATION, POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array


class ThrustLimit(NamedTuple):
    """The commanded acceleration along the unit `direction`, (3,), may be at `most` this, in m/s²."""

    direction: Array
    most: float

    def applied(self, command: Array) -> Array:
        """Return a `command`, (6,), if it keeps the limit, and else the nearest that does."""
        excess = float(command[ACCELERATION] @ self.direction) - self.most
        if excess <= 0:
            return command
        limited = command.copy()
        limited[ACCELERATION] -= excess * self.direction
        return limited


def stopping_limit(
    state: Array, planned: Array, force: Array, *, thrust: float, sample_time: float, slack: float
) -> ThrustLimit | None:
    """Return the limit under which the vehicle can still stop within `slack` metres of its plan's furthest point.

    A plan counts on all of the thrust for braking, and a force may take much of it away.

    Args:
        state: The vehicle's, (13,).
        planned: The plan's states, (H + 1, 13).
        force: The outside acceleration, (3,), in m/s².
        thrust: The acceleration that the vehicle can make in any direction, in m/s².
    """
    speed = math.hypot(*state[VELOCITY])
    if not speed:
        return None
    direction = state[VELOCITY] / speed
    along = float(force @ direction)
    across_squared = float(force @ force) - along**2
    braking = max(math.sqrt(max(thrust**2 - across_squared, 0.0)) - along, 0.0)
    room = float(((planned[:, POSITION] - state[POSITION]) @ direction).max()) + slack
    # The speed v after the sample must keep (speed + v) h / 2 + v² / (2 braking) within the room.
    half_step = braking * sample_time / 2
    left = max(room - speed * sample_time / 2, 0.0)
    allowed = math.sqrt(half_step**2 + 2 * braking * left) - half_step
    return ThrustLimit(direction, (allowed - speed) / sample_time - along)
