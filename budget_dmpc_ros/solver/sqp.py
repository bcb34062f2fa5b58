"""Gauss-Newton sequential quadratic programming (SQP), with DAQP for each step."""

import daqp
import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.solver.program import NonlinearProgram

# Stop at a feasible point once the last model mispredicted the Lagrangian by less than this share of the cost.
MODEL_ERROR = 2e-4
NEGLIGIBLE_COST = 1e-18  # lets that test pass where the cost is zero
MAX_RESIDUAL = 1e-5  # m/s or rad/s of final velocity; the correction of the last input removes what is left
# Without convergence, the move from the start is multiplied by each of these in turn, until it is feasible.
BACKTRACKING_FACTORS = (1.0, 0.98, 0.9, 0.7, 0.5, 0.5, 0.3)

_DAQP_EQUALITY = 5  # the flag of a row that is an equality
_DAQP_UNBOUNDED = -1e30  # the lower bound of a row that has none
_DAQP_TOLERANCE = 1e-9  # by which a step may break a row


def minimise(program: NonlinearProgram, max_iterations: int, start: Array | None = None) -> tuple[Array, int]:
    """Return a minimiser of `program`, and the iterations taken. The program is left evaluated there.

    A constraint joins the working set once it is within its activation margin, and then stays. The trust region has
    no derivative at the shift, but is outside its margin there.
    """
    point = program.start if start is None else start
    program.evaluate(point)
    multipliers = np.zeros(len(program.values))
    working_set = program.values > -program.activation_margin

    for iteration in range(1, max_iterations + 1):
        gradient, cost_hessian = program.derivatives()
        hessian = cost_hessian
        rows = np.empty((0, len(point)))
        values = program.residual
        if len(values) or working_set.any():
            inequality_rows, equality_rows = program.jacobians()
            rows = np.concatenate([inequality_rows[working_set], equality_rows])
            values = np.concatenate([program.values[working_set], program.residual])
            if iteration > 1:
                hessian = cost_hessian + program.curvature(multipliers)

        solution = _solve_quadratic_program(program, point, gradient, hessian, rows, values)
        if solution is None:
            break
        step, working_multipliers = solution
        multipliers[working_set] = working_multipliers

        predicted_cost = program.cost + step @ (gradient + 0.5 * (cost_hessian @ step))
        point = point + step
        program.evaluate(point)
        model_error = abs(program.cost - predicted_cost) + multipliers @ np.abs(program.values)
        if model_error <= MODEL_ERROR * program.cost + NEGLIGIBLE_COST and _is_feasible(program):
            return point, iteration
        working_set |= program.values > -program.activation_margin

    return _backtrack(program, point), iteration


def _solve_quadratic_program(
    program: NonlinearProgram, point: Array, gradient: Array, hessian: Array, rows: Array, values: Array
) -> tuple[Array, Array] | None:
    """Return the step from `point` and the multipliers of the inequalities, or None if DAQP fails.

    `rows` and `values` linearise the working set's inequalities, and then the equalities.
    """
    size = len(point)
    upper = np.concatenate([program.limits - point, -values])
    first_equality = len(upper) - len(program.residual)

    lower = upper.copy()
    lower[:size] = -program.limits - point
    lower[size:first_equality] = _DAQP_UNBOUNDED
    sense = np.zeros(len(upper), dtype=np.intc)
    sense[first_equality:] = _DAQP_EQUALITY

    step, _, exit_flag, details = daqp.solve(hessian, gradient, rows, upper, lower, sense, primal_tol=_DAQP_TOLERANCE)
    if exit_flag <= 0:
        return None
    return step, details["lam"][size:first_equality]


def _backtrack(program: NonlinearProgram, point: Array) -> Array:
    """Return the first feasible point on the way back from `point` to the program's start, or the last one tried."""
    for factor in BACKTRACKING_FACTORS:
        point = program.start + factor * (point - program.start)
        program.evaluate(point)
        if _is_feasible(program):
            break
    return point


def _is_feasible(program: NonlinearProgram) -> bool:
    if not (program.values <= program.leeway).all():
        return False
    return max(map(abs, program.residual.tolist()), default=0.0) <= MAX_RESIDUAL
