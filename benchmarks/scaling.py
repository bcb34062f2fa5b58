"""How time, traffic and memory grow with the fleet and with the horizon. `endurance` has the growth with steps."""

import gc
import math
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.tools.footprint import measure_audit, measure_run
from benchmarks.tools.tables import print_table
from benchmarks.tools.taps import record_statuses
from benchmarks.tools.targets import Target, all_of, at_most
from benchmarks.tools.traffic import MeteredFlight
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from trials.scenarios.fleets import reconfiguration

TRIP_LENGTH = 2.0  # m
MOVING_SAMPLES = 30  # no trip of that length ends sooner
SAMPLES_PER_TURN = 3
MAX_GROWTH = 1.3  # of a cost for each agent, from a small fleet to a large one


def _metered_flight(seed: int, size: int) -> MeteredFlight:
    return MeteredFlight(Formation(load_scenario(reconfiguration(seed, size, TRIP_LENGTH))))


def _fly_in_turns(flights: list[MeteredFlight], steps: int) -> None:
    """The flights take turns, so that a change in the computer's speed strikes all alike."""
    with threadpool_limits(1):
        gc.freeze()  # or each agent would pay for the garbage collector's walk through all the fleets
        for first_step in range(0, steps, SAMPLES_PER_TURN):
            for flight in flights:
                for _ in range(min(SAMPLES_PER_TURN, steps - first_step)):
                    flight.sample()
        gc.unfreeze()


def _means(flights: list[MeteredFlight]) -> dict[str, float]:
    """Return the costs of one agent in one sample, by their labels."""
    agent_samples = sum(flight.agent_samples for flight in flights)
    neighbours = sum(flight.neighbour_bytes for flight in flights) / agent_samples
    releases = sum(flight.release_bytes for flight in flights) / agent_samples
    other = sum(flight.other_bytes for flight in flights) / agent_samples
    return {
        "Step, ms": 1e3 * sum(flight.step_seconds for flight in flights) / agent_samples,
        "To and from neighbours, B": neighbours,
        "Releases, B": releases,
        "The rest, B": other,
        "Traffic, B": neighbours + releases + other,
    }


