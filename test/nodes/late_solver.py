"""`late_solver.py FILE ...` is `budget-dmpc ...` with a solver that hangs once FILE exists. Forked nodes inherit it."""

import os
import sys
import threading
import time

from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.solver.solvers import GaussNewton

solve = GaussNewton.__call__
flag = sys.argv[1]


def solve_or_hang(solver, problem):
    in_flight = threading.current_thread() is not threading.main_thread()  # the rehearsal before it has no deadline
    if in_flight and os.path.exists(flag):
        time.sleep(900)
    return solve(solver, problem)


if __name__ == "__main__":
    GaussNewton.__call__ = solve_or_hang
    raise SystemExit(main(sys.argv[2:]))
