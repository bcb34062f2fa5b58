import threading

import pytest

from budget_dmpc_ros.solver.deadline import DeadlineSolver
from budget_dmpc_ros.solver.problem import Solution


def test_a_late_solver_is_not_waited_for_nor_started_twice():
    release = threading.Event()
    calls = []

    def slow_solver(problem):
        calls.append(problem)
        release.wait(20)
        return Solution(problem, 1)

    solver = DeadlineSolver(slow_solver, time_left=lambda: 0.01)
    assert solver("first").inputs is None
    assert solver("second").inputs is None
    release.set()
    assert calls == ["first"]


def test_a_solution_that_comes_before_the_deadline_is_returned():
    solver = DeadlineSolver(lambda problem: Solution(problem, 1), time_left=lambda: 20)
    assert solver("problem").inputs == "problem"


def test_an_exception_in_the_solvers_thread_reaches_the_caller():
    solver = DeadlineSolver(lambda problem: 1 / 0, time_left=lambda: 20)
    with pytest.raises(ZeroDivisionError):
        solver(None)
