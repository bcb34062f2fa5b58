"""False alarms of the estimator and the fault detector, in a million samples of healthy vehicles."""

from collections import Counter

from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, at_least, at_most
from trials.faults.false_alarms import FALSE_EVENTS, count_false_events, healthy_fleet

FLEETS = {  # how many of each kind
    "Table, one state a sample": 58,
    "Free, one state a sample": 44,
    "Table, 3 poses a sample": 5,
    "Table, 10 poses a sample": 1,
    "Circular orbit": 15,
    "Real orbit": 2,
}


def run(quick: bool) -> list[Target]:
    """Fly 125 fleets of 20 vehicles, for 400 samples each."""
    size = 1 if quick else 20
    steps = 10 if quick else 400
    rows = []
    total: Counter[str] = Counter()
    for kind, fleets in FLEETS.items():
        counts: Counter[str] = Counter()
        for seed in range(1 if quick else fleets):
            counts += count_false_events(healthy_fleet(kind, seed, size), steps)
        rows.append((kind, counts["samples"], *(counts[event] for event in FALSE_EVENTS)))
        total += counts
    header = ("Vehicles and source", "Samples", *(event.capitalize() for event in FALSE_EVENTS))
    print_table("Healthy agent-samples", header, rows)
    return [
        at_least("agent-samples", total["samples"], 1 if quick else 1_000_000),
        *(at_most(event, total[event], 0) for event in FALSE_EVENTS),
    ]
