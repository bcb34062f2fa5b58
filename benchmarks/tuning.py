"""`python -m benchmarks.tuning`: the search behind the settings that the benchmark `solvers` gives Fatrop and Ipopt.

Settings are ranked by their iterations, which unlike times do not vary between runs.
"""

import itertools

import numpy as np

from benchmarks.solvers import CASADI_METHODS, COST_TOLERANCE, FATROP, SOURCES, TIGHT_TUNING, ProblemSource
from benchmarks.tools.interior_point import Tuning
from benchmarks.tools.multiple_shooting import MultipleShooting
from benchmarks.tools.solver_trials import SolverTrial, evenly_spaced
from benchmarks.tools.tables import print_table
from benchmarks.tools.taps import record_problems
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5)
BARRIERS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
PROBLEM_COUNT = 13


def search(source: ProblemSource) -> None:
    """Try every setting of both solvers on some problems of one scenario, and print how each did."""
    recorded = record_problems(Formation(load_scenario(source.name, source.overrides)))
    problems = evenly_spaced(list(recorded.values()), PROBLEM_COUNT)
    tunings = [Tuning(tolerance, barrier) for tolerance in TOLERANCES for barrier in BARRIERS]
    settings = [(FATROP, TIGHT_TUNING), *itertools.product(CASADI_METHODS, tunings)]

    costs = np.empty((len(settings), len(problems)))
    iterations = np.empty_like(costs)
    for column, problem in enumerate(problems):
        shooting = MultipleShooting(problem)
        for row, (solver, tuning) in enumerate(settings):
            trial = SolverTrial.of_interior_point(shooting, CASADI_METHODS[solver], tuning)
            trial.run()
            costs[row, column] = trial.cost
            iterations[row, column] = trial.iterations

    best_costs = costs.min(axis=0)
    rows = []
    for row, (solver, tuning) in enumerate(settings):
        mean_iterations = float(iterations[row].mean())
        admissible = int(np.isfinite(costs[row]).sum())
        excess = float((costs[row] / best_costs - 1).max())
        suffices = excess <= COST_TOLERANCE
        rows.append((solver, mean_iterations, tuning.tolerance, tuning.barrier, admissible, 100 * excess, suffices))
    header = ("Solver", "Mean iterations", "tol", "mu_init", "Admissible", "Worst cost above best, %", "Good enough")
    print_table(f"{len(problems)} problems of {source.name}", header, sorted(rows))


if __name__ == "__main__":
    for source in SOURCES:
        search(source)
