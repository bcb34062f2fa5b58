"""SO(3) on unit quaternions, stored x y z w. Every function treats q and -q alike and broadcasts."""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import TINY, Array, dot, norm

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])
_HALF, _ONE, _FOUR = map(np.array, (0.5, 1.0, 4.0))  # NumPy would convert a float anew in every operation
_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])


def _product_table() -> Array:
    table = np.zeros((4, 4, 4))
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        table[a, b, c], table[b, a, c] = 1.0, -1.0
        table[a, 3, a] = table[3, a, a] = 1.0
        table[a, a, 3] = -1.0
    table[3, 3, 3] = 1.0
    return table


_TABLE = _product_table()
_PRODUCT = _TABLE.reshape(16, 4)
_BETWEEN = (_TABLE * _CONJUGATE[:, None, None]).reshape(16, 4)
# Column j of the rotation matrix is q e_j q*, which is bilinear in q.
_MATRIX = np.einsum("ajm,mbi,b->abij", _TABLE[:, :3], _TABLE[:, :, :3], _CONJUGATE).reshape(16, 9)


def _bilinear(a: Array, b: Array, table: Array) -> Array:
    outer = a[..., :, None] * b[..., None, :]
    if outer.ndim == 2:
        return outer.ravel() @ table
    return (outer.reshape(-1, 16) @ table).reshape(*outer.shape[:-2], table.shape[1])


def multiply(a: Array, b: Array) -> Array:
    """The rotation A B."""
    return _bilinear(a, b, _PRODUCT)


def between(a: Array, b: Array) -> Array:
    """The rotation Aᵀ B."""
    return _bilinear(a, b, _BETWEEN)


def inverse(q: Array) -> Array:
    """The rotation Qᵀ."""
    return q * _CONJUGATE


def exp(rotation_vector: Array) -> Array:
    """Exp: the rotation by |v| radians about v."""
    half = 0.5 * norm(rotation_vector)[..., None]
    return np.concatenate([0.5 * np.sinc(half / np.pi) * rotation_vector, np.cos(half)], axis=-1)


def log(q: Array) -> Array:
    """Log: the rotation vector, of length at most π. The arctangent keeps full precision at 0 and at π."""
    vector, scalar = q[..., :3], q[..., 3]
    sine = norm(vector)
    return vector * (np.copysign(2.0, scalar) * np.arctan2(sine, np.abs(scalar)) / (sine + TINY))[..., None]


def log_between(a: Sequence[float], b: Sequence[float]) -> list[float]:
    """Log(Aᵀ B) for one pair, on plain floats, where NumPy's overhead would exceed the work tenfold."""
    if a == b:
        return [0.0, 0.0, 0.0]
    (i, j, k, s), (x, y, z, w) = a, b
    u, v, t = s * x - i * w - j * z + k * y, s * y - j * w - k * x + i * z, s * z - k * w - i * y + j * x
    scalar, sine = i * x + j * y + k * z + s * w, math.hypot(u, v, t)
    scale = math.copysign(2.0, scalar) * math.atan2(sine, abs(scalar)) / (sine + TINY)
    return [scale * u, scale * v, scale * t]


def distance(a: Array, b: Array) -> Array:
    """Geodesic distance d_R in radians, from the chord, which unlike the arccosine is accurate near 0."""
    chord = norm(a - np.copysign(_ONE, dot(a, b))[..., None] * b)
    return _FOUR * np.arcsin(np.minimum(_HALF * chord, _ONE))


def to_matrix(q: Array) -> Array:
    """Rotation matrices (..., 3, 3), body to world."""
    return _bilinear(q, q, _MATRIX).reshape(*q.shape[:-1], 3, 3)


def from_matrix(matrix: Array) -> Array:
    """The quaternion of one nearly orthogonal matrix, built on its largest component (Shepperd's method)."""
    trace = np.trace(matrix)
    products = np.empty((4, 4))  # 4 q qᵀ
    products[:3, :3] = matrix + matrix.T + (1.0 - trace) * np.eye(3)
    products[3, :3] = products[:3, 3] = (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]]
    products[3, 3] = 1.0 + trace
    row = products[np.argmax(np.diag(products))]
    return row / norm(row)


def rotate(q: Array, vector: Array) -> Array:
    """A body-frame vector in the world frame."""
    return (to_matrix(q) @ vector[..., None])[..., 0]


def unrotate(q: Sequence[float], vector: Sequence[float]) -> list[float]:
    """One world-frame vector in the body frame, on plain floats."""
    (i, j, k, s), (x, y, z) = q, vector
    u, v, w = 2 * (y * k - z * j), 2 * (z * i - x * k), 2 * (x * j - y * i)
    return [x + s * u + (v * k - w * j), y + s * v + (w * i - u * k), z + s * w + (u * j - v * i)]


def canonical(q: Array) -> Array:
    """The one of q and -q whose largest component is positive, normalised."""
    return q * (np.sign(q[np.argmax(np.abs(q))]) / norm(q)) + 0.0


def pointing(direction: Array, reference: Array) -> Array:
    """The attitude whose first axis lies along `direction` and whose third is nearest `reference`."""
    first = direction / norm(direction)
    third = reference - dot(reference, first) * first
    third = third / norm(third)
    return from_matrix(np.column_stack([first, np.cross(third, first), third]))
