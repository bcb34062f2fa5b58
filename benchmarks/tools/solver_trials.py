"""Times a solver on a recorded local problem, and judges its answer.

No solver's own verdict counts. Its inputs are rolled out anew, judged by the acceptance rule, and costed by the
problem's objective.
"""

import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from benchmarks.tools.interior_point import InteriorPointSolver, Tuning
from benchmarks.tools.multiple_shooting import MultipleShooting
from budget_dmpc_ros.solver.attempt import admissible_plan, attempt_solve
from budget_dmpc_ros.solver.problem import LocalProblem, Solution, Solver

Item = TypeVar("Item")


class SolverTrial:
    """One solver on one problem.

    Args:
        problem: The problem.
        solve: Solves it. Only this is timed.
        to_solution: Turns what `solve` returns into a `Solution`.

    Attributes:
        times: The processor seconds of each solve so far.
        cost: That of the first solve's plan, or infinity if it is not admissible.
        iterations: Those of the first solve.
    """

    def __init__(
        self, problem: LocalProblem, solve: Callable[[], object], to_solution: Callable[[Any], Solution]
    ) -> None:
        self._problem = problem
        self._solve = solve
        self._to_solution = to_solution
        self.times: list[float] = []
        self.cost = math.inf
        self.iterations = 0

    @classmethod
    def of_solver(cls, solver: Solver, problem: LocalProblem) -> "SolverTrial":
        """Return a trial, not yet run, of one of the package's solvers."""
        return cls(problem, functools.partial(solver, problem), lambda solution: solution)

    @classmethod
    def of_interior_point(cls, shooting: MultipleShooting, method: str, tuning: Tuning) -> "SolverTrial":
        """Return a trial, not yet run, of "fatrop" or "ipopt"."""
        solver = InteriorPointSolver(shooting, method, tuning)
        return cls(shooting.problem, solver.solve, lambda _: solver.solution())

    @property
    def is_admissible(self) -> bool:
        return self.cost < math.inf

    def run(self) -> None:
        """Solve once. Processor time is taken, since a busy computer does not inflate it."""
        start = time.thread_time()
        result = self._solve()
        self.times.append(time.thread_time() - start)
        if len(self.times) == 1:
            self._judge(result)

    def _judge(self, result: object) -> None:
        answer = attempt_solve(self._problem, lambda _: self._to_solution(result))
        self.iterations = answer.iterations
        plan = admissible_plan(self._problem, answer.inputs)
        if plan is not None:
            self.cost = float(self._problem.objective.value(*plan))


def evenly_spaced(items: Sequence[Item], count: int) -> list[Item]:
    """Return at most `count` of the `items`: the middle one of each of as many equal stretches."""
    count = min(count, len(items))
    return [items[(2 * number + 1) * len(items) // (2 * count)] for number in range(count)]
