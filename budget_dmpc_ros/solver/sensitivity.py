"""The attitude roll-out and its exact derivative, as one CasADi function."""

import functools
from typing import Any

import casadi
import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics


def _product(a: Any, b: Any) -> Any:
    vector = a[3] * b[:3] + b[3] * a[:3] + casadi.cross(a[:3], b[:3])
    return casadi.vertcat(vector, a[3] * b[3] - casadi.dot(a[:3], b[:3]))


def _stage(dynamics: Dynamics) -> Any:
    """One sample, with its Jacobians in local coordinates: a body-frame turn δθ, and δω."""
    state, torque, nudge = casadi.SX.sym("x", 7), casadi.SX.sym("u", 3), casadi.SX.sym("d", 6)
    nudged = casadi.vertcat(_product(state[:4], casadi.vertcat(nudge[:3] / 2, 1)), state[4:] + nudge[3:])
    after = casadi.vertcat(*dynamics.step_rotation(casadi.vertsplit(nudged), casadi.vertsplit(torque), casadi))
    slope = casadi.jacobian(after, casadi.vertcat(nudge, torque))
    back = casadi.vertcat(-after[:3], after[3])
    turns = casadi.horzcat(*(2 * _product(back, column)[:3] for column in casadi.horzsplit(slope[:4, :])))
    outputs = casadi.substitute([after, casadi.vertcat(turns, slope[4:, :])], [nudge], [casadi.SX.zeros(6)])
    return casadi.Function("stage", [state, torque], casadi.cse(outputs))


@functools.lru_cache(maxsize=32)
def _roll_out(dynamics: Dynamics, horizon: int) -> Any:
    stage = _stage(dynamics)
    start, torques = casadi.SX.sym("x", 7), casadi.SX.sym("u", 3, horizon)
    state, slope, states, slopes = start, casadi.SX(6, 0), [], []
    for k in range(horizon):
        state, local = stage(state, torques[:, k])
        slope = casadi.horzcat(local[:, :6] @ slope, local[:, 6:])
        states.append(state)
        slopes.append(casadi.horzcat(slope, casadi.SX(6, 3 * (horizon - k - 1))))
    outputs = [casadi.horzcat(*states), casadi.densify(casadi.vertcat(*slopes).T)]
    return casadi.Function("roll_out", [start, torques], outputs)


class AttitudeSensitivity:
    """Calls the function through fixed buffers, which avoids CasADi's conversion of arrays."""

    def __init__(self, dynamics: Dynamics, horizon: int) -> None:
        self._buffer, self._evaluate = _roll_out(dynamics, horizon).buffer()
        self._start, self._torques = np.zeros(7), np.zeros(3 * horizon)
        self._states, self._slopes = np.zeros((horizon, 7)), np.zeros((6 * horizon, 3 * horizon))
        for number, (given, result) in enumerate(((self._start, self._states), (self._torques, self._slopes))):
            self._buffer.set_arg(number, given.data)
            self._buffer.set_res(number, result.data)

    def __call__(self, start: Array, torques: Array) -> tuple[Array, Array]:
        """Attitude and rate at stages 1..H, and d(δθ, δω) / d(torques). The next call overwrites both."""
        self._start[:], self._torques[:] = start, torques
        self._evaluate()
        return self._states, self._slopes
