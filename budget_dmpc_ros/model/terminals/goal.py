"""The paper's terminal set: an ellipsoid at the goal, under a clipped LQR."""

import functools
import math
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
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.solver_rows import BallRows, TrustRegion
from budget_dmpc_ros.model.terminals.base import Terminal, TerminalRows

ACCURACY = 1e-6  # small errors in a solution show near a goal


@dataclass(frozen=True)
class RiccatiDesign:
    """The linearisation e⁺ = A e + B δu at the goal, the Riccati solution and the gain K."""

    a: Array
    b: Array
    riccati: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class GoalTerminal(Terminal):
    """The paper's set eᵀ P e ≤ `level`, with P = `scale` P_DARE for the diagonal design weights Qᴰ and Rᵘ.

    No stage of a plan turns further than `chart` from the goal.
    """

    goal: Array
    state_weights: Array
    input_weights: Array
    scale: float
    level: float
    chart_radius: float
    goal_change_refusal = "under `terminal: goal` the certificate is tied to the first goals"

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
        offset = error(state, self.goal)
        return dot(offset @ self.matrix, offset)

    def law(self, state: Array) -> Array:
        command = self.feedforward - error(state, self.goal).dot(self.design.gain.T)
        return np.minimum(np.maximum(command, -self.input_limits), self.input_limits)

    @functools.cached_property
    def _affine_terms(self) -> tuple[Array, Array]:
        """The law's constant term, and [A B] of the translation."""
        return self.feedforward + self.design.gain[:, :6] @ self.goal[TRANSLATION], np.hstack(self.dynamics.matrices)

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """The same as any terminal's, with fewer arrays made on the way: every sample needs one."""
        gain, (bias, drive), rows, inputs = self.design.gain, self._affine_terms, [state.tolist()], []
        attitude, lowest = self.goal[ATTITUDE].tolist(), -self.input_limits
        for _ in range(horizon):
            row = rows[-1]
            wanted = bias - gain.dot(row[TRANSLATION] + so3.log_between(attitude, row[ATTITUDE]) + row[RATE])
            inputs.append(command := np.minimum(np.maximum(wanted, lowest), self.input_limits).tolist())
            moved = drive.dot(row[TRANSLATION] + command[ACCELERATION]).tolist()
            rows.append(moved + self.dynamics.step_rotation(row[ROTATION], command[TORQUE]))
        return np.array(rows), np.array(inputs)

    def excess(self, state: Array) -> Array:
        return self.value(state) - self.level

    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        turned = so3.distance(states[..., 1:, ATTITUDE], self.goal[ATTITUDE]).max(axis=-1)
        return {
            "terminal": self.excess(states[..., -1, :]) - tolerance,
            "chart": turned - (self.chart_radius + tolerance),
        }

    def preserves_edge(self, edge: Edge, other: "GoalTerminal", agent: int, neighbour: int) -> bool:
        """They do if the reserve between the goals covers how far both ellipsoids extend."""
        distance, _, angle, _ = self.extents + other.extents
        at_goals = edge.value_at(self.goal[None, None], other.goal[None, None], agent, np.array([neighbour]))[0, 0]
        return bool(at_goals + edge.margin + edge.per_metre * distance + edge.per_radian * angle <= 0)

    def max_goal_distance(self, horizon: int) -> float:
        """A plan is never more than one horizon of full thrust from the ellipsoid."""
        step, (offset, speed) = self.dynamics.sample_time, self.extents[:2]
        span, thrust = horizon * step, norm(self.input_limits[ACCELERATION] + np.abs(self.feedforward[ACCELERATION]))
        return float(offset + speed * span + thrust * span * (span + step) / 2)

    def cost(self, end: Array, pose_cost: Array) -> Array:
        return self.value(end)

    def centre(self, end: Array) -> Array:
        return self.goal

    @functools.cached_property
    def rows(self) -> TerminalRows:
        return TerminalRows(
            is_stationary=False, pose_stages=0.0, matrix=self.matrix, level=self.level, accuracy=ACCURACY
        )

    def attitude_regions(self, reach: TrustRegion) -> list[BallRows]:
        goal, horizon = self.goal[ATTITUDE], len(reach.shift) - 1
        alignment = min(map(abs, reach.shift[:, ATTITUDE].dot(goal).tolist()))  # the cosine of half the largest turn
        if not alignment <= math.cos(max(self.chart_radius - reach.radians, 0.0) / 2):
            return []
        return [BallRows(np.arange(horizon), np.tile(goal, (horizon, 1)), np.full(horizon, self.chart_radius))]

    def candidates(self, state: Array, horizon: int) -> dict[str, tuple[Array, Array]]:
        return {"terminal": self.roll_out(state, horizon)}
