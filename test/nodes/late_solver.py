"""`budget-dmpc`, with a solver that takes 1.5 s over every fourth problem. Forked nodes inherit it."""

import itertools
import time

from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.planning.solvers import GaussNewton

solve, calls = GaussNewton.__call__, itertools.count(1)


def solve_slowly(solver, problem):
    if next(calls) % 4 == 0:
        time.sleep(1.5)
    return solve(solver, problem)


if __name__ == "__main__":
    GaussNewton.__call__ = solve_slowly
    raise SystemExit(main())
