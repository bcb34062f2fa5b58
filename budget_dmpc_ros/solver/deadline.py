"""A solver with a deadline, so that no solve can delay a command."""

import threading
from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.solver.problem import LocalProblem, Solution, Solver


class DeadlineSolver:
    """Runs `solver` in a thread and waits `time_left()` seconds for it. A late one finishes unheard, and alone."""

    def __init__(self, solver: Solver, time_left: Callable[[], float]) -> None:
        self._solver, self._time_left = solver, time_left
        self._worker: threading.Thread | None = None

    def __call__(self, problem: LocalProblem) -> Solution:
        if self._worker and self._worker.is_alive():
            return Solution(None, 0)
        answers: list[Solution | Exception] = []

        def solve() -> None:
            try:
                with np.errstate(all="ignore"):
                    answers.append(self._solver(problem))
            except Exception as error:
                answers.append(error)

        self._worker = threading.Thread(target=solve, daemon=True)
        self._worker.start()
        self._worker.join(max(self._time_left(), 0.0))
        answer = answers[0] if answers else Solution(None, 0)
        if isinstance(answer, Exception):
            raise answer
        return answer
