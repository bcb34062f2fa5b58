"""Translation and rotation as two smooth programs in their own inputs, with exact first derivatives.

Each stage has six local coordinates: the pose (a position, or a turn in the body frame) and its rate. The cost is a
weighted sum of squares: of the pose's offset from each target, the rate, the input's offset from the feedforward, and
the change of input. A plan either has a terminal cost V_f = e' P e too, or must end with a rate of zero.
"""

import math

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
    VELOCITY,
)
from budget_dmpc_ros.geometry.vectors import TINY, Array, norm
from budget_dmpc_ros.model.dynamics import response_matrices
from budget_dmpc_ros.model.solver_rows import BallRows
from budget_dmpc_ros.solver.problem import ROTATING, TRANSLATING, LocalProblem
from budget_dmpc_ros.solver.program import NonlinearProgram
from budget_dmpc_ros.solver.regions import attitude_regions, position_regions
from budget_dmpc_ros.solver.sensitivity import AttitudeSensitivity
from budget_dmpc_ros.solver.subproblem_constants import subproblem_constants

# The SQP aims this fraction inside the trust region and the rate limit, so that an early iterate is admissible.
TRUST_BACKOFF = 5e-4
TRUST_ACTIVATION = 0.5  # share of the trust region's radius within which its surface may soon be active
RATE_ACTIVATION = 0.2  # likewise, of the rate limit
MAX_ACTIVATION_MARGIN = 1e9  # stands for an infinite radius
SMALL_ANGLE = 1e-4  # rad, below which the Jacobian of Log takes a coefficient's limit at zero


