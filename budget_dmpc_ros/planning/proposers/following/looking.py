"""The attitudes and rates of a reference that looks at a point while it moves."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, dot
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.proposers.following.errors import TIME_STEP
from budget_dmpc_ros.planning.proposers.pointing import pointing_attitudes

MIN_SQUARED_RANGE = 1e-12  # m², which keeps the rate finite at the point itself


def looking_rotations(goal: Goal, states: Array, times: Array, attitude: Array, planar: bool) -> Array:
    """Return the attitudes and rates, (K, 7), that keep the body's x axis on a goal's look point, without rolling.

    Args:
        goal: Gives the point.
        states: The vehicle's positions and velocities, (K, 13).
        times: Those of the states, (K,), in seconds from the start of the run.
        attitude: The vehicle's present attitude, which sets the roll.
        planar: Whether the vehicle can only yaw.
    """
    points = goal.look_points(times)
    point_velocities = (goal.look_points(times + TIME_STEP) - points) / TIME_STEP
    axes = np.array([1.0, 1.0, 0.0 if planar else 1.0])
    lines_of_sight = (points - states[:, POSITION]) * axes
    line_velocities = (point_velocities - states[:, VELOCITY]) * axes

    rotations = states.copy()
    rotations[:, ATTITUDE] = pointing_attitudes(pointing_attitudes(attitude, lines_of_sight[0]), lines_of_sight)
    squared_ranges = dot(lines_of_sight, lines_of_sight)[:, None] + MIN_SQUARED_RANGE
    world_rates = np.cross(lines_of_sight, line_velocities) / squared_ranges
    rotations[:, RATE] = so3.rotate(so3.inverse(rotations[:, ATTITUDE]), world_rates)
    return rotations[:, ATTITUDE.start :]
