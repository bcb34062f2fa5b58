"""The prediction model x⁺ = f(x, u) of one vehicle, for an input that is constant through a sample.

Translation follows the Hill-Clohessy-Wiltshire (HCW) equations, in the Hill frame, with the mean motion n:

    p̈ = a_HCW(p, v) + a,    a_HCW = (3n²x + 2nẏ, -2nẋ, -n²z).

Rotation is that of a rigid body with the principal moments of inertia J, in the body frame:

    q̇ = ½ q ⊗ (ω, 0),    J ω̇ = τ - ω × J ω.

The two are independent. `geometry/state.py` gives the layout of a state and of an input.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, ROTATION, STATE_SIZE, TORQUE, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array

# The components of a vector, as floats, NumPy arrays or CasADi symbols. The rotation is written once for all three.
Scalars = Sequence[Any]

_MAX_SUBSTEPS = 1000.0  # of Runge-Kutta in one sample, however fast a vehicle tumbles
_SPEED_OFFSET = 1e-40  # (rad/s)², which keeps the derivatives of |ω| finite at rest

# The iteration for the torque that stops a rotation.
_MAX_STOPPING_TURN = 1.0  # rad in a sample, beyond which it does not converge
_MAX_STOPPING_ITERATIONS = 30
_STOPPED_RATE = 1e-14  # rad/s
_DIVERGED_RATE = 1e6  # rad/s


def hcw_matrix(mean_motion: float) -> Array:
    """Return the matrix, (3, 6), that takes a position and velocity to a_HCW."""
    n = mean_motion
    rows = [
        [3 * n * n, 0, 0, 0, 2 * n, 0],
        [0, 0, 0, -2 * n, 0, 0],
        [0, 0, -n * n, 0, 0, 0],
    ]
    return np.array(rows, dtype=float)


@functools.lru_cache(maxsize=16)
def translation_matrices(mean_motion: float, step: float, exact: bool) -> tuple[Array, Array]:
    """Return A, (6, 6), and B, (6, 3), of the sampled translation (p, v)⁺ = A (p, v) + B a.

    Args:
        mean_motion: n, in rad/s.
        step: The sample time, in seconds.
        exact: Whether to take the zero-order-hold solution. Otherwise it is the paper's semi-implicit Euler step,
            which updates the velocity first.
    """
    generator = np.zeros((9, 9))  # of the continuous motion of (p, v, a)
    generator[:3, 3:6] = np.eye(3)
    generator[3:6, :6] = hcw_matrix(mean_motion)
    generator[3:6, 6:] = np.eye(3)

    if exact:
        from scipy.linalg import expm  # slow to import, and most nodes never need it

        sampled = expm(generator * step)
    else:
        sampled = np.eye(9)
        sampled[3:6] += step * generator[3:6]
        sampled[:3] += step * sampled[3:6]
    return sampled[:6, :6].copy(), sampled[:6, 6:].copy()


@functools.lru_cache(maxsize=16)
def response_matrices(mean_motion: float, step: float, exact: bool, horizon: int) -> tuple[Array, Array]:
    """Return the matrices that give the stacked (p, v) of stages 1 to H.

    Returns:
        The free response to (p, v) at stage 0, (6H, 6), and the forced response to the stacked accelerations, (6H, 3H).
    """
    a, b = translation_matrices(mean_motion, step, exact)
    response = np.zeros((horizon + 1, 6, 6 + 3 * horizon))
    response[0, :, :6] = np.eye(6)
    for stage in range(horizon):
        response[stage + 1] = a @ response[stage]
        response[stage + 1, :, 6 + 3 * stage : 9 + 3 * stage] = b

    stacked = response[1:].reshape(6 * horizon, -1)
    return stacked[:, :6].copy(), stacked[:, 6:].copy()


# Below, a rotation is the quaternion x y z w and the body rates p q r. The loops are unrolled for speed.


def _rotation_derivative(rotation: Scalars, torque: Scalars, inertia: Scalars) -> list[Any]:
    """Return the seven derivatives of a rotation by time."""
    x, y, z, w, p, q, r = rotation
    jx, jy, jz = inertia
    return [
        0.5 * (w * p + y * r - z * q),
        0.5 * (w * q + z * p - x * r),
        0.5 * (w * r + x * q - y * p),
        -0.5 * (x * p + y * q + z * r),
        (torque[0] - (jz - jy) * q * r) / jx,
        (torque[1] - (jx - jz) * r * p) / jy,
        (torque[2] - (jy - jx) * p * q) / jz,
    ]


def _advance(rotation: Scalars, span: float, derivative: Scalars) -> Scalars:
    """Return rotation + span × derivative."""
    x, y, z, w, p, q, r = rotation
    dx, dy, dz, dw, dp, dq, dr = derivative
    return x + span * dx, y + span * dy, z + span * dz, w + span * dw, p + span * dp, q + span * dq, r + span * dr


def _advance_by_sum(rotation: Scalars, span: float, first: Scalars, second: Scalars) -> Scalars:
    """Return rotation + span × (first + second)."""
    x, y, z, w, p, q, r = rotation
    dx1, dy1, dz1, dw1, dp1, dq1, dr1 = first
    dx2, dy2, dz2, dw2, dp2, dq2, dr2 = second
    return (
        x + span * (dx1 + dx2),
        y + span * (dy1 + dy2),
        z + span * (dz1 + dz2),
        w + span * (dw1 + dw2),
        p + span * (dp1 + dp2),
        q + span * (dq1 + dq2),
        r + span * (dr1 + dr2),
    )


@dataclass(frozen=True)
class Dynamics:
    """The sampled equations of motion, x⁺ = f(x, u), with which one vehicle's plans are predicted.

    Attributes:
        mean_motion: That of the reference orbit, in rad/s. It is zero in free space.
        sample_time: In seconds.
        inertia: The principal moments of inertia, in kg m².
        exact: Whether translation is solved exactly, and rotation, which has no closed form under a torque, by
            Runge-Kutta 4. Otherwise both take the paper's semi-implicit Euler step.
        substeps: The Runge-Kutta steps in one sample.
    """

    mean_motion: float
    sample_time: float
    inertia: tuple[float, float, float]
    exact: bool
    substeps: int = 1

    @functools.cached_property
    def matrices(self) -> tuple[Array, Array]:
        """A, (6, 6), and B, (6, 3), of the translation."""
        return translation_matrices(self.mean_motion, self.sample_time, self.exact)

    @property
    def rate_limit(self) -> float:
        """The fastest turning that plans may have, in rad/s: a radian in each Runge-Kutta substep."""
        return self.substeps / self.sample_time if self.exact else math.inf

    def step_rotation(self, rotation: Scalars, torque: Scalars, ops: Any = math) -> list[Any]:
        """Return a rotation one sample later, with its quaternion normalised.

        Args:
            rotation: The seven components qx qy qz qw ωx ωy ωz.
            torque: Three components along the body's axes, in N m.
            ops: The module that has `sqrt`, `sin` and `cos` for the components' type.
        """
        if self.exact:
            x, y, z, w, p, q, r = self._runge_kutta(rotation, torque)
        else:
            x, y, z, w, p, q, r = self._semi_implicit_euler(rotation, torque, ops)

        scale = 1.0 / ops.sqrt(x * x + y * y + z * z + w * w)
        return [x * scale, y * scale, z * scale, w * scale, p, q, r]

    def _semi_implicit_euler(self, rotation: Scalars, torque: Scalars, ops: Any) -> Scalars:
        """Update the rate first, and then turn by the new rate: R⁺ = R Exp(h ω⁺)."""
        h = self.sample_time
        x, y, z, w, p, q, r = rotation
        jx, jy, jz = self.inertia

        # These are the last rows of `_rotation_derivative`, whose other rows would be wasted here.
        dp = (torque[0] - (jz - jy) * q * r) / jx
        dq = (torque[1] - (jx - jz) * r * p) / jy
        dr = (torque[2] - (jy - jx) * p * q) / jz
        p = p + h * dp
        q = q + h * dq
        r = r + h * dr

        speed = ops.sqrt(p * p + q * q + r * r + _SPEED_OFFSET)
        half_angle = 0.5 * h * speed
        sine_per_speed = ops.sin(half_angle) / speed
        cosine = ops.cos(half_angle)
        return [
            cosine * x + sine_per_speed * (w * p + y * r - z * q),
            cosine * y + sine_per_speed * (w * q + z * p - x * r),
            cosine * z + sine_per_speed * (w * r + x * q - y * p),
            cosine * w - sine_per_speed * (x * p + y * q + z * r),
            p,
            q,
            r,
        ]

    def _runge_kutta(self, rotation: Scalars, torque: Scalars) -> Scalars:
        """Take the classical fourth-order steps of one sample."""
        substeps = self.substeps
        if isinstance(rotation[4], float):  # a vehicle that has been set tumbling must still get a finite plan
            needed = 0.5 * self.sample_time * math.hypot(*rotation[4:])
            if not needed < substeps:
                substeps = int(min(_MAX_SUBSTEPS, needed))

        h = self.sample_time / substeps
        inertia = self.inertia
        for _ in range(substeps):
            k1 = _rotation_derivative(rotation, torque, inertia)
            k2 = _rotation_derivative(_advance(rotation, h / 2, k1), torque, inertia)
            k3 = _rotation_derivative(_advance(rotation, h / 2, k2), torque, inertia)
            k4 = _rotation_derivative(_advance(rotation, h, k3), torque, inertia)
            rotation = _advance_by_sum(rotation, h / 6, k1, k4)
            rotation = _advance_by_sum(rotation, h / 3, k2, k3)
        return rotation

    def step(self, state: Array, command: Array) -> Array:
        """Return f(x, u), for one `state` or a stack of them, (..., 13), and their inputs, (..., 6)."""
        a, b = self.matrices
        if state.ndim == 1:  # plain floats are quicker
            translation = a.dot(state[TRANSLATION]) + b.dot(command[ACCELERATION])
            rotation = self.step_rotation(state[ROTATION].tolist(), command[TORQUE].tolist())
            return np.array(translation.tolist() + rotation)

        after = np.empty(state.shape)
        after[..., TRANSLATION] = state[..., TRANSLATION] @ a.T + command[..., ACCELERATION] @ b.T
        rotations = list(np.moveaxis(state[..., ROTATION], -1, 0))
        torques = list(np.moveaxis(command[..., TORQUE], -1, 0))
        after[..., ROTATION] = np.stack(self.step_rotation(rotations, torques, np), axis=-1)
        return after

    def roll_out(self, state: Array, inputs: Array) -> Array:
        """Return the states, (H + 1, 13), that `inputs`, (H, 6), fly from `state`, which is the first of them."""
        free, forced = response_matrices(self.mean_motion, self.sample_time, self.exact, len(inputs))
        translations = free.dot(state[TRANSLATION]) + forced.dot(inputs[:, ACCELERATION].ravel())
        states = np.empty((len(inputs) + 1, STATE_SIZE))
        states[:] = state
        states[1:, TRANSLATION] = translations.reshape(-1, 6)

        rotation = state.tolist()[ROTATION]
        turns = any(rotation[4:]) or np.count_nonzero(inputs[:, TORQUE])
        if not turns:
            return states

        rotations = []
        for torque in inputs[:, TORQUE].tolist():
            rotation = self.step_rotation(rotation, torque)
            rotations.append(rotation)
        states[1:, ROTATION] = rotations
        return states

    def hold_input(self, position: Array) -> Array:
        """Return the input, (..., 6), that keeps a vehicle at rest at `position`: -a_HCW(p, 0), and no torque."""
        return position.dot(self._hold_matrix)

    @functools.cached_property
    def _hold_matrix(self) -> Array:
        return np.hstack([-hcw_matrix(self.mean_motion)[:, :3].T, np.zeros((3, 3))])

    def stopping_torque(self, rotation: Array) -> Array:
        """Return the torque, (3,), that stops a `rotation`, (7,), in one sample. It ignores the actuator's limits."""
        start = rotation.tolist()
        if self.sample_time * math.hypot(*start[4:]) > _MAX_STOPPING_TURN:
            return -np.array(self.inertia) * rotation[4:] / self.sample_time

        # Each pass adds the torque that would cancel what is left of the rate, if there were no gyroscopic term.
        torque = [0.0, 0.0, 0.0]
        for _ in range(_MAX_STOPPING_ITERATIONS):
            rates_left = self.step_rotation(start, torque)[4:]
            if not _STOPPED_RATE < max(map(abs, rates_left)) < _DIVERGED_RATE:
                break
            axes = zip(torque, self.inertia, rates_left, strict=True)
            torque = [so_far - moment * rate / self.sample_time for so_far, moment, rate in axes]
        return np.array(torque)

    @functools.cached_property
    def stopping_gain(self) -> Array:
        """The matrix, (3, 6), that takes a position and velocity to the acceleration that stops them in one sample."""
        a, b = self.matrices
        return -np.linalg.solve(b[VELOCITY], a[VELOCITY]).astype(float)

    def stopping_input(self, state: Array) -> Array:
        """Return the input, (6,), that brings `state` to rest in one sample. It ignores the actuator's limits."""
        return np.concatenate([self.stopping_gain @ state[TRANSLATION], self.stopping_torque(state[ROTATION])])

    def free_flight(self, state: Array, samples: int) -> Array:
        """Return the states without thrust from `state` on, (samples + 1, 13). The attitude is not followed."""
        a, _ = self.matrices
        states = np.tile(state, (samples + 1, 1))
        for stage in range(samples):
            states[stage + 1, TRANSLATION] = a @ states[stage, TRANSLATION]
        return states