def _growth_of_a_step(small: int, large: int, steps: int) -> list[Target]:
    """Compare one large fleet with as many agents in small fleets."""
    small_flights = [_metered_flight(seed, small) for seed in range(large // small)]
    large_flight = _metered_flight(0, large)
    _fly_in_turns([*small_flights, large_flight], steps)
    small_means = _means(small_flights)
    large_means = _means([large_flight])
    ratios = {label: large_means[label] / mean if mean else None for label, mean in small_means.items()}
    print_table(
        f"Means for one agent and sample, over the first {steps} samples of {TRIP_LENGTH:g} m trips at equal density. "
        "The rest is its arrivals and its record",
        ("Figure", f"{small} agents", f"{large} agents", "Ratio"),
        [(label, small_means[label], large_means[label], ratio) for label, ratio in ratios.items()],
    )
    return [
        at_most(f"{label}: {large} agents over {small}", ratios[label], MAX_GROWTH)
        for label in ("Step, ms", "Traffic, B")
    ]


@dataclass(frozen=True)
class RecordedRun:
    """What a recorded run and its audit took. It `succeeded` if it was certified, arrived and passed the audit."""

    size: int
    steps: int
    run_seconds: float
    run_mb: float
    audit_seconds: float
    audit_mb: float
    succeeded: bool

    @property
    def audit_seconds_per_agent_step(self) -> float:
        return self.audit_seconds / (self.size * self.steps)

    def mb_per_further_agent(self, smaller: "RecordedRun") -> float:
        """Return the run's memory for each agent that it has beyond those of a `smaller` one."""
        return (self.run_mb - smaller.run_mb) / (self.size - smaller.size)


def _record_and_audit(sizes: tuple[int, ...], audit_repeats: int) -> list[RecordedRun]:
    """Record a reconfiguration of each size. The audits take turns, and a run's figures are those of all of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = {size: Path(scratch, str(size)) for size in sizes}
        flights = {size: measure_run(folders[size], reconfiguration(0, size, TRIP_LENGTH)) for size in sizes}
        turns = [{size: measure_audit(folders[size]) for size in sizes} for _ in range(audit_repeats)]
    runs = []
    for size, flight in flights.items():
        audits = [turn[size] for turn in turns]
        summary = flight.summary
        runs.append(
            RecordedRun(
                size=size,
                steps=summary["steps"],
                run_seconds=flight.seconds,
                run_mb=flight.peak_mb,
                audit_seconds=statistics.fmean(audit.seconds for audit in audits),
                audit_mb=max(audit.peak_mb for audit in audits),
                succeeded=summary["certified"] and summary["arrived"] and all(audit.passed for audit in audits),
            )
        )
    return runs


def _growth_of_a_record(sizes: tuple[int, int, int], audit_repeats: int) -> list[Target]:
    """The cost of each further agent must not rise with the fleet. The smallest fleet shows the fixed cost."""
    runs = _record_and_audit(sizes, audit_repeats)
    print_table(
        "In one process, recorded",
        ("Agents", "Steps", "Run, s", "Run, MB", "Audit, s", "Audit, MB"),
        [(run.size, run.steps, run.run_seconds, run.run_mb, run.audit_seconds, run.audit_mb) for run in runs],
    )
    small, medium, large = runs
    memory_growth = large.mb_per_further_agent(small) / medium.mb_per_further_agent(small)
    audit_growth = large.audit_seconds_per_agent_step / medium.audit_seconds_per_agent_step
    comparison = f"{large.size} agents over {medium.size}"
    return [
        all_of("certified, arrived, audit passed", (run.succeeded for run in runs)),
        at_most(f"memory for each further agent, {comparison}", memory_growth, MAX_GROWTH),
        at_most(f"the audit's time for each agent and step, {comparison}", audit_growth, MAX_GROWTH),
        at_most(f"{large.size} agents: the audit's time over the run's", large.audit_seconds / large.run_seconds, 1),
    ]


def _growth_with_the_horizon(horizons: tuple[int, ...], steps: int) -> None:
    """Print the times of the steps that solve, and the power of the horizon with which they grow."""
    solve_ms = []
    step_ms = []
    for horizon in horizons:
        formation = Formation(load_scenario("swap6", [f"steps={steps}", f"controller.horizon={horizon}"]))
        solving = [status for status in record_statuses(formation).values() if status.solve_time]
        solve_ms.append(1e3 * statistics.median(status.solve_time for status in solving))
        step_ms.append(1e3 * statistics.median(status.step_time for status in solving))

    def exponent(times: list[float]) -> float:
        return math.log(times[-1] / times[-2]) / math.log(horizons[-1] / horizons[-2])

    print_table(
        f"The first {steps} samples of swap6, by horizon",
        ("Horizon", "Median solve, ms", "Median step, ms"),
        [
            *zip(horizons, solve_ms, step_ms, strict=True),
            ("Exponent, between the last two", exponent(solve_ms), exponent(step_ms)),
        ],
    )


def run(quick: bool) -> list[Target]:
    """Compare 20 agents with 1,000, and horizons from 8 to 64."""
    if quick:
        targets = _growth_of_a_step(small=10, large=30, steps=2)
        targets += _growth_of_a_record(sizes=(2, 4, 8), audit_repeats=1)
        _growth_with_the_horizon(horizons=(8, 16), steps=2)
    else:
        targets = _growth_of_a_step(small=20, large=1000, steps=MOVING_SAMPLES)
        targets += _growth_of_a_record(sizes=(20, 250, 1000), audit_repeats=5)
        _growth_with_the_horizon(horizons=(8, 16, 32, 64), steps=50)
    return targets
