"""The state of a spacecraft, a point of ℝ³ × ℝ³ × SO(3) × ℝ³, and the paper's two metrics on it.

A *state* is a row of 13 numbers, and a trajectory is a stack of such rows:

    POSITION      p  m        in the Hill frame
    VELOCITY      v  m/s      in the Hill frame
    ATTITUDE      R  x y z w  from the body frame to the Hill frame
    RATE          ω  rad/s    in the body frame

An *input* is a row of 6 numbers:

    ACCELERATION  a  m/s²     in the Hill frame
    TORQUE        τ  N m      in the body frame

A *pose* is a position and an attitude, 7 numbers.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, norm

STATE_SIZE = 13
POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
ATTITUDE = slice(6, 10)
RATE = slice(10, 13)
TRANSLATION = slice(0, 6)  # position and velocity
ROTATION = slice(6, 13)  # attitude and rate
POSE = np.array([0, 1, 2, 6, 7, 8, 9])
POSE_MASK = np.eye(STATE_SIZE)[POSE].sum(axis=0)  # a state times this is at rest at the same pose

INPUT_SIZE = 6
ACCELERATION = slice(0, 3)
TORQUE = slice(3, 6)

_FEW_STATES = 4  # up to this many states are quicker to handle as plain floats
_SAME_HEMISPHERE = 2.0  # the squared chord within which a quaternion is nearer to another than to its negative
_OUT_OF_PLANE = [5, 6, 7, 10, 11]  # vz, qx, qy, ωx and ωy
_MIN_QUATERNION_LENGTH = 1e-9  # below which what is left of an attitude has no yaw


def _summing_matrix(*parts: slice) -> Array:
    """Return the matrix, (13, parts), that sums the entries of each of the `parts` of a state."""
    return np.column_stack([np.eye(STATE_SIZE)[part].sum(axis=0) for part in parts])


_SUM_POSE_PARTS = _summing_matrix(POSITION, ATTITUDE)
_SUM_RATE_PARTS = _summing_matrix(VELOCITY, RATE)


def at_rest(pose: Array) -> Array:
    """Return the motionless states, (..., 13), at poses x y z qx qy qz qw, (..., 7)."""
    state = np.zeros((*pose.shape[:-1], STATE_SIZE))
    state[..., POSITION] = pose[..., :3]
    state[..., ATTITUDE] = pose[..., 3:]
    return state


def error(state: Array, reference: Array) -> Array:
    """Return the coordinates of `state` about `reference`: e = (p - p₀, v - v₀, Log(R₀ᵀ R), ω - ω₀), (..., 12)."""
    difference = state - reference

    # One state, or a few, are quicker as plain floats. Three numbers take the place of the quaternion's four.
    if difference.ndim == 1:
        row = difference.tolist()
        row[ATTITUDE] = so3.log_between(reference.tolist()[ATTITUDE], state.tolist()[ATTITUDE])
        return np.array(row)
    if reference.ndim == 1 and difference.ndim == 2 and 0 < len(difference) <= _FEW_STATES:
        rows = difference.tolist()
        reference_attitude = reference[ATTITUDE].tolist()
        for row, attitude in zip(rows, state[:, ATTITUDE].tolist(), strict=True):
            row[ATTITUDE] = so3.log_between(reference_attitude, attitude)
        return np.array(rows)

    turn = so3.log(so3.between(reference[..., ATTITUDE], state[..., ATTITUDE]))
    return np.concatenate([difference[..., TRANSLATION], turn, difference[..., RATE]], axis=-1)


def displace(reference: Array, offset: Array) -> Array:
    """Return the state whose `error` about `reference` is `offset`, (..., 12)."""
    translation = reference[..., TRANSLATION] + offset[..., :6]
    attitude = so3.multiply(reference[..., ATTITUDE], so3.exp(offset[..., 6:9]))
    rate = reference[..., RATE] + offset[..., 9:]
    return np.concatenate([translation, attitude, rate], axis=-1)


def pose_errors(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the distances in metres, and the angles in radians, between states, (..., 13)."""
    distances = norm(a[..., POSITION] - b[..., POSITION])
    angles = so3.distance(a[..., ATTITUDE], b[..., ATTITUDE])
    return distances, angles


def pose_error(a: Array, b: Array) -> tuple[float, float]:
    """Return the `pose_errors` of two single states, in a fraction of the time."""
    first = a.tolist()
    second = b.tolist()
    distance = math.dist(first[POSITION], second[POSITION])
    angle = math.hypot(*so3.log_between(first[ATTITUDE], second[ATTITUDE]))
    return distance, angle


def max_pose_errors(states: Array, reference: Array) -> tuple[float, float]:
    """Return the largest distance and the largest angle between one trajectory, (K, 13), and a `reference`."""
    difference = states - reference
    squares = (difference * difference).dot(_SUM_POSE_PARTS)
    squared_distance, squared_chord = np.maximum.reduce(squares).tolist()
    if squared_chord <= _SAME_HEMISPHERE:
        return math.sqrt(squared_distance), 4 * math.asin(math.sqrt(squared_chord) / 2)

    distances, angles = pose_errors(states, reference)
    return float(distances.max()), float(angles.max())


def speeds(states: Array) -> Array:
    """Return |v| and |ω|, (..., 2). A component that is not finite, anywhere in a state, makes neither finite."""
    return np.sqrt((states * states) @ _SUM_RATE_PARTS)


def coupling_distance(a: Array, b: Array, attitude_length: float) -> Array:
    """Return the coupling metric between states, max(|Δp|, `attitude_length` × d_R), in metres.

    Its maximum over the stages of a plan and its shift is the measured update μ.
    """
    difference = a - b
    squares = (difference * difference) @ _SUM_POSE_PARTS
    distance = np.sqrt(squares[..., 0])
    if not np.count_nonzero(squares[..., 1]):  # the attitudes are the same
        return distance
    return np.maximum(distance, attitude_length * so3.distance(a[..., ATTITUDE], b[..., ATTITUDE]))


def full_distance(a: Array, b: Array) -> Array:
    """Return the full-state metric between states, |Δp| + d_R + |Δv| + |Δω|.

    Its maximum over the stages of a plan and its shift is the paper's χ.
    """
    distance, angle = pose_errors(a, b)
    return distance + angle + norm(a[..., VELOCITY] - b[..., VELOCITY]) + norm(a[..., RATE] - b[..., RATE])


def project_to_plane(state: Array, height: float) -> Array:
    """Return one state with only the motion that a planar vehicle has: x, y and yaw, in the plane z = `height`."""
    planar = state.copy()
    planar[_OUT_OF_PLANE] = 0.0
    planar[2] = height

    length = norm(planar[ATTITUDE])
    planar[ATTITUDE] = planar[ATTITUDE] / length if length > _MIN_QUATERNION_LENGTH else so3.IDENTITY
    return planar
