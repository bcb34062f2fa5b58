"""A solver with a deadline, so that no solve can delay a command."""

import threading
from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.solver.problem import LocalProblem, Solution, Solver


class DeadlineSolver:
    """A wrapper that runs a solver in a thread, and gives no answer if that misses a deadline.

    A late solve runs on, and its answer is discarded. No other solve starts until it has finished.

    Args:
        solver: The solver to run.
        time_left: Returns the seconds until the deadline.
    """

    def __init__(self, solver: Solver, time_left: Callable[[], float]) -> None:
        self._solver = solver
        self._time_left = time_left
        self._worker: threading.Thread | None = None

    def __call__(self, problem: LocalProblem) -> Solution:
        """Return the solver's solution if it comes in time, and else one without inputs. Raise what it raises."""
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
