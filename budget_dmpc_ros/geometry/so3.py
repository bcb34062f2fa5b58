"""The rotation group SO(3), on unit quaternions that are stored as x y z w.

A quaternion q stands for the rotation matrix Q, which takes a vector from the body frame to the world frame. Every
function treats q and -q alike. It broadcasts over leading axes, unless it says that it takes one rotation.
"""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import TINY, Array, dot, norm

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])
_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])

# These are arrays, since NumPy would convert a float anew in every operation.
_HALF = np.array(0.5)
_ONE = np.array(1.0)
_FOUR = np.array(4.0)


def _product_table() -> Array:
    """Return the table T, (4, 4, 4), of Hamilton's product: (a b)ₖ = Σ aᵢ bⱼ Tᵢⱼₖ."""
    table = np.zeros((4, 4, 4))
    for i in range(3):
        j = (i + 1) % 3
        k = (i + 2) % 3
        table[i, j, k] = 1.0
        table[j, i, k] = -1.0
        table[i, 3, i] = 1.0
        table[3, i, i] = 1.0
        table[i, i, 3] = -1.0
    table[3, 3, 3] = 1.0
    return table


_TABLE = _product_table()
_PRODUCT = _TABLE.reshape(16, 4)
_BETWEEN = (_TABLE * _CONJUGATE[:, None, None]).reshape(16, 4)
_SKEW = _TABLE[:3, :3, :3].transpose(0, 2, 1).reshape(3, 9)
# Column j of the rotation matrix is q e_j q*, which is bilinear in q.
_MATRIX = np.einsum("ajm,mbi,b->abij", _TABLE[:, :3], _TABLE[:, :, :3], _CONJUGATE).reshape(16, 9)


def _bilinear(a: Array, b: Array, table: Array) -> Array:
    """Evaluate a bilinear map of two quaternions, as one product of their outer product with a `table`, (16, n)."""
    outer = a[..., :, None] * b[..., None, :]
    if outer.ndim == 2:
        return outer.ravel() @ table
    return (outer.reshape(-1, 16) @ table).reshape(*outer.shape[:-2], table.shape[1])


def multiply(a: Array, b: Array) -> Array:
    """Return the composition A B."""
    return _bilinear(a, b, _PRODUCT)


def between(a: Array, b: Array) -> Array:
    """Return the relative rotation Aᵀ B."""
    return _bilinear(a, b, _BETWEEN)


def inverse(q: Array) -> Array:
    """Return the inverse rotation Qᵀ."""
    return q * _CONJUGATE


def skew(vector: Array) -> Array:
    """Return the matrices [v]×, (..., 3, 3), that take u to v × u."""
    return (vector @ _SKEW).reshape(*vector.shape[:-1], 3, 3)


def exp(rotation_vector: Array) -> Array:
    """Return Exp(v), the rotation by |v| radians about the vector v, (..., 3)."""
    half_angle = 0.5 * norm(rotation_vector)[..., None]
    vector = 0.5 * np.sinc(half_angle / np.pi) * rotation_vector
    return np.concatenate([vector, np.cos(half_angle)], axis=-1)


def log(q: Array) -> Array:
    """Return Log(Q), the rotation vector, (..., 3), of length at most π.

    The arctangent keeps full precision both at 0 and at π.
    """
    vector = q[..., :3]
    scalar = q[..., 3]
    sine = norm(vector)
    signed_angle = np.copysign(2.0, scalar) * np.arctan2(sine, np.abs(scalar))
    return vector * (signed_angle / (sine + TINY))[..., None]


def other_way_round(turns: Array) -> Array:
    """Return the rotation vectors, (..., 3), that reach the same attitudes as nonzero `turns`, the opposite way."""
    return turns * (1 - 2 * np.pi / norm(turns)[..., None])


def log_between(a: Sequence[float], b: Sequence[float]) -> list[float]:
    """Return Log(Aᵀ B) for one pair, on plain floats. NumPy's overhead would exceed the work tenfold."""
    if a == b:
        return [0.0, 0.0, 0.0]

    ax, ay, az, aw = a
    bx, by, bz, bw = b
    x = aw * bx - ax * bw - ay * bz + az * by
    y = aw * by - ay * bw - az * bx + ax * bz
    z = aw * bz - az * bw - ax * by + ay * bx
    w = ax * bx + ay * by + az * bz + aw * bw

    sine = math.hypot(x, y, z)
    scale = math.copysign(2.0, w) * math.atan2(sine, abs(w)) / (sine + TINY)
    return [scale * x, scale * y, scale * z]


def distance(a: Array, b: Array) -> Array:
    """Return the geodesic distance d_R = |Log(Aᵀ B)|, in radians.

    It is 4 arcsin(c / 2), where c is the shorter chord from a to ±b. Unlike the arccosine, that is accurate near 0.
    """
    chord = norm(a - np.copysign(_ONE, dot(a, b))[..., None] * b)
    return _FOUR * np.arcsin(np.minimum(_HALF * chord, _ONE))


def to_matrix(q: Array) -> Array:
    """Return the rotation matrices, (..., 3, 3), from the body frame to the world frame."""
    return _bilinear(q, q, _MATRIX).reshape(*q.shape[:-1], 3, 3)


def from_matrix(matrix: Array) -> Array:
    """Return the quaternion of one nearly orthogonal matrix, built on its largest component (Shepperd's method)."""
    trace = np.trace(matrix)
    skew_part = (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]]
    products = np.empty((4, 4))  # 4 q qᵀ
    products[:3, :3] = matrix + matrix.T + (1.0 - trace) * np.eye(3)
    products[3, :3] = skew_part
    products[:3, 3] = skew_part
    products[3, 3] = 1.0 + trace

    row = products[np.argmax(np.diag(products))]
    return row / norm(row)


def rotate(q: Array, vector: Array) -> Array:
    """Return Q v: a vector of the body frame, (..., 3), in the world frame."""
    return (to_matrix(q) @ vector[..., None])[..., 0]


def unrotate(q: Sequence[float], vector: Sequence[float]) -> list[float]:
    """Return Qᵀ v: one vector of the world frame in the body frame, on plain floats."""
    qx, qy, qz, qw = q
    x, y, z = vector

    # With u the vector part of q, and t = 2 v × u, the result is v + w t + t × u.
    tx = 2 * (y * qz - z * qy)
    ty = 2 * (z * qx - x * qz)
    tz = 2 * (x * qy - y * qx)
    return [
        x + qw * tx + (ty * qz - tz * qy),
        y + qw * ty + (tz * qx - tx * qz),
        z + qw * tz + (tx * qy - ty * qx),
    ]


def canonical(q: Array) -> Array:
    """Return one quaternion normalised, and with the sign that makes its largest component positive."""
    sign = np.sign(q[np.argmax(np.abs(q))])
    return q * (sign / norm(q)) + 0.0  # adding zero turns -0.0 into 0.0


def pointing(direction: Array, reference: Array) -> Array:
    """Return the one attitude whose x axis lies along `direction`, and whose z axis is nearest to `reference`."""
    x_axis = direction / norm(direction)
    z_axis = reference - dot(reference, x_axis) * x_axis
    z_axis = z_axis / norm(z_axis)
    return from_matrix(np.column_stack([x_axis, np.cross(z_axis, x_axis), z_axis]))
