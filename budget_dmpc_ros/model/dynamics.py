"""Sampled Hill-Clohessy-Wiltshire translation and rigid-body rotation."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, ROTATION, STATE_SIZE, TORQUE, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array

# Floats, NumPy arrays or CasADi symbols: the attitude step is written once for all three.
Scalars = Sequence[Any]
_MOST_SUBSTEPS = 1000.0


def hcw_matrix(mean_motion: float) -> Array:
    """The 3 x 6 matrix that gives a_HCW from position and velocity."""
    n = mean_motion
    return np.array([[3 * n * n, 0, 0, 0, 2 * n, 0], [0, 0, 0, -2 * n, 0, 0], [0, 0, -n * n, 0, 0, 0]], dtype=float)


@functools.lru_cache(maxsize=16)
def translation_matrices(mean_motion: float, step: float, exact: bool) -> tuple[Array, Array]:
    """A and B of (p, v)⁺ = A (p, v) + B a: the zero-order-hold solution, or the paper's velocity-first Euler step."""
    flow = np.zeros((9, 9))
    flow[:3, 3:6] = flow[3:6, 6:] = np.eye(3)
    flow[3:6, :6] = hcw_matrix(mean_motion)
    if exact:
        from scipy.linalg import expm  # slow to import, and most nodes never need it

        sampled = expm(flow * step)
    else:
        sampled = np.eye(9)
        sampled[3:6] += step * flow[3:6]
        sampled[:3] += step * sampled[3:6]
    return sampled[:6, :6].copy(), sampled[:6, 6:].copy()


def _rotation_rates(state: Scalars, torque: Scalars, inertia: Scalars) -> list[Any]:
    x, y, z, w, p, q, r = state
    a, b, c = inertia
    return [
        0.5 * (w * p + y * r - z * q),
        0.5 * (w * q + z * p - x * r),
        0.5 * (w * r + x * q - y * p),
        -0.5 * (x * p + y * q + z * r),
        (torque[0] - (c - b) * q * r) / a,
        (torque[1] - (a - c) * r * p) / b,
        (torque[2] - (b - a) * p * q) / c,
    ]


def _along(state: Scalars, span: float, rates: Scalars) -> Scalars:
    x, y, z, w, p, q, r = state
    a, b, c, d, e, f, g = rates
    return x + span * a, y + span * b, z + span * c, w + span * d, p + span * e, q + span * f, r + span * g


def _along_sum(state: Scalars, span: float, rates: Scalars, more: Scalars) -> Scalars:
    x, y, z, w, p, q, r = state
    a, b, c, d, e, f, g = rates
    h, i, j, k, m, n, o = more
    attitude = x + span * (a + h), y + span * (b + i), z + span * (c + j), w + span * (d + k)
    return *attitude, p + span * (e + m), q + span * (f + n), r + span * (g + o)


