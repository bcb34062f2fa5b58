"""Time to arrive under a constant latency, over that without."""

from pathlib import Path

import joblib

from benchmarks.table import Target, all_of, at_most, table
from budget_dmpc_ros import load_scenario, simulate

CASES = ("translate3", "swap6", "swap12", "tight4", *sorted((Path(__file__).parent / "cases").glob("*.yaml")))
SAMPLE_TIME = 0.1
LATENCIES = (0.0, 0.19, 0.21, 0.6, 1.0, 1.5, 2.5, 4.0)  # samples
MOST = {0.6: 1.5, 2.5: 3.0}


def _fly(case: str | Path, samples: float) -> tuple[float, bool]:
    settings = "steps=null", f"controller.sample_time={SAMPLE_TIME}", f"faults.latency={samples * SAMPLE_TIME}"
    summary = simulate(load_scenario(case, settings)).summary
    return summary["arrival_time"] or float("inf"), summary["certified"]


def run(quick: bool) -> list[Target]:
    """At samples of 0.1 s."""
    cases, ratios, certified = CASES[:1] if quick else CASES, {}, []
    for case in cases:
        flights = joblib.Parallel(n_jobs=-1)(joblib.delayed(_fly)(case, samples) for samples in LATENCIES)
        ratios[Path(case).stem] = [flights[0][0], *(time / flights[0][0] for time, _ in flights[1:])]
        certified += [passed for _, passed in flights]
    header = "Case", "Without, s", *(f"{samples:g} samples" for samples in LATENCIES[1:])
    table("Time under latency", header, [(name, *row) for name, row in ratios.items()])
    return [
        all_of("certified", certified),
        *(
            at_most(
                f"slowdown at {samples} samples", max(row[LATENCIES.index(samples)] for row in ratios.values()), most
            )
            for samples, most in MOST.items()
        ),
    ]
