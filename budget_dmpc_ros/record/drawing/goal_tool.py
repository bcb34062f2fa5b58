"""What an arrow from rviz's 2D goal tool asks for. Goals are rows of x y z qx qy qz qw; heights never change."""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, norm


def heading(attitude: Array) -> float:
    """The angle about z of the body's x axis. If that is vertical, a quarter turn less than that of its y axis."""
    (xx, xy, _), (yx, yy, _), _ = so3.to_matrix(attitude).T.tolist()
    return math.atan2(xy, xx) if math.hypot(xx, xy) > 1e-6 else math.atan2(-yx, yy)


def moved_goal(goal: Array, arrow: Array) -> Array:
    """`goal` moved to the foot of the arrow, and turned about z until its heading is the arrow's."""
    return _moved(goal[None], arrow, heading(arrow[3:]) - heading(goal[3:]))[0]


def moved_formation(goals: Array, layout: Array, arrow: Array) -> Array:
    """`goals` moved as one body, with their centroid at the foot of the arrow.

    The arrow's heading is absolute: along x, the formation lies as it does in `layout`. So the same arrow twice asks
    for the same goals. The present heading is the turn of `layout` that fits `goals` best.
    """
    now, before = ((poses[:, :2] - poses[:, :2].mean(axis=0)) @ np.array([1, 1j]) for poses in (goals, layout))
    fit = np.vdot(before, now)
    # Positions on one vertical line have no heading, but an attitude has.
    turned = float(np.angle(fit)) if abs(fit) > 1e-12 else heading(goals[0, 3:]) - heading(layout[0, 3:])
    return _moved(goals, arrow, heading(arrow[3:]) - turned)


def _moved(goals: Array, arrow: Array, angle: float) -> Array:
    turn, pivot = so3.exp(np.array([0.0, 0.0, angle])), np.append(goals[:, :2].mean(axis=0), 0.0)
    attitudes = so3.multiply(turn, goals[:, 3:])
    positions = so3.rotate(turn, goals[:, :3] - pivot) + np.append(arrow[:2], 0.0)
    return np.concatenate([positions, attitudes / norm(attitudes)[:, None]], axis=1)
