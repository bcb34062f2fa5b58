"""`python -m benchmarks.tuning`: the search behind the settings that the solver benchmark gives Fatrop and Ipopt."""

import itertools
import math

import numpy as np

from benchmarks.shooting import Transcription, Tuning
from benchmarks.solvers import COST_TOLERANCE, FATROP, METHODS, SCENARIOS, TIGHT, evenly, shooting_trial
from benchmarks.step import local_problems
from benchmarks.tools.tables import print_table
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario

GRID = [Tuning(*pair) for pair in itertools.product((1e-2, 1e-3, 1e-4, 1e-5), (1e-3, 1e-4, 1e-5, 1e-6, 1e-7))]
PROBLEMS = 13


def search(name: str) -> None:
    """Print, for each solver, every setting in the order of iterations, which unlike times do not vary between runs."""
    problems = evenly(list(local_problems(Formation(load_scenario(name, SCENARIOS[name]))).values()), PROBLEMS)
    settings = [(FATROP, TIGHT), *itertools.product(METHODS, GRID)]
    costs, iterations = np.empty((2, len(settings), len(problems)))
    for column, problem in enumerate(problems):
        form = Transcription(problem)
        for row, setting in enumerate(settings):
            (trial := shooting_trial(problem, form, *setting)).run(problem)
            costs[row, column], iterations[row, column] = trial.cost, trial.iterations
    excess = (costs / costs.min(axis=0) - 1).max(axis=1).tolist()
    rows = [
        (solver, float(counts.mean()), *tuning, int((own < math.inf).sum()), 100 * worst, worst <= COST_TOLERANCE)
        for (solver, tuning), counts, own, worst in zip(settings, iterations, costs, excess, strict=True)
    ]
    header = "Solver", "Mean iterations", "tol", "mu_init", "Admissible", "Worst cost above best, %", "Good enough"
    print_table(f"{len(problems)} problems of {name}", header, sorted(rows))


if __name__ == "__main__":
    for scenario in SCENARIOS:
        search(scenario)
