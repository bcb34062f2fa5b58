"""A point of the product manifold, as one row of 13 numbers, and the paper's two metrics on it.

A state is position, velocity (Hill frame), attitude (x y z w, body to Hill) and angular velocity (body frame).
An input is acceleration (Hill frame) and torque (body frame). A trajectory is a stack of rows.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, norm

STATE_SIZE = 13
INPUT_SIZE = 6
POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
ATTITUDE = slice(6, 10)
RATE = slice(10, 13)
TRANSLATION = slice(0, 6)
ROTATION = slice(6, 13)
ACCELERATION = slice(0, 3)
TORQUE = slice(3, 6)
POSE = np.array([0, 1, 2, 6, 7, 8, 9])
POSE_MASK = np.eye(STATE_SIZE)[POSE].sum(axis=0)
_FEW = 4  # states that are quicker as plain floats
_POSE_PARTS, _RATE_PARTS = (
    np.column_stack([np.eye(STATE_SIZE)[part].sum(axis=0) for part in parts])
    for parts in ((POSITION, ATTITUDE), (VELOCITY, RATE))
)
_SAME_SIDE = 2.0  # the squared chord within which a quaternion is nearer to another than to its negative


def at_rest(pose: Array) -> Array:
    """The motionless state at a pose x y z qx qy qz qw."""
    state = np.zeros((*pose.shape[:-1], STATE_SIZE))
    state[..., POSITION], state[..., ATTITUDE] = pose[..., :3], pose[..., 3:]
    return state


def error(state: Array, reference: Array) -> Array:
    """The 12 local coordinates e of `state` about `reference`."""
    gap = state - reference
    if gap.ndim == 1:
        listed = gap.tolist()
        listed[ATTITUDE] = so3.log_between(reference.tolist()[ATTITUDE], state.tolist()[ATTITUDE])
        return np.array(listed)
    if reference.ndim == 1 and gap.ndim == 2 and 0 < len(gap) <= _FEW:
        rows, origin = gap.tolist(), reference[ATTITUDE].tolist()
        for row, attitude in zip(rows, state[:, ATTITUDE].tolist(), strict=True):
            row[ATTITUDE] = so3.log_between(origin, attitude)
        return np.array(rows)
    turn = so3.log(so3.between(reference[..., ATTITUDE], state[..., ATTITUDE]))
    return np.concatenate([gap[..., TRANSLATION], turn, gap[..., RATE]], axis=-1)


def displace(reference: Array, offset: Array) -> Array:
    """The state whose `error` about `reference` is `offset`."""
    attitude = so3.multiply(reference[..., ATTITUDE], so3.exp(offset[..., 6:9]))
    moved = reference[..., TRANSLATION] + offset[..., :6]
    return np.concatenate([moved, attitude, reference[..., RATE] + offset[..., 9:]], axis=-1)


def pose_errors(a: Array, b: Array) -> tuple[Array, Array]:
    """Distance in metres and angle in radians between states."""
    return norm(a[..., POSITION] - b[..., POSITION]), so3.distance(a[..., ATTITUDE], b[..., ATTITUDE])


def pose_error(a: Array, b: Array) -> tuple[float, float]:
    """`pose_errors` of two single states, in a fraction of the time."""
    first, second = a.tolist(), b.tolist()
    return math.dist(first[POSITION], second[POSITION]), math.hypot(*so3.log_between(first[ATTITUDE], second[ATTITUDE]))


def max_pose_errors(states: Array, reference: Array) -> tuple[float, float]:
    """The largest of the `pose_errors` of one trajectory."""
    gap = states - reference
    distance, chord = np.maximum.reduce((gap * gap).dot(_POSE_PARTS)).tolist()
    if chord <= _SAME_SIDE:
        return math.sqrt(distance), 4 * math.asin(math.sqrt(chord) / 2)
    distances, angles = pose_errors(states, reference)
    return float(distances.max()), float(angles.max())


def speeds(states: Array) -> Array:
    """(..., 2): the lengths of the velocity and of the rate."""
    return np.sqrt((states * states) @ _RATE_PARTS)


def coupling_distance(a: Array, b: Array, attitude_length: float) -> Array:
    """The coupling metric between states. Its maximum over a plan and its shift is the measured update μ."""
    gap = a - b
    squares = (gap * gap) @ _POSE_PARTS
    distance = np.sqrt(squares[..., 0])
    if not np.count_nonzero(squares[..., 1]):  # the attitudes are the same
        return distance
    return np.maximum(distance, attitude_length * so3.distance(a[..., ATTITUDE], b[..., ATTITUDE]))


def full_distance(a: Array, b: Array) -> Array:
    """The full-state metric between states. Its maximum over a plan and its shift is χ."""
    distance, angle = pose_errors(a, b)
    return distance + angle + norm(a[..., VELOCITY] - b[..., VELOCITY]) + norm(a[..., RATE] - b[..., RATE])


def project_to_plane(state: Array, height: float) -> Array:
    """One state with only the motion that a planar vehicle has: x, y and yaw, in the plane z = `height`."""
    flat = state.copy()
    flat[[5, 6, 7, 10, 11]] = 0.0
    flat[2] = height
    length = norm(flat[ATTITUDE])
    flat[ATTITUDE] = flat[ATTITUDE] / length if length > 1e-9 else so3.IDENTITY
    return flat
