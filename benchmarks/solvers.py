"""The same recorded local problems, given to the package's solver and to general ones.

The solvers take turns problem by problem, and a problem's time is its median over several passes. Each pass also flies
the scenario, for the time of a whole step. No solver's own verdict counts: its inputs are rolled out anew, judged by
the acceptance rule, and costed by the problem's objective. SLSQP gets the whole problem, as in the paper, even where
the others leave out a settled part.
"""

import functools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.shooting import Shooting, Transcription, Tuning
from benchmarks.step import CDR, PHASES, Moment, local_problems, step_phases, step_times
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.solver.attempt import admissible_plan, attempt
from budget_dmpc_ros.solver.problem import LocalProblem, Solution
from budget_dmpc_ros.solver.solvers import GaussNewton, Slsqp

OURS, FATROP, IPOPT = "Gauss-Newton (ours)", "CasADi + Fatrop", "CasADi + Ipopt"
SLSQP, DIFFERENCES = "SLSQP, exact derivatives", "SLSQP, finite differences"
METHODS = {FATROP: "fatrop", IPOPT: "ipopt"}
COST_TOLERANCE = 1e-3
SLOW = 0.1  # s; a solve that takes longer is timed once
SCENARIOS = {"main_adaptive": (), "swap12": ("steps=null",)}
# From `python -m benchmarks.tuning`: the fewest iterations at which every plan is admissible and near the best cost.
TUNINGS = {
    ("main_adaptive", FATROP): Tuning(1e-2, 1e-7),
    ("main_adaptive", IPOPT): Tuning(1e-2, 1e-7),
    ("swap12", FATROP): Tuning(1e-2, 1e-5),
    ("swap12", IPOPT): Tuning(1e-2, 1e-5),
}
# An untimed solve to this tolerance joins in finding the best cost, so that loose settings cannot hide a poor one.
TIGHT = Tuning(1e-8, 1e-4)
Item = TypeVar("Item")


@dataclass
class Trial:
    """One solver on one problem. `solve` is timed; `answer` turns what it returns into a solution."""

    solve: Callable[[], object]
    answer: Callable[..., Solution] = lambda solution: solution
    times: list[float] = field(default_factory=list)
    cost: float = math.inf  # infinite unless the plan is admissible
    iterations: int = 0

    def run(self, problem: LocalProblem) -> None:
        """Take the processor time of one solve, which a busy machine does not inflate, and judge the first."""
        began = time.thread_time()
        result = self.solve()
        self.times.append(time.thread_time() - began)
        if len(self.times) == 1:
            answer = attempt(problem, lambda _: self.answer(result))
            self.iterations = answer.iterations
            if plan := admissible_plan(problem, answer.inputs):
                self.cost = float(problem.objective.value(*plan))


Trials = dict[str, dict[Moment, Trial]]


