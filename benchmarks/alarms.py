"""False alarms in whole flights. The vehicles are healthy, and have the noise and model errors that they declare."""

from typing import Any

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of
from budget_dmpc_ros import simulate
from trials.scenarios.lab import LAB_KINDS, healthy_lab, lab_kind


def _fly(seed: int) -> dict[str, Any]:
    return simulate(healthy_lab(seed)).summary


def run(quick: bool) -> list[Target]:
    """Fly 200 seeds, and count those with an alarm."""
    summaries = parallel_map(_fly, range(2 if quick else 200))

    rows = []
    for kind in LAB_KINDS:
        flights = [summary for seed, summary in enumerate(summaries) if lab_kind(seed) == kind]
        steps = sum(summary["steps"] for summary in flights)
        with_alarm = sum(bool(summary["alarms"]) for summary in flights)
        certified = sum(summary["certified"] for summary in flights)
        arrived = sum(summary["arrived"] for summary in flights)
        rows.append((kind.name, len(flights), steps, with_alarm, certified, arrived))
    header = ("Vehicles and source", "Flights", "Steps", "With an alarm", "Certified", "Arrived")
    print_table("Healthy flights", header, rows)

    complaints = [summary["alarms"] + summary["failures"] for summary in summaries]
    shortfalls = [(seed, texts[0]) for seed, texts in enumerate(complaints) if texts]
    if shortfalls:
        print_table("Flights that fell short", ("Seed", "First"), shortfalls)
    return [
        all_of("no alarm", (not summary["alarms"] for summary in summaries)),
        all_of("certified and arrived", (summary["certified"] and summary["arrived"] for summary in summaries)),
    ]
