"""The two optimisers. Each maps a local problem to inputs, which the acceptance rule then judges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.edges import CustomEdge
from budget_dmpc_ros.planning.joint import Joint
from budget_dmpc_ros.planning.kernel import Kernel, library
from budget_dmpc_ros.planning.parts import Part, Rotation, Translation
from budget_dmpc_ros.planning.problem import LocalProblem, Solution
from budget_dmpc_ros.planning.sensitivity import AttitudeSensitivity
from budget_dmpc_ros.planning.sqp import minimise
from budget_dmpc_ros.scenario.formation import Formation

Solver = Callable[[LocalProblem], Solution]


def _inputs(problem: LocalProblem, parts: list[Part], point: Array) -> Array:
    inputs, first = problem.shift.inputs.copy(), 0
    for part in parts:
        inputs[:, part.inputs] = part.expand(point[first : first + len(part.start)])
        first += len(part.start)
    return inputs


class GaussNewton:
    """The compiled kernel where it is built and succeeds, unless not `compiled`; otherwise the SQP.

    That solves translation and rotation apart, and together only if a constraint that ties them is in play.
    """

    def __init__(self, formation: Formation, agent: int, compiled: bool = True) -> None:
        self._model = formation.vehicles[agent].dynamics, formation.horizon
        self._controller = formation.scenario.controller
        self._tied = any(isinstance(edge, CustomEdge) for edge in formation.edges)
        self._kernel = Kernel(formation, agent) if compiled and not self._tied and library() else None
        self._sensitivity = AttitudeSensitivity(*self._model)

    def __call__(self, problem: LocalProblem) -> Solution:
        if self._kernel and (solution := self._kernel(problem)):
            return solution
        most = self._controller.solver.iterations
        parts: list[Any] = [Translation(problem)] if problem.moving[0] or self._tied else []
        parts += [Rotation(problem, self._sensitivity)] if problem.moving[1] or self._tied else []
        point, iterations = None, 0
        if not self._tied:
            points, counts = zip(*(minimise(part, most) for part in parts), strict=True)
            point, iterations = np.concatenate(points), max(counts)
        if point is None or sum(part.terminal_value for part in parts) > self._controller.terminal_set.level:
            point, more = minimise(Joint(problem, *parts), most, point)
            iterations += more
        return Solution(_inputs(problem, parts, point), iterations)


class Slsqp:
    """SciPy's SLSQP on the whole problem, as in the paper; with exact derivatives unless `finite_differences`."""

    def __init__(self, formation: Formation, agent: int, finite_differences: bool = False) -> None:
        from scipy import optimize  # slow to import, and seldom needed

        self._minimize = optimize.minimize
        self._sensitivity = AttitudeSensitivity(formation.vehicles[agent].dynamics, formation.horizon)
        self._settings, self._exact = formation.scenario.controller.solver, not finite_differences

    def __call__(self, problem: LocalProblem) -> Solution:
        translation, rotation = Translation(problem), Rotation(problem, self._sensitivity)
        program, last = Joint(problem, translation, rotation), np.full(1, np.nan)

        def at(point: Array) -> Joint:
            nonlocal last
            if not np.array_equal(point, last):
                last = point.copy()
                program.move(last)
            return program

        def exact(derivative: Callable[[Array], Array]) -> dict[str, Any]:
            return {"jac": derivative} if self._exact else {}

        constraints = [{"type": "ineq", "fun": lambda u: -at(u).values, **exact(lambda u: -at(u).jacobians()[0])}]
        # Derived weights make costs of any size; SLSQP's tolerance is absolute and its first Hessian is the identity.
        scale = 1.0
        if problem.formation.rests:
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


def make_solver(formation: Formation, agent: int) -> Solver:
    """The solver that the scenario names."""
    return (Slsqp if formation.scenario.controller.solver.method == "slsqp" else GaussNewton)(formation, agent)
