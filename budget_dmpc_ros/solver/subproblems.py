"""Translation and rotation as two smooth programs in their own inputs, with exact first derivatives.

Each stage has six local coordinates: the pose (position, or a body-frame turn) and its rate.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, POSITION, ROTATION, TORQUE, TRANSLATION
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, norm
from budget_dmpc_ros.model.dynamics import response_matrices
from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.model.solver_rows import BallRows
from budget_dmpc_ros.solver.problem import ROTATING, TRANSLATING, LocalProblem
from budget_dmpc_ros.solver.program import NonlinearProgram
from budget_dmpc_ros.solver.regions import attitude_regions, position_regions
from budget_dmpc_ros.solver.sensitivity import AttitudeSensitivity

# The last input keeps this share of its range, for the correction that brings a plan exactly to rest.
LAST_INPUT_SHARE = 0.998
# The SQP aims this fraction inside the trust region, so that an early iterate is already admissible.
TRUST_BACKOFF = 5e-4


@dataclass(frozen=True)
class SubproblemConstants:
    """What one part's programs share from sample to sample."""

    axes: list[int]  # those that the vehicle can drive
    columns: slice | Indices  # of the 3 H inputs, those that are unknowns
    limits: Array
    input_hessian: Array
    pose_stages: Array  # how much each stage's pose terms count
    rate_weights: Array
    terminal: Array | None  # this part's block of P


@functools.lru_cache(maxsize=1024)
def _constants(agent: AgentLimits, weights: CostWeights, part: int) -> SubproblemConstants:
    horizon, rows, block = agent.horizon, agent.terminal.rows, slice(6 * part, 6 * part + 6)
    on_rate, on_input = (weights.rate, weights.torque) if part == ROTATING else (weights.velocity, weights.acceleration)
    limits = np.tile(agent.actuator.outer_box[3 * part : 3 * part + 3], (horizon, 1))
    if rows.is_stationary:
        limits[-1] *= LAST_INPUT_SHARE
    columns = slice(None) if limits.all() else np.flatnonzero(limits)
    change = np.eye(3 * horizon) - np.eye(3 * horizon, k=-3)
    hessian = 2 * (on_input * np.eye(3 * horizon) + weights.slew * change.T @ change)
    return SubproblemConstants(
        axes=np.flatnonzero(limits[0]).tolist(),
        columns=columns,
        limits=limits.ravel()[columns],
        input_hessian=hessian[columns][:, columns],
        pose_stages=np.array([1.0] * (horizon - 1) + [rows.pose_stages])[:, None],
        rate_weights=np.array([on_rate] * (horizon - 1) + [0.0])[:, None],
        terminal=None if rows.matrix is None else rows.matrix[block, block],
    )


def _surface(blocks: Array, normals: Array, radial: Array, weights: Array) -> Array | float:
    """The weighted curvature of balls' surfaces. Unlike that of the distance, it does not fade far outside a ball."""
    active = np.flatnonzero(weights > 0)
    if not len(active):
        return 0.0
    across = blocks[active] - normals[active, :, None] * radial[active, None]
    flat = (across * np.sqrt(weights[active])[:, None, None]).reshape(-1, across.shape[2])
    return flat.T @ flat