class Subproblem(NonlinearProgram):
    """The base class of the translation and rotation halves of a local problem, with their cost and ball constraints.

    Those look alike in both halves, once a pose is given as its offset from a centre. The constraints are, in order:
    the balls, the rate limit at each stage if there is one, and any half-spaces.

    Attributes:
        inputs: Which of the six inputs belong to this subproblem.
        states: Its states at stages 1..H at the present point, (H, 6) or (H, 7).
        sensitivity: The Jacobian of all stages' local coordinates by the unknowns, (6 H, unknowns).
        terminal_value: Its share of the terminal cost at the present point.
    """

    inputs: slice
    states: Array
    sensitivity: Array

    def __init__(
        self, problem: LocalProblem, part: int, *, target_weights: Array, balls: BallRows, plane_count: int
    ) -> None:
        self.constants = subproblem_constants(problem.limits, problem.objective.weights, part)
        self._free_rates: Array | float = 0.0  # the rates that cost nothing, at stages 1..H
        objective = problem.objective
        if objective.following:
            self.constants = self.constants.with_shares(objective.following.shares, self._input_weight(problem))
            self._free_rates = objective.targets[0, 1:, RATE if part == ROTATING else VELOCITY]
        self.start = problem.shift.inputs[:, self.inputs].ravel()[self.constants.columns]
        self.limits = self.constants.limits
        self.balls = balls
        self.terminal_value = 0.0

        self._horizon = problem.limits.horizon
        self._target_weights = target_weights
        self._total_target_weight = sum(target_weights.tolist())
        self._ball_signs = np.sign(balls.radii)  # negative for a ball to stay outside
        self._weighted_errors = np.empty((self._horizon, 6))  # half the cost's gradient by the local coordinates

        self._max_rate = problem.rate_limit(part) * (1 - TRUST_BACKOFF)
        rate_count = self._horizon if self._max_rate else 0
        self._rate_rows = slice(len(balls.radii), len(balls.radii) + rate_count)
        self._set_margins(problem, part, plane_count)
        self._set_input_cost(problem)

    def expand(self, point: Array) -> Array:
        """Return the inputs that the unknowns stand for, (H, 3). An axis that cannot be driven gets zero."""
        if isinstance(self.constants.columns, slice):
            return point.reshape(-1, 3)
        inputs = np.zeros((self._horizon, 3))
        inputs[:, self.constants.axes] = point.reshape(self._horizon, -1)
        return inputs

    def stage_sensitivities(self) -> Array:
        """Return `sensitivity` stage by stage, (H, 6, unknowns)."""
        return self.sensitivity.reshape(-1, 6, self.sensitivity.shape[1])

    def derivatives(self) -> tuple[Array, Array]:
        constants = self.constants
        diagonal = np.empty((self._horizon, 6))  # of the cost's Hessian by the local coordinates
        diagonal[:, :3] = 2 * self._total_target_weight * constants.pose_stages
        diagonal[:, 3:] = 2 * constants.rate_weights

        gradient = 2 * self._weighted_errors.ravel() @ self.sensitivity + self._weighted_inputs + self._linear_term
        hessian = (self.sensitivity.T * diagonal.ravel()) @ self.sensitivity + constants.input_hessian
        if constants.terminal is not None:
            terminal_gradient, terminal_hessian = self.terminal_derivatives()
            gradient += terminal_gradient
            hessian += terminal_hessian
        return gradient, hessian

    def terminal_derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Gauss-Newton Hessian of this subproblem's share of V_f."""
        assert self.constants.terminal is not None
        jacobian = self._terminal_error_jacobian()
        gradient = 2 * self._weighted_terminal_error @ jacobian
        hessian = 2 * jacobian.T @ self.constants.terminal @ jacobian
        return gradient, hessian

    def jacobians(self) -> tuple[Array, Array]:
        by_stage = self.stage_sensitivities()
        self._ball_normals = self._ball_offsets / (self._ball_distances + TINY)[:, None]
        self._pose_jacobians = by_stage[self.balls.stages, :3]
        self._distance_jacobian = (self._ball_normals[:, None] @ self._pose_jacobians)[:, 0]
        of_values = self._ball_signs[:, None] * self._distance_jacobian

        if self._max_rate:
            self._rate_directions = self._rates / (self._speeds + TINY)[:, None]
            self._rate_jacobians = by_stage[:, 3:]
            self._speed_jacobian = (self._rate_directions[:, None] @ self._rate_jacobians)[:, 0]
            of_values = np.concatenate([of_values, self._speed_jacobian])

        stopping_axes = self.constants.axes[: len(self.residual)]  # none, if there is a terminal cost
        return of_values, self.sensitivity[-3:][stopping_axes]

    def curvature(self, multipliers: Array) -> Array | float:
        ball_weights = multipliers[: len(self._ball_signs)] / self.balls.radii
        of_balls = _sphere_curvature(self._pose_jacobians, self._ball_normals, self._distance_jacobian, ball_weights)
        if not self._max_rate:
            return of_balls

        rate_weights = multipliers[self._rate_rows] / self._max_rate
        of_rates = _sphere_curvature(self._rate_jacobians, self._rate_directions, self._speed_jacobian, rate_weights)
        return of_balls + of_rates

    def _set_margins(self, problem: LocalProblem, part: int, plane_count: int) -> None:
        """Set each constraint's activation margin and leeway, and shrink the trust region by the back-off."""
        radius = problem.feasible_set.radius
        scale = problem.scale(part)
        count = self._rate_rows.stop + plane_count
        self.activation_margin = np.full(count, min(radius / scale, MAX_ACTIVATION_MARGIN))
        self.activation_margin[self._rate_rows] = RATE_ACTIVATION * self._max_rate
        self.leeway = np.full(count, problem.leeway(part))
        self.leeway[self._rate_rows] = TRUST_BACKOFF * self._max_rate

        if math.isfinite(radius):
            trust_rows = slice(self._horizon)
            self.balls.radii[trust_rows] *= 1 - TRUST_BACKOFF
            self.leeway[trust_rows] += TRUST_BACKOFF * radius / scale
            self.activation_margin[trust_rows] *= TRUST_ACTIVATION

    def _input_weight(self, problem: LocalProblem) -> float:
        """Return the weight on the square of each of this subproblem's inputs."""
        return float(problem.objective.input_weights[self.inputs.start])

    def _set_input_cost(self, problem: LocalProblem) -> None:
        """Write the input and slew costs as u' H u / 2 + linear' u + constant, where H is `constants.input_hessian`."""
        objective = problem.objective
        feedforward = objective.feedforward[self.inputs]
        previous = objective.previous_input[self.inputs]
        input_weight = self._input_weight(problem)
        slew_weight = objective.weights.slew

        linear = np.empty((self._horizon, 3))
        if objective.following:
            free_inputs = objective.following.inputs[:, self.inputs]
            linear[:] = -2 * input_weight * objective.following.shares[:, None] * free_inputs
            feedforward_cost = -0.5 * np.vdot(linear, free_inputs)
        else:
            linear[:] = -2 * input_weight * feedforward
            feedforward_cost = self._horizon * input_weight * (feedforward @ feedforward)

        linear[0] -= 2 * slew_weight * previous
        self._linear_term = linear.ravel()[self.constants.columns]
        self._constant_term = float(feedforward_cost + slew_weight * (previous @ previous))

    def _evaluate_cost(self, point: Array, pose_errors: Array, rates: Array) -> None:
        """Set `cost` and `residual`, from the poses' offsets from the m targets, (m, H, 3), and the rates, (H, 3)."""
        constants = self.constants
        weighted_pose_errors = self._target_weights[:, None, None] * constants.pose_stages * pose_errors
        self._weighted_errors[:, :3] = weighted_pose_errors.sum(axis=0)
        rate_errors = rates - self._free_rates
        self._weighted_errors[:, 3:] = constants.rate_weights * rate_errors
        self._weighted_inputs = constants.input_hessian @ point

        pose_cost = np.vdot(weighted_pose_errors, pose_errors)
        rate_cost = np.vdot(self._weighted_errors[:, 3:], rate_errors)
        input_cost = point @ (0.5 * self._weighted_inputs + self._linear_term)

        self.residual = rates[-1, constants.axes]
        if constants.terminal is not None:
            self._terminal_error = np.concatenate([pose_errors[0, -1], rates[-1]])
            self._weighted_terminal_error = constants.terminal @ self._terminal_error
            self.terminal_value = float(self._terminal_error @ self._weighted_terminal_error)
            self.residual = self.residual[:0]  # the plan need not end at rest
        self.cost = float(pose_cost + rate_cost + input_cost) + self._constant_term + self.terminal_value

    def _evaluate_balls(self, ball_offsets: Array, rates: Array) -> None:
        """Set `values` for the balls and the rate limit, from the poses' offsets from the balls' centres."""
        self._ball_offsets = ball_offsets
        self._ball_distances = norm(ball_offsets)
        self.values = self._ball_signs * self._ball_distances - self.balls.radii
        if self._max_rate:
            self._rates = rates
            self._speeds = norm(rates)
            self.values = np.concatenate([self.values, self._speeds - self._max_rate])

    def _terminal_error_jacobian(self) -> Array:
        """Return the Jacobian of the terminal error's six coordinates by the unknowns."""
        return self.sensitivity[-6:]


