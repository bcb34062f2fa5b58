"""The speed of this checkout against that of the first release, in one process and over ROS."""

import math
import statistics
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.tools.first_release import CLEAN_ENVIRONMENT, first_release_python
from benchmarks.tools.launches import time_launch
from benchmarks.tools.side_by_side import TimedFlight, fly_side_by_side
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_least
from trials.scenarios.files import ScenarioFile, agents_between, on_circle

FIGURES: dict[str, Callable[[TimedFlight], float]] = {
    "Median step, ms": lambda flight: 1e3 * statistics.median(flight.step_times),
    "Median step with a solve, ms": lambda flight: 1e3 * statistics.median(flight.solving_step_times),
    "Whole flight, s": lambda flight: flight.seconds,
}


def _swap(size: int, steps: int | None) -> ScenarioFile:
    """Return a swap across a circle like swap12, with as much room for each agent."""
    starts = on_circle(size / 3, math.tau * np.arange(size) / size).round(6)
    return {"steps": steps, "coupling": {"min_distance": 0.7}, "agents": agents_between(starts, -starts)}


def _in_one_process(pythons: list[Path], scenarios: dict[str, ScenarioFile], repeats: int) -> list[Target]:
    rows = []
    targets = []
    certified = []
    for name, scenario in scenarios.items():
        pairs = [fly_side_by_side(pythons, scenario, CLEAN_ENVIRONMENT) for _ in range(repeats)]
        certified += [flight.certified for pair in pairs for flight in pair]
        row: list[object] = [name]
        speed_ups = {}
        for heading, figure in FIGURES.items():
            first = statistics.median(figure(flight) for flight, _ in pairs)
            now = statistics.median(figure(flight) for _, flight in pairs)
            speed_ups[heading] = first / now
            row += [first, now, first / now]
        rows.append(row)
        targets.append(at_least(f"median step, {name}: the first release's over ours", speed_ups["Median step, ms"], 2))
    columns = [column for heading in FIGURES for column in (f"{heading}: first", "now", "ratio")]
    print_table(f"Swaps in one process; medians of {repeats} flights", ("Swap", *columns), rows)
    return [*targets, all_of("runs in one process certified", certified)]


def _over_ros(pythons: list[Path], overrides: list[str], repeats: int) -> list[Target]:
    pairs = [
        [time_launch("swap12", 0, overrides, python, CLEAN_ENVIRONMENT) for python in pythons] for _ in range(repeats)
    ]
    first = 1e3 * statistics.median(launch.period for launch, _ in pairs)
    now = 1e3 * statistics.median(launch.period for _, launch in pairs)
    header = ("First, ms", "Now, ms", "Ratio")
    print_table("A sample of swap12 over ROS at `--speed 0`", header, [(first, now, first / now)])
    return [
        at_least("a sample over ROS: the first release's over ours", first / now, 2),
        all_of("runs over ROS certified", (launch.summary["certified"] for pair in pairs for launch in pair)),
    ]


def run(quick: bool) -> list[Target]:
    """Fly swaps of 12 and 20 agents, and launch swap12, three times each with either release."""
    pythons = [first_release_python(), Path(sys.executable)]
    repeats = 1 if quick else 3
    steps = 8 if quick else 400
    scenarios = {f"{size} agents, {steps} samples": _swap(size, steps) for size in (12, 20)}
    if not quick:
        scenarios |= {f"{size} agents, until arrival": _swap(size, None) for size in (12, 20)}
    return _in_one_process(pythons, scenarios, repeats) + _over_ros(pythons, ["steps=8"] if quick else [], repeats)
