import threading

import pytest

from budget_dmpc_ros.solver.deadline import DeadlineSolver
from budget_dmpc_ros.solver.problem import Solution


def test_a_late_solver_is_not_waited_for_nor_started_twice():
    release, calls = threading.Event(), []
    punctual = DeadlineSolver(
        lambda problem: calls.append(problem) or (release.wait(20) and Solution(problem, 1)), lambda: 0.01
    )
    assert punctual("first").inputs is None and punctual("second").inputs is None
    release.set()
    assert calls == ["first"]
    assert DeadlineSolver(lambda problem: Solution(problem, 1), lambda: 20)("third").inputs == "third"
    with pytest.raises(ZeroDivisionError):
        DeadlineSolver(lambda problem: 1 / 0, lambda: 20)(None)