class TranslationSubproblem(Subproblem):
    """The half of a local problem that chooses the accelerations. Its dynamics are linear, so its cost is quadratic."""

    inputs = ACCELERATION

    def __init__(self, problem: LocalProblem) -> None:
        balls, self.planes = position_regions(problem)
        plane_count = len(self.planes.bounds) if self.planes else 0
        weights = problem.objective.position_weights
        super().__init__(problem, TRANSLATING, target_weights=weights, balls=balls, plane_count=plane_count)

        dynamics = problem.limits.dynamics
        free, forced = response_matrices(dynamics.mean_motion, dynamics.sample_time, dynamics.exact, self._horizon)
        self.sensitivity = forced[:, self.constants.columns]
        self._free_response = free @ problem.shift.states[0, TRANSLATION]
        self._targets = problem.objective.targets[:, 1:, POSITION]

        if self.planes:  # each is affine in the unknowns
            stages, normals, bounds = self.planes
            free_positions = self._free_response.reshape(-1, 6)[stages, :3]
            self._plane_jacobian = -(normals[:, None] @ self.stage_sensitivities()[stages, :3])[:, 0]
            self._plane_offsets = bounds - (normals * free_positions).sum(axis=1)

    def evaluate(self, point: Array) -> None:
        self.states = (self._free_response + self.sensitivity @ point).reshape(-1, 6)
        positions = self.states[:, :3]
        velocities = self.states[:, 3:]
        self._evaluate_cost(point, positions - self._targets, velocities)
        self._evaluate_balls(positions[self.balls.stages] - self.balls.centres, velocities)
        if self.planes:
            self.values = np.concatenate([self.values, self._plane_offsets + self._plane_jacobian @ point])

    def jacobians(self) -> tuple[Array, Array]:
        of_values, of_residual = super().jacobians()
        if self.planes:
            of_values = np.concatenate([of_values, self._plane_jacobian])
        return of_values, of_residual


