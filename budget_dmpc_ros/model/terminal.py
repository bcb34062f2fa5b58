"""Terminal sets and their control laws: rest anywhere, or the paper's ellipsoid at the goal."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    ATTITUDE,
    POSITION,
    RATE,
    ROTATION,
    TORQUE,
    TRANSLATION,
    displace,
    error,
)
from budget_dmpc_ros.geometry.vectors import Array, dot
from budget_dmpc_ros.model.dynamics import Dynamics

_POSE_ONLY = np.array([1.0] * 3 + [0.0] * 3 + [1.0] * 4 + [0.0] * 3)
_SPEEDS = np.flatnonzero(_POSE_ONLY == 0)


@dataclass(frozen=True)
class Terminal(ABC):
    """Where a plan must end, and what is flown from there. `limits` bounds each component of the input."""

    dynamics: Dynamics
    limits: Array

    @abstractmethod
    def law(self, state: Array) -> Array:
        """The terminal controller κ, projected onto the input box."""

    @abstractmethod
    def excess(self, state: Array) -> Array:
        """How far states lie outside the terminal set; not positive inside it."""

    def extend(self, state: Array) -> tuple[Array, Array]:
        """The state and input that a shift appends to a plan that ends at `state`."""
        command = self.law(state)
        return self.dynamics.step(state, command), command

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """States and inputs of the terminal law flown from `state`."""
        states, inputs = [state], []
        for _ in range(horizon):
            inputs.append(self.law(states[-1]))
            states.append(self.dynamics.step(states[-1], inputs[-1]))
        return np.array(states), np.array(inputs)


@dataclass(frozen=True)
class RestTerminal(Terminal):
    """A plan ends at rest, at any pose that the vehicle can hold."""

    def law(self, state: Array) -> Array:
        return np.clip(self.dynamics.stopping_input(state), -self.limits, self.limits)

    def excess(self, state: Array) -> Array:
        return np.abs(state[..., _SPEEDS]).max(axis=-1)

    def extend(self, state: Array) -> tuple[Array, Array]:
        """Repeat the pose with exactly zero velocity, so that no residue can accumulate during a long hold."""
        return state * _POSE_ONLY, self.dynamics.hold_input(state[..., POSITION])


@dataclass(frozen=True)
class RiccatiDesign:
    """The linearisation e⁺ = A e + B δu at the goal, the Riccati solution and the gain K."""

    a: Array
    b: Array
    riccati: Array
    gain: Array


@dataclass(frozen=True)
class GoalTerminal(Terminal):
    """The paper's set eᵀ P e ≤ `level`, with P = `scale` P_DARE for the diagonal design weights Qᴰ and Rᵘ."""

    goal: Array
    state_weights: Array
    input_weights: Array
    scale: float
    level: float

    @functools.cached_property
    def feedforward(self) -> Array:
        """The equilibrium input u_d."""
        return self.dynamics.hold_input(self.goal[POSITION])

    def error_map(self, offsets: Array, corrections: Array) -> Array:
        """The exact sampled map (e, δu) → e⁺."""
        return error(self.dynamics.step(displace(self.goal, offsets), self.feedforward + corrections), self.goal)

    @functools.cached_property
    def design(self) -> RiccatiDesign:
        """Linearise by centred differences and solve the discrete Riccati equation."""
        from scipy.linalg import solve_discrete_are  # slow to import, and most nodes never need it

        probes = 1e-6 * np.eye(18)
        ahead, behind = (self.error_map(p[:, :12], p[:, 12:]) for p in (probes, -probes))
        jacobian = (ahead - behind).T / 2e-6
        a, b, r = jacobian[:, :12], jacobian[:, 12:], np.diag(self.input_weights)
        riccati = solve_discrete_are(a, b, np.diag(self.state_weights), r)
        return RiccatiDesign(a, b, riccati, np.linalg.solve(r + b.T @ riccati @ b, b.T @ riccati @ a))

    @functools.cached_property
    def matrix(self) -> Array:
        """P."""
        return self.scale * self.design.riccati

    @functools.cached_property
    def extents(self) -> Array:
        """The largest errors in position, velocity, attitude and rate that the set holds."""
        spread = self.level * np.linalg.inv(self.matrix)
        return np.sqrt([np.linalg.eigvalsh(spread[k : k + 3, k : k + 3])[-1] for k in range(0, 12, 3)])

    def value(self, state: Array) -> Array:
        """The terminal cost V_f."""
        few = state.ndim == 2 and 0 < len(state) < 5  # then quicker one by one
        offset = np.array([error(row, self.goal) for row in state]) if few else error(state, self.goal)
        return dot(offset @ self.matrix, offset)

    def law(self, state: Array) -> Array:
        command = self.feedforward - error(state, self.goal).dot(self.design.gain.T)
        return np.minimum(np.maximum(command, -self.limits), self.limits)

    @functools.cached_property
    def _affine_terms(self) -> tuple[Array, Array]:
        """The law's constant term, and [A B] of the translation."""
        return self.feedforward + self.design.gain[:, :6] @ self.goal[TRANSLATION], np.hstack(self.dynamics.matrices)

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """The same as any terminal's, with fewer arrays made on the way: every sample needs one."""
        gain, (bias, drive), rows, inputs = self.design.gain, self._affine_terms, [state.tolist()], []
        attitude, lowest = self.goal[ATTITUDE].tolist(), -self.limits
        for _ in range(horizon):
            row = rows[-1]
            wanted = bias - gain.dot(row[TRANSLATION] + so3.turn_between(attitude, row[ATTITUDE]) + row[RATE])
            inputs.append(command := np.minimum(np.maximum(wanted, lowest), self.limits).tolist())
            moved = drive.dot(row[TRANSLATION] + command[ACCELERATION]).tolist()
            rows.append(moved + self.dynamics.turn(row[ROTATION], command[TORQUE]))
        return np.array(rows), np.array(inputs)

    def excess(self, state: Array) -> Array:
        return self.value(state) - self.level
