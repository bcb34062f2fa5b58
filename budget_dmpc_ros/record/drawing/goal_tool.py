"""The goals that an arrow from rviz's 2D goal tool asks for.

A goal, like the arrow, is a pose x y z qx qy qz qw. The tool never changes a goal's height.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, norm

_MIN_HORIZONTAL_LENGTH = 1e-6  # of a unit axis that has a heading
_MIN_CORRELATION = 1e-12  # m², between two layouts that have a turn between them


def heading(attitude: Array) -> float:
    """Return the angle about z of the body's x axis. If that axis is vertical, the y axis's less a quarter turn."""
    x_axis, y_axis, _ = so3.to_matrix(attitude).T.tolist()
    if math.hypot(x_axis[0], x_axis[1]) > _MIN_HORIZONTAL_LENGTH:
        return math.atan2(x_axis[1], x_axis[0])
    return math.atan2(-y_axis[0], y_axis[1])


def moved_goal(goal: Array, arrow: Array) -> Array:
    """Return one goal, moved to the foot of the arrow, and turned about z until its heading is the arrow's."""
    angle = heading(arrow[3:]) - heading(goal[3:])
    return _moved_rigidly(goal[None], arrow, angle)[0]


def moved_formation(goals: Array, layout: Array, arrow: Array) -> Array:
    """Return the fleet's goals, moved as one body so that their centroid is at the foot of the arrow.

    The arrow's heading is absolute, so the same arrow twice asks for the same goals.

    Args:
        goals: The present goals, (N, 7).
        layout: The goals as they lie for an arrow along x, (N, 7).
        arrow: (7,).
    """
    # The present heading is the turn of the layout that fits the goals best.
    correlation = np.vdot(_centred_complex(layout), _centred_complex(goals))
    if abs(correlation) > _MIN_CORRELATION:
        present_heading = float(np.angle(correlation))
    else:  # positions on one vertical line have no heading, but an attitude has
        present_heading = heading(goals[0, 3:]) - heading(layout[0, 3:])
    return _moved_rigidly(goals, arrow, heading(arrow[3:]) - present_heading)


def _centred_complex(poses: Array) -> np.ndarray:
    """Return the horizontal positions about their centroid, as complex numbers."""
    return (poses[:, :2] - poses[:, :2].mean(axis=0)) @ np.array([1, 1j])


def _moved_rigidly(goals: Array, arrow: Array, angle: float) -> Array:
    """Turn the goals by an angle about the vertical through their centroid, and move that to the arrow's foot."""
    turn = so3.exp(np.array([0.0, 0.0, angle]))
    pivot = np.append(goals[:, :2].mean(axis=0), 0.0)
    positions = so3.rotate(turn, goals[:, :3] - pivot) + np.append(arrow[:2], 0.0)
    attitudes = so3.multiply(turn, goals[:, 3:])
    return np.concatenate([positions, attitudes / norm(attitudes)[:, None]], axis=1)