class RotationSubproblem(Subproblem):
    """The half of a local problem that chooses the torques. An attitude's offset from a centre C is Log(C' R).

    The gradient of half a squared geodesic distance is that Log itself, so offsets need no further Jacobian.
    """

    inputs = TORQUE

    def __init__(self, problem: LocalProblem, sensitivity: AttitudeSensitivity) -> None:
        balls = attitude_regions(problem)
        weights = problem.objective.attitude_weights
        super().__init__(problem, ROTATING, target_weights=weights, balls=balls, plane_count=0)
        self._roll_out = sensitivity
        self._first_state = problem.shift.states[0, ROTATION]

        # The offsets from the targets and from the balls' centres are found in one call.
        targets = problem.objective.targets[:, 1:, ATTITUDE].reshape(-1, 4)
        self._target_count = len(targets)
        self._centres = np.concatenate([targets, balls.centres])
        self._centre_stages = np.concatenate([np.arange(len(targets)) % self._horizon, balls.stages])

    def evaluate(self, point: Array) -> None:
        self.states, by_torques = self._roll_out(self._first_state, self.expand(point).ravel())
        self.sensitivity = by_torques[:, self.constants.columns]
        offsets = so3.log(so3.between(self._centres, self.states[self._centre_stages, :4]))
        rates = self.states[:, 4:]
        self._evaluate_cost(point, offsets[: self._target_count].reshape(-1, self._horizon, 3), rates)
        self._evaluate_balls(offsets[self._target_count :], rates)

    def _terminal_error_jacobian(self) -> Array:
        """Return the Jacobian of the terminal error, whose turn passes through the inverse right Jacobian of Log."""
        x, y, z = self._terminal_error[:3].tolist()
        angle = math.sqrt(x * x + y * y + z * z)
        second_order = 1 / 12 if angle < SMALL_ANGLE else 1 / angle**2 - 1 / (2 * angle * math.tan(angle / 2))
        hat = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        jacobian = self.sensitivity[-6:].copy()
        jacobian[:3] += (0.5 * hat + second_order * hat @ hat) @ jacobian[:3]
        return jacobian


def _sphere_curvature(jacobians: Array, normals: Array, radial_jacobian: Array, weights: Array) -> Array | float:
    """Return the weighted curvature of some balls' surfaces, Σ w J' (I - n n') J, over those with w > 0.

    Unlike the curvature of the distance from the centre, it does not fade far outside a ball.

    Args:
        jacobians: J, the Jacobian of each constrained point by the unknowns, (B, 3, unknowns).
        normals: n, the unit vector from each centre to its point, (B, 3).
        radial_jacobian: n' J, (B, unknowns).
        weights: w, each ball's multiplier over its radius, (B,).
    """
    active = np.flatnonzero(weights > 0)
    if not len(active):
        return 0.0
    tangential = jacobians[active] - normals[active, :, None] * radial_jacobian[active, None]
    weighted = tangential * np.sqrt(weights[active])[:, None, None]
    stacked = weighted.reshape(-1, tangential.shape[2])
    return stacked.T @ stacked