@dataclass(frozen=True)
class Dynamics:
    """One vehicle's prediction model f. A torqued rigid body has no closed form, so `exact` turns it by RK4."""

    mean_motion: float
    sample_time: float
    inertia: tuple[float, float, float]
    exact: bool
    substeps: int = 1

    @functools.cached_property
    def matrices(self) -> tuple[Array, Array]:
        """A and B of the translation."""
        return translation_matrices(self.mean_motion, self.sample_time, self.exact)

    @property
    def rate_limit(self) -> float:
        """The fastest turning that plans may have: a radian in each Runge-Kutta substep."""
        return self.substeps / self.sample_time if self.exact else math.inf

    def step_rotation(self, state: Scalars, torque: Scalars, ops: Any = math) -> list[Any]:
        """One sample of rotation on the components qx qy qz qw wx wy wz. `ops` supplies sqrt, sin and cos."""
        x, y, z, w, p, q, r = self._runge_kutta(state, torque) if self.exact else self._euler(state, torque, ops)
        scale = 1.0 / ops.sqrt(x * x + y * y + z * z + w * w)
        return [x * scale, y * scale, z * scale, w * scale, p, q, r]

    def _euler(self, state: Scalars, torque: Scalars, ops: Any) -> Scalars:
        h = self.sample_time
        x, y, z, w, p, q, r = state
        a, b, c = self.inertia  # the last rows of `_rotation_rates`, whose others would be wasted here
        dp = (torque[0] - (c - b) * q * r) / a
        dq = (torque[1] - (a - c) * r * p) / b
        dr = (torque[2] - (b - a) * p * q) / c
        p, q, r = p + h * dp, q + h * dq, r + h * dr
        speed = ops.sqrt(p * p + q * q + r * r + 1e-40)  # the offset keeps derivatives finite at rest
        s, c = ops.sin(0.5 * h * speed) / speed, ops.cos(0.5 * h * speed)
        return [
            c * x + s * (w * p + y * r - z * q),
            c * y + s * (w * q + z * p - x * r),
            c * z + s * (w * r + x * q - y * p),
            c * w - s * (x * p + y * q + z * r),
            p,
            q,
            r,
        ]

    def _runge_kutta(self, state: Scalars, torque: Scalars) -> Scalars:
        substeps = self.substeps
        if isinstance(state[4], float):  # a vehicle that has been set tumbling must still get a finite plan
            needed = 0.5 * self.sample_time * math.hypot(*state[4:])
            if not needed < substeps:
                substeps = int(min(_MOST_SUBSTEPS, needed))
        h, inertia = self.sample_time / substeps, self.inertia
        for _ in range(substeps):
            k1 = _rotation_rates(state, torque, inertia)
            k2 = _rotation_rates(_along(state, h / 2, k1), torque, inertia)
            k3 = _rotation_rates(_along(state, h / 2, k2), torque, inertia)
            k4 = _rotation_rates(_along(state, h, k3), torque, inertia)
            state = _along_sum(_along_sum(state, h / 6, k1, k4), h / 3, k2, k3)
        return state

    def step(self, state: Array, command: Array) -> Array:
        """f(x, u) for one state or for a stack of them."""
        a, b = self.matrices
        if state.ndim == 1:
            moved = a.dot(state[TRANSLATION]) + b.dot(command[ACCELERATION])
            return np.array(moved.tolist() + self.step_rotation(state[ROTATION].tolist(), command[TORQUE].tolist()))
        after = np.empty(state.shape)
        after[..., TRANSLATION] = state[..., TRANSLATION] @ a.T + command[..., ACCELERATION] @ b.T
        parts = [list(np.moveaxis(part, -1, 0)) for part in (state[..., ROTATION], command[..., TORQUE])]
        after[..., ROTATION] = np.stack(self.step_rotation(parts[0], parts[1], np), axis=-1)
        return after

    def roll_out(self, state: Array, inputs: Array) -> Array:
        """The len(inputs) + 1 states that `inputs` fly from `state`."""
        free, forced = response_matrices(self.mean_motion, self.sample_time, self.exact, len(inputs))
        states = np.empty((len(inputs) + 1, STATE_SIZE))
        states[:], moved = state, free.dot(state[TRANSLATION]) + forced.dot(inputs[:, ACCELERATION].ravel())
        states[1:, TRANSLATION] = moved.reshape(-1, 6)
        rotation, rows = state.tolist()[ROTATION], []
        if not (any(rotation[4:]) or np.count_nonzero(inputs[:, TORQUE])):
            return states
        for torque in inputs[:, TORQUE].tolist():
            rotation = self.step_rotation(rotation, torque)
            rows.append(rotation)
        states[1:, ROTATION] = rows
        return states

    def hold_input(self, position: Array) -> Array:
        """The input that keeps a vehicle at rest at `position`: -a_HCW(p, 0) and no torque."""
        return position.dot(self._holding)

    @functools.cached_property
    def _holding(self) -> Array:
        return np.hstack([-hcw_matrix(self.mean_motion)[:, :3].T, np.zeros((3, 3))])

    def stopping_torque(self, rotation: Array) -> Array:
        """The torque, whatever its size, that leaves no angular velocity after one sample."""
        start, torque = rotation.tolist(), [0.0, 0.0, 0.0]
        if self.sample_time * math.hypot(*start[4:]) > 1.0:  # too fast for the iteration to converge
            return -np.array(self.inertia) * rotation[4:] / self.sample_time
        for _ in range(30):
            left = self.step_rotation(start, torque)[4:]
            if not 1e-14 < max(map(abs, left)) < 1e6:
                break
            torque = [t - j * w / self.sample_time for t, j, w in zip(torque, self.inertia, left, strict=True)]
        return np.array(torque)

    @functools.cached_property
    def stopping_gain(self) -> Array:
        """The matrix, (3, 6), that takes a position and velocity to the acceleration that stops them in one sample."""
        flow, forcing = self.matrices
        return -np.linalg.solve(forcing[VELOCITY], flow[VELOCITY]).astype(float)

    def stopping_input(self, state: Array) -> Array:
        """The input, whatever its size, that brings `state` to rest in one sample."""
        return np.concatenate([self.stopping_gain @ state[TRANSLATION], self.stopping_torque(state[ROTATION])])

    def free_flight(self, state: Array, samples: int) -> Array:
        """Return the states without thrust from `state` on, (samples + 1, 13). The attitude is not followed."""
        flow, _ = self.matrices
        states = np.tile(state, (samples + 1, 1))
        for stage in range(samples):
            states[stage + 1, TRANSLATION] = flow @ states[stage, TRANSLATION]
        return states


@functools.lru_cache(maxsize=16)
def response_matrices(mean_motion: float, step: float, exact: bool, horizon: int) -> tuple[Array, Array]:
    """The stacked (p, v) of stages 1..H, by (p, v) at stage 0 and by the stacked accelerations."""
    a, b = translation_matrices(mean_motion, step, exact)
    response = np.zeros((horizon + 1, 6, 6 + 3 * horizon))
    response[0, :, :6] = np.eye(6)
    for k in range(horizon):
        response[k + 1] = a @ response[k]
        response[k + 1, :, 6 + 3 * k : 9 + 3 * k] = b
    flat = response[1:].reshape(6 * horizon, -1)
    return flat[:, :6].copy(), flat[:, 6:].copy()