class Subproblem(NonlinearProgram):
    """The cost and the balls, which look alike in both parts once a pose is given as its offset from a centre."""

    inputs: slice
    states: Array  # (H, 6 or 7), at the present point
    slopes: Array  # (6 H, unknowns): the local coordinates by the inputs

    def __init__(self, problem: LocalProblem, part: int, *, weights: Array, balls: BallRows, extra: int) -> None:
        objective, horizon, radius = problem.objective, problem.limits.horizon, problem.feasible_set.radius
        self.constants = constants = _constants(problem.limits, objective.weights, part)
        self.start = problem.shift.inputs[:, self.inputs].ravel()[constants.columns]
        self.limits, self.balls = constants.limits, balls
        self._weights, self._total = weights, sum(weights.tolist())
        self._signs = np.sign(balls.radii)
        scale = problem.scale(part)
        self._max_rate = problem.rate_limit(part) * (1 - TRUST_BACKOFF)
        self._rates = slice(len(balls.radii), len(balls.radii) + (horizon if self._max_rate else 0))  # their rows
        self.activation_margin = np.full(self._rates.stop + extra, min(radius / scale, 1e9))
        self.leeway = np.full(len(self.activation_margin), problem.leeway(part))
        self.activation_margin[self._rates], self.leeway[self._rates] = (
            0.2 * self._max_rate,
            TRUST_BACKOFF * self._max_rate,
        )
        if math.isfinite(radius):
            balls.radii[:horizon] *= 1 - TRUST_BACKOFF
            self.leeway[:horizon] += TRUST_BACKOFF * radius / scale
            self.activation_margin[:horizon] *= 0.5
        # The input and slew terms are u' H u / 2 + linear' u + constant.
        hold, previous = objective.feedforward[self.inputs], objective.previous_input[self.inputs]
        weight, linear = objective.input_weights[self.inputs.start], np.empty((horizon, 3))
        linear[:] = -2 * weight * hold
        linear[0] -= 2 * objective.weights.slew * previous
        self._linear = linear.ravel()[constants.columns]
        self._constant = float(horizon * weight * (hold @ hold) + objective.weights.slew * (previous @ previous))
        self._pull = np.empty((horizon, 6))
        self.terminal_value = 0.0

    def expand(self, point: Array) -> Array:
        """The (H, 3) inputs that the unknowns stand for."""
        if isinstance(self.constants.columns, slice):
            return point.reshape(-1, 3)
        inputs = np.zeros((len(self._pull), 3))
        inputs[:, self.constants.axes] = point.reshape(len(inputs), -1)
        return inputs

    def _evaluate(self, point: Array, errors: Array, rates: Array, offsets: Array) -> Array:
        """Set the cost from the `errors` (m, H, 3) against the targets; return the values of the balls and rates."""
        constants = self.constants
        weighted = self._weights[:, None, None] * constants.pose_stages * errors
        self._pull[:, :3], self._pull[:, 3:] = weighted.sum(axis=0), constants.rate_weights * rates
        self._input_pull = constants.input_hessian @ point
        cost = (
            np.vdot(weighted, errors)
            + np.vdot(self._pull[:, 3:], rates)
            + point @ (0.5 * self._input_pull + self._linear)
        )
        self.residual = rates[-1, constants.axes]
        if constants.terminal is not None:
            self._end = np.concatenate([errors[0, -1], rates[-1]])
            self._end_pull = constants.terminal @ self._end
            self.terminal_value, self.residual = float(self._end @ self._end_pull), self.residual[:0]
        self.cost = float(cost) + self._constant + self.terminal_value
        self._offsets, self._lengths = offsets, norm(offsets)
        values = self._signs * self._lengths - self.balls.radii
        if not self._max_rate:
            return values
        self._velocities, self._speeds = rates, norm(rates)
        return np.concatenate([values, self._speeds - self._max_rate])

    def _end_slopes(self) -> Array:
        """The terminal error's six coordinates by the inputs."""
        return self.slopes[-6:]

    def terminal_derivatives(self) -> tuple[Array, Array]:
        """Gradient and Gauss-Newton Hessian of this part's share of V_f."""
        assert self.constants.terminal is not None
        slopes = self._end_slopes()
        return 2 * self._end_pull @ slopes, 2 * slopes.T @ self.constants.terminal @ slopes

    def derivatives(self) -> tuple[Array, Array]:
        constants, weights = self.constants, np.empty(self._pull.shape)
        weights[:, :3], weights[:, 3:] = 2 * self._total * constants.pose_stages, 2 * constants.rate_weights
        gradient = 2 * self._pull.ravel() @ self.slopes + self._input_pull + self._linear
        hessian = (self.slopes.T * weights.ravel()) @ self.slopes + constants.input_hessian
        if constants.terminal is not None:
            slope, bend = self.terminal_derivatives()
            gradient += slope
            hessian += bend
        return gradient, hessian

    def _ball_jacobians(self) -> tuple[Array, Array]:
        """The rows of the balls and the rates, and those of the residual."""
        self._normals = self._offsets / (self._lengths + TINY)[:, None]
        self._blocks = self.slopes.reshape(-1, 6, self.slopes.shape[1])[self.balls.stages, :3]
        self._radial = (self._normals[:, None] @ self._blocks)[:, 0]
        rows = self._signs[:, None] * self._radial
        if self._max_rate:
            self._headings = self._velocities / (self._speeds + TINY)[:, None]
            self._rate_blocks = self.slopes.reshape(-1, 6, self.slopes.shape[1])[:, 3:]
            self._rate_rows = (self._headings[:, None] @ self._rate_blocks)[:, 0]
            rows = np.concatenate([rows, self._rate_rows])
        return rows, self.slopes[-3:][self.constants.axes[: len(self.residual)]]

    def curvature(self, multipliers: Array) -> Array | float:
        bend = _surface(self._blocks, self._normals, self._radial, multipliers[: len(self._signs)] / self.balls.radii)
        if not self._max_rate:
            return bend
        weights = multipliers[self._rates] / self._max_rate
        return bend + _surface(self._rate_blocks, self._headings, self._rate_rows, weights)


