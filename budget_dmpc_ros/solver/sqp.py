"""Gauss-Newton sequential quadratic programming, with DAQP for each step."""

import daqp
import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.solver.program import NonlinearProgram

# Stop at a feasible point once the last model mispredicted the Lagrangian by less than this share of the cost.
MODEL_ERROR = 2e-4
RESIDUAL = 1e-5  # of the final velocity; the planner removes what is left
_EQUALITY = 5  # DAQP's flag


def _feasible(program: NonlinearProgram) -> bool:
    return (
        bool((program.values <= program.leeway).all())
        and max(map(abs, program.residual.tolist()), default=0.0) <= RESIDUAL
    )


def _step(
    program: NonlinearProgram, point: Array, gradient: Array, hessian: Array, rows: Array, values: Array
) -> tuple[Array, Array] | None:
    """The quadratic program's step, and the multipliers of `rows`, the last of which belong to the residual."""
    size, equalities = len(point), len(program.residual)
    upper = np.concatenate([program.limits - point, -values])
    lower = upper.copy()
    lower[:size] = -program.limits - point
    lower[size : len(lower) - equalities] = -1e30
    sense = np.zeros(len(upper), dtype=np.intc)
    sense[len(sense) - equalities :] = _EQUALITY
    step, _, flag, details = daqp.solve(hessian, gradient, rows, upper, lower, sense, primal_tol=1e-9)
    return (step, details["lam"][size : len(upper) - equalities]) if flag > 0 else None


def minimise(program: NonlinearProgram, most: int, start: Array | None = None) -> tuple[Array, int]:
    """A minimiser of `program` and the iterations that it took. `program` is left evaluated there.

    Constraints join the quadratic program once they are within reach, and then stay. The trust region has no
    derivative at the shift, and is out of reach there. Without convergence the step is shortened until it is feasible.
    """
    point = program.start if start is None else start
    program.evaluate(point)
    multipliers, working = np.zeros(len(program.values)), program.values > -program.activation_margin
    for iteration in range(1, most + 1):
        gradient, hessian = program.derivatives()
        model, rows, values = hessian, np.empty((0, len(point))), program.residual
        if len(values) or working.any():
            rows, resting = program.jacobians()
            rows, values = np.concatenate([rows[working], resting]), np.concatenate([program.values[working], values])
            if iteration > 1:
                model = hessian + program.curvature(multipliers)
        solved = _step(program, point, gradient, model, rows, values)
        if solved is None:
            break
        step, multipliers[working] = solved
        predicted = program.cost + step @ (gradient + 0.5 * (hessian @ step))
        point = point + step
        program.evaluate(point)
        error = abs(program.cost - predicted) + multipliers @ np.abs(program.values)
        if error <= MODEL_ERROR * program.cost + 1e-18 and _feasible(program):
            return point, iteration
        working |= program.values > -program.activation_margin
    for share in (1.0, 0.98, 0.9, 0.7, 0.5, 0.5, 0.3):
        point = program.start + share * (point - program.start)
        program.evaluate(point)
        if _feasible(program):
            break
    return point, iteration
