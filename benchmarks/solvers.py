"""The speed of the package's solver against general ones, on the same recorded local problems.

The solvers take turns problem by problem, and a problem's time is its median over several passes. Each pass also flies
the scenario, for the time of a whole step. SLSQP gets the whole problem, as in the paper, even where the others leave
out a settled part.
"""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.tools.interior_point import Tuning
from benchmarks.tools.multiple_shooting import MultipleShooting
from benchmarks.tools.solver_trials import SolverTrial, evenly_spaced
from benchmarks.tools.step_phases import PHASES, STEP_PHASES, time_phases
from benchmarks.tools.tables import print_table, spread
from benchmarks.tools.taps import AgentStep, record_problems, record_statuses
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.solver.problem import LocalProblem, Solver
from budget_dmpc_ros.solver.solvers import GaussNewton, Slsqp

OURS = "Gauss-Newton (ours)"
FATROP = "CasADi + Fatrop"
IPOPT = "CasADi + Ipopt"
SLSQP = "SLSQP, exact derivatives"
FINITE_DIFFERENCES = "SLSQP, finite differences"
CASADI_METHODS = {FATROP: "fatrop", IPOPT: "ipopt"}

COST_TOLERANCE = 1e-3  # the share by which a plan may cost more than the best
SLOW_SOLVE = 0.1  # s; a solve that takes longer is timed only once
# An untimed solve to this tolerance joins in finding the best cost, so that loose settings cannot hide a poor plan.
TIGHT_TUNING = Tuning(tolerance=1e-8, barrier=1e-4)

Trials = dict[str, dict[AgentStep, SolverTrial]]
"""By solver, its trial on each problem."""


@dataclass(frozen=True)
class ProblemSource:
    """A bundled scenario whose local problems are compared.

    Attributes:
        name: The scenario's.
        overrides: Its overrides.
        tuning: That of Fatrop and Ipopt. It is from `python -m benchmarks.tuning`, and takes the fewest iterations
            at which every plan is admissible and near the best cost.
        min_speed_up: The least that Fatrop's time may be, over ours.
    """

    name: str
    overrides: tuple[str, ...]
    tuning: Tuning
    min_speed_up: float


PAPER = ProblemSource("main_adaptive", (), Tuning(tolerance=1e-2, barrier=1e-7), min_speed_up=8)
SWAP = ProblemSource("swap12", ("steps=null",), Tuning(tolerance=1e-2, barrier=1e-5), min_speed_up=5)
SOURCES = (PAPER, SWAP)


@dataclass(frozen=True)
class Effort:
    """How many `problems` are compared, how many of those finite differences get, and the number of `passes`."""

    problems: int
    finite_difference_problems: int
    passes: int


class Timing(NamedTuple):
    """The median and the 99th percentile of some times, in milliseconds."""

    median: float
    p99: float

    @classmethod
    def of(cls, seconds: Iterable[float]) -> "Timing":
        return cls(*(1e3 * np.percentile(list(seconds), [50, 99])).tolist())

    @classmethod
    def of_trials(cls, trials: Iterable[SolverTrial]) -> "Timing":
        """Each trial counts with its median over the passes."""
        return cls.of(statistics.median(trial.times) for trial in trials)


def _prepare_trials(
    formation: Formation, problems: dict[AgentStep, LocalProblem], tuning: Tuning, effort: Effort
) -> tuple[Trials, dict[AgentStep, float]]:
    """Return every solver's trials, not yet run, and the cost of each problem's tight solution."""

    def trials_of(solvers_by_agent: Sequence[Solver], keys: Iterable[AgentStep]) -> dict[AgentStep, SolverTrial]:
        return {
            (step, agent): SolverTrial.of_solver(solvers_by_agent[agent], problems[step, agent]) for step, agent in keys
        }

    settings = formation.solver_settings
    all_limits = formation.problem.limits
    trials: Trials = {
        OURS: trials_of([GaussNewton(limits, formation.weights, settings) for limits in all_limits], problems),
        FATROP: {},
        IPOPT: {},
        SLSQP: trials_of([Slsqp(limits, settings) for limits in all_limits], problems),
    }
    if effort.finite_difference_problems:
        solvers = [Slsqp(limits, settings, finite_differences=True) for limits in all_limits]
        keys = evenly_spaced(list(problems), effort.finite_difference_problems)
        trials[FINITE_DIFFERENCES] = trials_of(solvers, keys)

    tight_costs = {}
    for key, problem in problems.items():
        shooting = MultipleShooting(problem)
        for solver, method in CASADI_METHODS.items():
            trials[solver][key] = SolverTrial.of_interior_point(shooting, method, tuning)
        tight = SolverTrial.of_interior_point(shooting, "fatrop", TIGHT_TUNING)
        tight.run()
        tight_costs[key] = tight.cost
    return trials, tight_costs


def _trials_on(key: AgentStep, trials: Trials) -> list[SolverTrial]:
    """Return the trials of all solvers that are given one problem."""
    return [by_problem[key] for by_problem in trials.values() if key in by_problem]


def _run_pass(keys: Iterable[AgentStep], trials: Trials) -> None:
    for key in keys:
        for trial in _trials_on(key, trials):
            if not trial.times or trial.times[0] < SLOW_SOLVE:
                trial.run()