class TranslationSubproblem(Subproblem):
    """Linear dynamics, so the cost is exactly quadratic."""

    inputs = ACCELERATION

    def __init__(self, problem: LocalProblem) -> None:
        balls, self.planes = position_regions(problem)
        extra = len(self.planes.bounds) if self.planes else 0
        super().__init__(problem, TRANSLATING, weights=problem.objective.position_weights, balls=balls, extra=extra)
        model = problem.limits.dynamics
        free, forced = response_matrices(model.mean_motion, model.sample_time, model.exact, problem.limits.horizon)
        self.slopes = forced[:, self.constants.columns]
        self._drift = free @ problem.shift.states[0, TRANSLATION]
        self._targets = problem.objective.targets[:, 1:, POSITION]
        if self.planes:
            stages, normals, bounds = self.planes
            self._plane_rows = -(normals[:, None] @ self.slopes.reshape(-1, 6, len(self.start))[stages, :3])[:, 0]
            self._plane_values = bounds - (normals * self._drift.reshape(-1, 6)[stages, :3]).sum(axis=1)

    def evaluate(self, point: Array) -> None:
        self.states = (self._drift + self.slopes @ point).reshape(-1, 6)
        positions = self.states[:, :3]
        offsets = positions[self.balls.stages] - self.balls.centres
        self.values = self._evaluate(point, positions - self._targets, self.states[:, 3:], offsets)
        if self.planes:
            self.values = np.concatenate([self.values, self._plane_values + self._plane_rows @ point])

    def jacobians(self) -> tuple[Array, Array]:
        rows, resting = self._ball_jacobians()
        return np.concatenate([rows, self._plane_rows]) if self.planes else rows, resting


class RotationSubproblem(Subproblem):
    """The gradient of half a squared geodesic distance is the Log itself, so offsets need no further Jacobian."""

    inputs = TORQUE

    def __init__(self, problem: LocalProblem, sensitivity: AttitudeSensitivity) -> None:
        horizon, balls = problem.limits.horizon, attitude_regions(problem)
        super().__init__(problem, ROTATING, weights=problem.objective.attitude_weights, balls=balls, extra=0)
        self._sensitivity, self._origin = sensitivity, problem.shift.states[0, ROTATION]
        targets = problem.objective.targets[:, 1:, ATTITUDE].reshape(-1, 4)
        self._centres, self._count = np.concatenate([targets, balls.centres]), len(targets)
        self._stages = np.concatenate([np.arange(len(targets)) % horizon, balls.stages])

    def evaluate(self, point: Array) -> None:
        self.states, slopes = self._sensitivity(self._origin, self.expand(point).ravel())
        self.slopes = slopes[:, self.constants.columns]
        turns, rates = so3.log(so3.between(self._centres, self.states[self._stages, :4])), self.states[:, 4:]
        errors = turns[: self._count].reshape(-1, len(rates), 3)
        self.values = self._evaluate(point, errors, rates, turns[self._count :])

    def _end_slopes(self) -> Array:
        x, y, z = self._end[:3].tolist()
        angle = math.sqrt(x * x + y * y + z * z)
        second = 1 / 12 if angle < 1e-4 else 1 / angle**2 - 1 / (2 * angle * math.tan(angle / 2))
        hat = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        slopes = self.slopes[-6:].copy()
        slopes[:3] += (0.5 * hat + second * hat @ hat) @ slopes[:3]  # the inverse right Jacobian of Log
        return slopes

    def jacobians(self) -> tuple[Array, Array]:
        return self._ball_jacobians()
