"""The attitude roll-out and its exact derivative, as one CasADi function.

A rotational state is a quaternion x y z w and three body rates. Derivatives are in six local coordinates: a turn δθ
in the body frame, and a change of rate δω.
"""

import functools
from typing import Any

import casadi
import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics


class AttitudeSensitivity:
    """A function that rolls torques out into attitudes and rates, and gives the Jacobian of those by the torques.

    It calls CasADi through fixed buffers, which avoids CasADi's conversion of arrays.
    """

    def __init__(self, dynamics: Dynamics, horizon: int) -> None:
        self._start = np.zeros(7)
        self._torques = np.zeros(3 * horizon)
        self._states = np.zeros((horizon, 7))
        self._jacobian = np.zeros((6 * horizon, 3 * horizon))

        self._buffer, self._evaluate = _roll_out_function(dynamics, horizon).buffer()
        self._buffer.set_arg(0, self._start.data)
        self._buffer.set_arg(1, self._torques.data)
        self._buffer.set_res(0, self._states.data)
        self._buffer.set_res(1, self._jacobian.data)

    def __call__(self, start: Array, torques: Array) -> tuple[Array, Array]:
        """Roll out the `torques`, (3 H,), from the rotational state `start`, (7,).

        Returns:
            The rotational states at stages 1..H, (H, 7), and d(δθ, δω) / d(torques), (6 H, 3 H). The next call
            overwrites both.
        """
        self._start[:] = start
        self._torques[:] = torques
        self._evaluate()
        return self._states, self._jacobian


@functools.lru_cache(maxsize=32)
def _roll_out_function(dynamics: Dynamics, horizon: int) -> Any:
    """Return the CasADi function of the whole horizon, which chains the stages' Jacobians."""
    stage = _stage_function(dynamics)
    start = casadi.SX.sym("x", 7)
    torques = casadi.SX.sym("u", 3, horizon)

    state = start
    by_torques = casadi.SX(6, 0)  # of the present state, by all the torques so far
    states = []
    jacobians = []
    for k in range(horizon):
        state, stage_jacobian = stage(state, torques[:, k])
        by_torques = casadi.horzcat(stage_jacobian[:, :6] @ by_torques, stage_jacobian[:, 6:])
        by_later_torques = casadi.SX(6, 3 * (horizon - k - 1))
        states.append(state)
        jacobians.append(casadi.horzcat(by_torques, by_later_torques))

    # CasADi stores by column and NumPy by row, so both outputs are transposed.
    outputs = [casadi.horzcat(*states), casadi.densify(casadi.vertcat(*jacobians).T)]
    return casadi.Function("roll_out", [start, torques], outputs)


def _stage_function(dynamics: Dynamics) -> Any:
    """Return the CasADi function of one sample: the next state, and its Jacobian by (δθ, δω, torque), (6, 9)."""
    state = casadi.SX.sym("x", 7)
    torque = casadi.SX.sym("u", 3)
    perturbation = casadi.SX.sym("d", 6)

    small_turn = casadi.vertcat(perturbation[:3] / 2, 1)
    perturbed = casadi.vertcat(_quaternion_product(state[:4], small_turn), state[4:] + perturbation[3:])
    next_state = casadi.vertcat(*dynamics.step_rotation(casadi.vertsplit(perturbed), casadi.vertsplit(torque), casadi))
    jacobian = casadi.jacobian(next_state, casadi.vertcat(perturbation, torque))

    # A change dq of the quaternion q is the turn 2 q* dq.
    conjugate = casadi.vertcat(-next_state[:3], next_state[3])
    turns = [2 * _quaternion_product(conjugate, column)[:3] for column in casadi.horzsplit(jacobian[:4, :])]
    local_jacobian = casadi.vertcat(casadi.horzcat(*turns), jacobian[4:, :])

    outputs = casadi.substitute([next_state, local_jacobian], [perturbation], [casadi.SX.zeros(6)])
    return casadi.Function("stage", [state, torque], casadi.cse(outputs))


def _quaternion_product(a: Any, b: Any) -> Any:
    vector = a[3] * b[:3] + b[3] * a[:3] + casadi.cross(a[:3], b[:3])
    scalar = a[3] * b[3] - casadi.dot(a[:3], b[:3])
    return casadi.vertcat(vector, scalar)
