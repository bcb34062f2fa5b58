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


def _inputs(problem: LocalProblem, parts: list[Subproblem], point: Array) -> Array:
    inputs, first = problem.shift.inputs.copy(), 0
    for part in parts:
        inputs[:, part.inputs] = part.expand(point[first : first + len(part.start)])
        first += len(part.start)
    return inputs


class GaussNewton:
    """The compiled kernel where it is built and succeeds, unless not `compiled`; otherwise the SQP.

    That solves translation and rotation apart, and together only if a constraint that ties them is in play.
    """

    def __init__(
        self, limits: AgentLimits, weights: CostWeights, settings: SolverSettings, compiled: bool = True
    ) -> None:
        self._most = settings.iterations
        self._kernel = KernelSolver(limits, weights, settings.iterations) if compiled and kernel_entry_point() else None
        self._sensitivity = AttitudeSensitivity(limits.dynamics, limits.horizon)

    def __call__(self, problem: LocalProblem) -> Solution:
        tied = any(not edge.has_regions for edge in problem.coupling.further_edges) or bool(state_rows(problem))
        if self._kernel and not tied and (solution := self._kernel(problem)):
            return solution
        tied = tied or problem.input_rows() is not None  # which the kernel replaces by the largest box inside them
        parts: list[Any] = []
        if tied or problem.moving[TRANSLATING]:
            parts.append(TranslationSubproblem(problem))
        if tied or problem.moving[ROTATING]:
            parts.append(RotationSubproblem(problem, self._sensitivity))
        most, point, iterations = self._most, None, 0
        if not tied:
            points, counts = zip(*(minimise(part, most) for part in parts), strict=True)
            point, iterations = np.concatenate(points), max(counts)
        if point is None or sum(part.terminal_value for part in parts) > problem.limits.terminal.rows.level:
            point, more = minimise(JointProgram(problem, *parts), most, point)
            iterations += more
        return Solution(_inputs(problem, parts, point), iterations)


class Slsqp:
    """SciPy's SLSQP on the whole problem, as in the paper; with exact derivatives unless `finite_differences`."""

    def __init__(self, limits: AgentLimits, settings: SolverSettings, finite_differences: bool = False) -> None:
        from scipy import optimize  # slow to import, and seldom needed

        self._minimize = optimize.minimize
        self._sensitivity = AttitudeSensitivity(limits.dynamics, limits.horizon)
        self._settings, self._exact = settings, not finite_differences

    def __call__(self, problem: LocalProblem) -> Solution:
        translation, rotation = TranslationSubproblem(problem), RotationSubproblem(problem, self._sensitivity)
        program, last = JointProgram(problem, translation, rotation), np.full(1, np.nan)

        def at(point: Array) -> JointProgram:
            nonlocal last
            if not np.array_equal(point, last):
                last = point.copy()
                program.evaluate(last)
            return program

        def exact(derivative: Callable[[Array], Array]) -> dict[str, Any]:
            return {"jac": derivative} if self._exact else {}

        constraints = [{"type": "ineq", "fun": lambda u: -at(u).values, **exact(lambda u: -at(u).jacobians()[0])}]
        # Derived weights make costs of any size; SLSQP's tolerance is absolute and its first Hessian is the identity.
        scale = 1.0
        if problem.limits.terminal.rows.is_stationary:
            constraints.append({"type": "eq", "fun": lambda u: at(u).residual, **exact(lambda u: at(u).jacobians()[1])})
            scale = 1 / float(np.diag(at(program.start).derivatives()[1]).mean())
        result = self._minimize(
            lambda u: scale * at(u).cost,
            program.start,
            method="SLSQP",
            bounds=np.column_stack([-program.limits, program.limits]),
            constraints=constraints,
            options={"maxiter": self._settings.iterations, "ftol": self._settings.tolerance * min(scale, 1.0)},
            **exact(lambda u: scale * at(u).derivatives()[0]),
        )
        return Solution(_inputs(problem, [translation, rotation], result.x), int(result.nit))


def make_solver(limits: AgentLimits, weights: CostWeights, settings: SolverSettings) -> Solver:
    """The solver that the `settings` name, for one agent."""
    return Slsqp(limits, settings) if settings.method == "slsqp" else GaussNewton(limits, weights, settings)
