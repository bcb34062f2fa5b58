"""The terminal set of `terminal: goal`, which is the paper's: an ellipsoid round the goal, under a clipped LQR."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    ATTITUDE,
    INPUT_SIZE,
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

SOLVER_ACCURACY = 1e-6  # small errors in a solution show near a goal
DIFFERENCE_STEP = 1e-6  # of the centred differences that linearise the dynamics
_ERROR_SIZE = 12


@dataclass(frozen=True)
class RiccatiDesign:
    """The discrete LQR design at a goal, for the linearised error dynamics e⁺ = A e + B δu.

    Attributes:
        a: A, (12, 12).
        b: B, (12, 6).
        riccati: The solution P_DARE of the Riccati equation, (12, 12).
        gain: K, (6, 12), of the feedback δu = -K e.
    """

    a: Array
    b: Array
    riccati: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class GoalTerminal(Terminal):
    """The terminal set that is an ellipsoid about the goal, eᵀ P e ≤ `level` for the error e, under an LQR law.

    Attributes:
        goal: The state at its centre, (13,).
        state_weights: The diagonal of the LQR design's Qᴰ, (12,).
        input_weights: The diagonal of its Rᵘ, (6,).
        scale: P is this multiple of the Riccati solution.
        level: The size of the ellipsoid.
        chart_radius: The furthest that any stage of a plan may turn from the goal's attitude, in radians.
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
        """The input u_d that holds the goal, (6,)."""
        return self.dynamics.hold_input(self.goal[POSITION])

    def error_map(self, offsets: Array, corrections: Array) -> Array:
        """Return the next errors e⁺ of the nonlinear model, from errors e, (..., 12), and inputs δu, (..., 6)."""
        after = self.dynamics.step(displace(self.goal, offsets), self.feedforward + corrections)
        return error(after, self.goal)

    @functools.cached_property
    def design(self) -> RiccatiDesign:
        """The LQR design, on a linearisation by centred differences."""
        from scipy.linalg import solve_discrete_are  # slow to import, and most nodes never need it

        probes = DIFFERENCE_STEP * np.eye(_ERROR_SIZE + INPUT_SIZE)
        offsets = probes[:, :_ERROR_SIZE]
        corrections = probes[:, _ERROR_SIZE:]
        ahead = self.error_map(offsets, corrections)
        behind = self.error_map(-offsets, -corrections)
        jacobian = (ahead - behind).T / (2 * DIFFERENCE_STEP)
        a = jacobian[:, :_ERROR_SIZE]
        b = jacobian[:, _ERROR_SIZE:]

        r = np.diag(self.input_weights)
        riccati = solve_discrete_are(a, b, np.diag(self.state_weights), r)
        gain = np.linalg.solve(r + b.T @ riccati @ b, b.T @ riccati @ a)
        return RiccatiDesign(a, b, riccati, gain)

    @functools.cached_property
    def matrix(self) -> Array:
        """The ellipsoid's matrix P, (12, 12)."""
        return self.scale * self.design.riccati

    @functools.cached_property
    def extents(self) -> Array:
        """The largest errors of position, velocity, attitude and rate that the set holds, (4,)."""
        shape = self.level * np.linalg.inv(self.matrix)
        blocks = [shape[start : start + 3, start : start + 3] for start in range(0, _ERROR_SIZE, 3)]
        return np.sqrt([np.linalg.eigvalsh(block)[-1] for block in blocks])

    def value(self, state: Array) -> Array:
        """Return the terminal cost V_f = eᵀ P e of states, (..., 13)."""
        offset = error(state, self.goal)
        return dot(offset @ self.matrix, offset)

    def law(self, state: Array) -> Array:
        command = self.feedforward - error(state, self.goal).dot(self.design.gain.T)
        return np.minimum(np.maximum(command, -self.input_limits), self.input_limits)

    @functools.cached_property
    def _affine_terms(self) -> tuple[Array, Array]:
        """The law's constant term, (6,), and [A B] of the translation, (6, 9)."""
        constant = self.feedforward + self.design.gain[:, :6] @ self.goal[TRANSLATION]
        return constant, np.hstack(self.dynamics.matrices)

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """Do as `Terminal.roll_out` does, but on lists of floats, since every sample needs one roll-out."""
        gain = self.design.gain
        constant, translation_matrix = self._affine_terms
        goal_attitude = self.goal[ATTITUDE].tolist()
        lower_limits = -self.input_limits

        states = [state.tolist()]
        inputs = []
        for _ in range(horizon):
            current = states[-1]
            coordinates = current[TRANSLATION] + so3.log_between(goal_attitude, current[ATTITUDE]) + current[RATE]
            wanted = constant - gain.dot(coordinates)
            command = np.minimum(np.maximum(wanted, lower_limits), self.input_limits).tolist()
            inputs.append(command)

            translation = translation_matrix.dot(current[TRANSLATION] + command[ACCELERATION]).tolist()
            rotation = self.dynamics.step_rotation(current[ROTATION], command[TORQUE])
            states.append(translation + rotation)
        return np.array(states), np.array(inputs)

    def excess(self, state: Array) -> Array:
        return self.value(state) - self.level

    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        largest_turn = so3.distance(states[..., 1:, ATTITUDE], self.goal[ATTITUDE]).max(axis=-1)
        return {
            "terminal": self.excess(states[..., -1, :]) - tolerance,
            "chart": largest_turn - (self.chart_radius + tolerance),
        }

    def preserves_edge(self, edge: Edge, other: "GoalTerminal", agent: int, neighbour: int) -> bool:
        """The edge is kept if the reserve between the goals covers how far both ellipsoids extend."""
        distance, _, angle, _ = self.extents + other.extents
        at_goals = edge.value_at(self.goal[None, None], other.goal[None, None], agent, np.array([neighbour]))[0, 0]
        return bool(at_goals + edge.margin + edge.per_metre * distance + edge.per_radian * angle <= 0)

    def max_goal_distance(self, horizon: int) -> float:
        """A plan is never more than one horizon of full thrust from the ellipsoid."""
        step = self.dynamics.sample_time
        duration = horizon * step
        distance, speed, _, _ = self.extents
        thrust = norm(self.input_limits[ACCELERATION] + np.abs(self.feedforward[ACCELERATION]))
        return float(distance + speed * duration + thrust * duration * (duration + step) / 2)

    def cost(self, end: Array, pose_cost: Array) -> Array:
        return self.value(end)

    def centre(self, end: Array) -> Array:
        return self.goal

    @functools.cached_property
    def rows(self) -> TerminalRows:
        return TerminalRows(
            is_stationary=False, pose_stages=0.0, matrix=self.matrix, level=self.level, accuracy=SOLVER_ACCURACY
        )

    def attitude_regions(self, trust_region: TrustRegion) -> list[BallRows]:
        """Keep every stage within the `chart_radius` of the goal's attitude, if any stage can reach that limit."""
        goal_attitude = self.goal[ATTITUDE]
        # Angles are compared by the cosines of their halves.
        largest_turn_cosine = min(map(abs, trust_region.shift[:, ATTITUDE].dot(goal_attitude).tolist()))
        safe_turn = max(self.chart_radius - trust_region.radians, 0.0)
        if not largest_turn_cosine <= math.cos(safe_turn / 2):
            return []

        horizon = len(trust_region.shift) - 1
        centres = np.tile(goal_attitude, (horizon, 1))
        return [BallRows(np.arange(horizon), centres, np.full(horizon, self.chart_radius))]

    def candidates(self, state: Array, horizon: int) -> dict[str, tuple[Array, Array]]:
        return {"terminal": self.roll_out(state, horizon)}
