"""How much later a fleet arrives when every packet is late by the same time."""

import functools
import math
from pathlib import Path
from typing import Any

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_most
from budget_dmpc_ros import load_scenario, simulate
from trials.scenarios.crowds import CROWD_CASES

SCENARIOS: list[str | Path] = ["translate3", "swap6", "swap12", "tight4", *CROWD_CASES.values()]
SAMPLE_TIME = 0.1  # s
LATENCIES = (0.19, 0.21, 0.6, 1.0, 1.5, 2.5, 4.0)  # in samples
MAX_SLOWDOWN = {0.6: 1.5, 2.5: 3.0}  # by latency


def _fly(scenario: str | Path, latency: float) -> dict[str, Any]:
    overrides = ["steps=null", f"controller.sample_time={SAMPLE_TIME}", f"faults.latency={latency * SAMPLE_TIME}"]
    return simulate(load_scenario(scenario, overrides)).summary


def run(quick: bool) -> list[Target]:
    """Fly six scenarios at each latency. A slowdown is the time to arrive, over that with no latency."""
    rows = []
    certified = []
    worst_slowdown = dict.fromkeys(LATENCIES, 0.0)
    for scenario in SCENARIOS[:1] if quick else SCENARIOS:
        summaries = parallel_map(functools.partial(_fly, scenario), (0.0, *LATENCIES))
        certified += [summary["certified"] for summary in summaries]
        prompt_time, *late_times = (summary["arrival_time"] or math.inf for summary in summaries)
        slowdowns = [time / prompt_time for time in late_times]
        rows.append((Path(scenario).stem, prompt_time, *slowdowns))
        for latency, slowdown in zip(LATENCIES, slowdowns, strict=True):
            worst_slowdown[latency] = max(slowdown, worst_slowdown[latency])
    header = ("Case", "Without, s", *(f"{latency:g} samples" for latency in LATENCIES))
    print_table("Time under latency", header, rows)

    targets = [all_of("certified", certified)]
    for latency, most in MAX_SLOWDOWN.items():
        targets.append(at_most(f"slowdown at {latency} samples", worst_slowdown[latency], most))
    return targets