def _compare_solvers(source: ProblemSource, trials: Trials, tight_costs: dict[AgentStep, float]) -> list[Target]:
    best_costs = {
        key: min(tight_cost, *(trial.cost for trial in _trials_on(key, trials)))
        for key, tight_cost in tight_costs.items()
    }
    rows = []
    time_ratios = {}
    worst_excess = {}
    for solver, by_problem in trials.items():
        timing = Timing.of_trials(by_problem.values())
        our_timing = Timing.of_trials(trials[OURS][key] for key in by_problem)
        time_ratios[solver] = timing.median / our_timing.median
        admissible = {key: trial for key, trial in by_problem.items() if trial.is_admissible}
        excess = spread(100 * (trial.cost / best_costs[key] - 1) for key, trial in admissible.items())
        worst_excess[solver] = excess.most
        iterations = statistics.median(trial.iterations for trial in by_problem.values())
        admissible_count = f"{len(admissible)} of {len(by_problem)}"
        rows.append((solver, *timing, time_ratios[solver], iterations, excess.median, excess.most, admissible_count))
    header = (
        "Solver",
        "Median, ms",
        "p99, ms",
        "Ours = 1",
        "Iterations",
        "Cost above best, median %",
        "Worst %",
        "Admissible",
    )
    name = source.name
    print_table(f"Local problems of {name}", header, rows)

    targets = [
        at_least(f"{name}: Fatrop's solve over ours", time_ratios[FATROP], source.min_speed_up),
        at_most(f"{name}: our worst cost above the best", worst_excess[OURS], 100 * COST_TOLERANCE, "%"),
        all_of(f"{name}: our plans admissible", (trial.is_admissible for trial in trials[OURS].values())),
    ]
    if source is PAPER:
        targets.append(at_least(f"{name}: exact SLSQP's solve over ours", time_ratios[SLSQP], 8))
    return targets


def _compare_whole_steps(
    source: ProblemSource,
    step_times: dict[AgentStep, list[float]],
    fatrop_trials: dict[AgentStep, SolverTrial],
    sample_time: float,
) -> list[Target]:
    """Compare an agent's whole step with Fatrop's solve alone, and with the `sample_time`.

    `step_times` has the seconds of each step that solves, in each pass.
    """
    compared = Timing.of(statistics.median(step_times[key]) for key in fatrop_trials)
    fatrop = Timing.of_trials(fatrop_trials.values())
    every = Timing.of(seconds for passes in step_times.values() for seconds in passes)
    name = source.name
    print_table(
        f"One agent's whole step in {name}",
        ("What", "Median, ms", "p99, ms"),
        [
            (f"The {len(fatrop_trials)} steps that posed these problems", *compared),
            ("Fatrop's solve alone", *fatrop),
            (f"All {len(step_times):,} steps that solve, each pass counted", *every),
        ],
    )
    sample_ms = 1e3 * sample_time
    if source is PAPER:
        share = at_most(f"{name}: median step, of the sample time", 100 * every.median / sample_ms, 3, "%")
    else:
        share = at_most(f"{name}: p99 step, of the sample time", 100 * every.p99 / sample_ms, 10, "%")
    return [at_least(f"{name}: Fatrop's solve over our whole step", fatrop.median / compared.median, 2), share]


def _print_phases(name: str, formation: Formation, keys: Sequence[AgentStep]) -> None:
    phases = time_phases(formation)
    milliseconds = {phase: [1e3 * phases[key][phase] for key in keys] for phase in PHASES}
    total = sum(sum(milliseconds[phase]) for phase in STEP_PHASES)
    rows = [
        (phase, work, statistics.median(milliseconds[phase]), 100 * sum(milliseconds[phase]) / total)
        for phase, work in PHASES.items()
    ]
    header = ("Phase", "Work", "Median, ms", "% of the step's time")
    print_table(f"Phases of a step that solves, in {name}", header, rows)


def _measure(source: ProblemSource, effort: Effort, overrides: Sequence[str]) -> list[Target]:
    formation = Formation(load_scenario(source.name, (*source.overrides, *overrides)))
    recorded = record_problems(formation)
    problems = {key: recorded[key] for key in evenly_spaced(list(recorded), effort.problems)}
    trials, tight_costs = _prepare_trials(formation, problems, source.tuning, effort)

    step_times: dict[AgentStep, list[float]] = {key: [] for key in recorded}
    for _ in range(effort.passes):
        statuses = record_statuses(formation)
        for key, times in step_times.items():
            times.append(statuses[key].step_time)
        _run_pass(problems, trials)

    targets = _compare_solvers(source, trials, tight_costs)
    targets += _compare_whole_steps(source, step_times, trials[FATROP], formation.sample_time)
    _print_phases(source.name, formation, list(recorded))
    return targets


def run(quick: bool) -> list[Target]:
    """Compare all 36 problems of the paper's main case, and 101 of swap12. Finite differences get 5 of each."""
    if quick:
        effort = Effort(problems=7, finite_difference_problems=0, passes=1)
    else:
        effort = Effort(problems=101, finite_difference_problems=5, passes=5)
    overrides = ["steps=12"] if quick else []
    with threadpool_limits(1):
        return [target for source in SOURCES for target in _measure(source, effort, overrides)]
