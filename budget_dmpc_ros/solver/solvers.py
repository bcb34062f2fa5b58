"""The two optimisers. Each maps a local problem to inputs, which the acceptance rule then judges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.solver.joint import JointProgram
from budget_dmpc_ros.solver.kernel import KernelSolver, kernel_entry_point
from budget_dmpc_ros.solver.problem import ROTATING, TRANSLATING, LocalProblem, Solution, Solver
from budget_dmpc_ros.solver.regions import state_rows
from budget_dmpc_ros.solver.sensitivity import AttitudeSensitivity
from budget_dmpc_ros.solver.settings import SolverSettings
from budget_dmpc_ros.solver.sqp import minimise
from budget_dmpc_ros.solver.subproblems import RotationSubproblem, Subproblem, TranslationSubproblem


def make_solver(limits: AgentLimits, weights: CostWeights, settings: SolverSettings) -> Solver:
    """Return the solver that the `settings` name, for one agent."""
    if settings.method == "slsqp":
        return Slsqp(limits, settings)
    return GaussNewton(limits, weights, settings)


class GaussNewton:
    """The default solver of one agent's MPC problem, which takes Gauss-Newton steps.

    It tries the compiled kernel first, if that is built and `compiled` is true. Otherwise, or if the kernel fails, it
    runs the SQP. That solves translation and rotation apart, and together only if a constraint ties them.
    """

    def __init__(
        self, limits: AgentLimits, weights: CostWeights, settings: SolverSettings, compiled: bool = True
    ) -> None:
        self._max_iterations = settings.iterations
        self._kernel: KernelSolver | None = None
        if compiled and kernel_entry_point():
            self._kernel = KernelSolver(limits, weights, settings.iterations)
        self._sensitivity = AttitudeSensitivity(limits.dynamics, limits.horizon)

    def __call__(self, problem: LocalProblem) -> Solution:
        has_custom_edges = any(not edge.has_regions for edge in problem.coupling.further_edges)
        is_tied = has_custom_edges or bool(state_rows(problem))
        if self._kernel and not is_tied:
            solution = self._kernel(problem)
            if solution:
                return solution

        # Input rows tie the parts only for the SQP. The kernel replaces them by the largest box inside them.
        return self._solve_by_sqp(problem, is_tied or problem.input_rows() is not None)

    def _solve_by_sqp(self, problem: LocalProblem, is_tied: bool) -> Solution:
        """Solve the parts apart. Solve them jointly if they are tied, or if together they miss the terminal set."""
        parts: list[Any] = []
        if is_tied or problem.moving[TRANSLATING]:
            parts.append(TranslationSubproblem(problem))
        if is_tied or problem.moving[ROTATING]:
            parts.append(RotationSubproblem(problem, self._sensitivity))

        point = None
        iterations = 0
        if not is_tied:
            points, counts = zip(*(minimise(part, self._max_iterations) for part in parts), strict=True)
            point = np.concatenate(points)
            iterations = max(counts)

        terminal_value = sum(part.terminal_value for part in parts)
        if point is None or terminal_value > problem.limits.terminal.rows.level:
            point, joint_iterations = minimise(JointProgram(problem, *parts), self._max_iterations, point)
            iterations += joint_iterations
        return Solution(_inputs_at(problem, parts, point), iterations)


class Slsqp:
    """A solver of one agent's MPC problem by SciPy's SLSQP, on translation and rotation together.

    It is given exact derivatives, unless `finite_differences` is true.
    """

    def __init__(self, limits: AgentLimits, settings: SolverSettings, finite_differences: bool = False) -> None:
        from scipy import optimize  # slow to import, and seldom needed

        self._minimize = optimize.minimize
        self._sensitivity = AttitudeSensitivity(limits.dynamics, limits.horizon)
        self._settings = settings
        self._finite_differences = finite_differences

    def __call__(self, problem: LocalProblem) -> Solution:
        translation = TranslationSubproblem(problem)
        rotation = RotationSubproblem(problem, self._sensitivity)
        program = JointProgram(problem, translation, rotation)
        last_point = np.full(1, np.nan)

        def evaluated(point: Array) -> JointProgram:
            """Return the program at `point`. SciPy asks for several of its values there, one at a time."""
            nonlocal last_point
            if not np.array_equal(point, last_point):
                last_point = point.copy()
                program.evaluate(last_point)
            return program

        inequalities = {"type": "ineq", "fun": lambda point: -evaluated(point).values}
        constraints = [inequalities | self._jacobian_option(lambda point: -evaluated(point).jacobians()[0])]
        cost_scale = 1.0
        if problem.limits.terminal.rows.is_stationary:
            equalities = {"type": "eq", "fun": lambda point: evaluated(point).residual}
            constraints.append(equalities | self._jacobian_option(lambda point: evaluated(point).jacobians()[1]))
            # Derived weights make costs of any size, but SLSQP's tolerance is absolute and its first Hessian is I.
            _, hessian = evaluated(program.start).derivatives()
            cost_scale = 1 / float(np.diag(hessian).mean())

        result = self._minimize(
            lambda point: cost_scale * evaluated(point).cost,
            program.start,
            method="SLSQP",
            bounds=np.column_stack([-program.limits, program.limits]),
            constraints=constraints,
            options={"maxiter": self._settings.iterations, "ftol": self._settings.tolerance * min(cost_scale, 1.0)},
            **self._jacobian_option(lambda point: cost_scale * evaluated(point).derivatives()[0]),
        )
        return Solution(_inputs_at(problem, [translation, rotation], result.x), int(result.nit))

    def _jacobian_option(self, jacobian: Callable[[Array], Array]) -> dict[str, Any]:
        """Return the option that gives SciPy an exact derivative. Without it, SciPy takes finite differences."""
        return {} if self._finite_differences else {"jac": jacobian}


def _inputs_at(problem: LocalProblem, parts: list[Subproblem], point: Array) -> Array:
    """Return the shift's inputs, (H, 6), with those of the `parts` replaced by their unknowns in `point`."""
    inputs = problem.shift.inputs.copy()
    first = 0
    for part in parts:
        end = first + len(part.start)
        inputs[:, part.inputs] = part.expand(point[first:end])
        first = end
    return inputs