def evenly(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` of `items`, evenly spaced."""
    count = min(count, len(items))
    return [items[(2 * number + 1) * len(items) // (2 * count)] for number in range(count)]


def shooting_trial(problem: LocalProblem, form: Transcription, solver: str, tuning: Tuning) -> Trial:
    """Fatrop or Ipopt on `problem`, built and not yet run."""
    shooting = Shooting(problem, form, METHODS[solver], tuning)
    return Trial(shooting.solve, lambda _: shooting.solution())


def _trials(
    name: str, formation: Formation, problems: dict[Moment, LocalProblem], slow: int
) -> tuple[Trials, dict[Moment, float]]:
    """Every solver's trials, and the cost of each problem's tight solution."""
    settings = formation.solver_settings
    trials: Trials = {solver: {} for solver in (OURS, FATROP, IPOPT, SLSQP, DIFFERENCES)}
    makers = {
        OURS: functools.partial(GaussNewton, weights=formation.weights, settings=settings),
        SLSQP: functools.partial(Slsqp, settings=settings),
        DIFFERENCES: functools.partial(Slsqp, settings=settings, finite_differences=True),
    }
    for solver, make in makers.items():
        own = [make(limits) for limits in formation.terms.limits]
        for moment in evenly(list(problems), slow) if solver == DIFFERENCES else problems:
            trials[solver][moment] = Trial(functools.partial(own[moment[1]], problems[moment]))
    tight = {}
    for moment, problem in problems.items():
        form = Transcription(problem)
        for solver in METHODS:
            trials[solver][moment] = shooting_trial(problem, form, solver, TUNINGS[name, solver])
        (trial := shooting_trial(problem, form, FATROP, TIGHT)).run(problem)
        tight[moment] = trial.cost
    return {solver: own for solver, own in trials.items() if own}, tight


def _milliseconds(times: Iterable[Sequence[float]]) -> tuple[float, float]:
    """Median and 99th percentile, over problems, of each problem's median."""
    median, tail = 1e3 * np.percentile([np.median(passes) for passes in times], [50, 99])
    return float(median), float(tail)


def _compare(name: str, trials: Trials, tight: dict[Moment, float]) -> dict[str, tuple[float, float]]:
    """Print the solvers' table. Returns each one's time relative to ours, and its worst excess cost in percent."""
    best = {at: min(cost, *(own[at].cost for own in trials.values() if at in own)) for at, cost in tight.items()}
    rows, figures = [], {}
    for solver, own in trials.items():
        median, tail = _milliseconds(trial.times for trial in own.values())
        ratio = median / _milliseconds(trials[OURS][moment].times for moment in own)[0]
        excess = [100 * (trial.cost / best[moment] - 1) for moment, trial in own.items() if trial.cost < math.inf]
        costs = np.percentile(excess or [math.nan], [50, 100]).tolist()
        iterations = float(np.median([trial.iterations for trial in own.values()]))
        rows.append((solver, median, tail, ratio, iterations, *costs, f"{len(excess)} of {len(own)}"))
        figures[solver] = ratio, costs[1]
    header = "Solver", "Median, ms", "p99, ms", "Ours = 1", "Iterations"
    print_table(f"Local problems of {name}", (*header, "Cost above best, median %", "Worst %", "Admissible"), rows)
    return figures


def _split(name: str, formation: Formation, moments: Sequence[Moment]) -> None:
    phases = step_phases(formation)
    jobs = {
        "cap": "the neighbours' shifts, reserves, cap and budget",
        "solve": "posing the problem, and the solver",
        "check": "fallback test, fresh roll-out and acceptance rule",
        "packets": "building, vetting and verifying packets",
        "rest": "tracking law and status",
        CDR: "encoding and decoding, over ROS only; not in the step",
    }
    times = {phase: [1e3 * phases[moment][phase] for moment in moments] for phase in (*PHASES, CDR)}
    whole = sum(sum(times[phase]) for phase in PHASES)
    rows = [(phase, jobs[phase], float(np.median(own)), 100 * sum(own) / whole) for phase, own in times.items()]
    print_table(
        f"Phases of a step that solves, in {name}", ("Phase", "Work", "Median, ms", "% of the step's time"), rows
    )


def measure(name: str, count: int, slow: int, passes: int, settings: Sequence[str] = ()) -> list[Target]:
    """Compare the solvers on `count` problems of a scenario, of which finite differences get `slow`."""
    formation = Formation(load_scenario(name, (*SCENARIOS[name], *settings)))
    recorded = local_problems(formation)
    problems = {moment: recorded[moment] for moment in evenly(list(recorded), count)}
    (trials, tight), flights = _trials(name, formation, problems, slow), []
    for number in range(passes):
        flights.append(step_times(formation))
        for moment, problem in problems.items():
            for own in trials.values():
                if moment in own and (number == 0 or own[moment].times[0] < SLOW):
                    own[moment].run(problem)
    figures = _compare(name, trials, tight)
    step, tail = _milliseconds([flight[moment] for flight in flights] for moment in problems)
    every = 1e3 * np.percentile([flight[moment] for flight in flights for moment in recorded], [50, 99])
    fatrop = _milliseconds(trial.times for trial in trials[FATROP].values())
    print_table(
        f"One agent's whole step in {name}",
        ("What", "Median, ms", "p99, ms"),
        [
            (f"The {len(problems)} steps that posed these problems", step, tail),
            ("Fatrop's solve alone", *fatrop),
            (f"All {len(recorded):,} steps that solve, each pass counted", *every.tolist()),
        ],
    )
    _split(name, formation, list(recorded))
    main, share = name == "main_adaptive", (100 * every / (1e3 * formation.sample_time)).tolist()
    targets = [
        at_least(f"{name}: Fatrop's solve over ours", figures[FATROP][0], 8 if main else 5),
        at_most(f"{name}: our worst cost above the best", figures[OURS][1], 100 * COST_TOLERANCE, "%"),
        all_of(f"{name}: our plans admissible", (trial.cost < math.inf for trial in trials[OURS].values())),
        at_least(f"{name}: Fatrop's solve over our whole step", fatrop[0] / step, 2),
    ]
    if main:
        targets.append(at_least(f"{name}: exact SLSQP's solve over ours", figures[SLSQP][0], 8))
        return [*targets, at_most(f"{name}: median step, of the sample time", share[0], 3, "%")]
    return [*targets, at_most(f"{name}: p99 step, of the sample time", share[1], 10, "%")]


def run(quick: bool) -> list[Target]:
    """All 36 problems of the main case and 101 of swap12; finite differences get 5 of each."""
    count, slow, passes = (7, 0, 1) if quick else (101, 5, 5)
    settings = ["steps=12"] * quick
    with threadpool_limits(1):
        return [target for name in SCENARIOS for target in measure(name, count, slow, passes, settings)]
