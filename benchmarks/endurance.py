"""Growth with steps: time and memory over 100,000 recorded samples, and those of the audit."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.footprint import SLICES, record_and_audit
from benchmarks.table import Target, all_of, at_most, table

SAMPLE_TIME = 0.14
LEG = 1000  # samples between goals


def patrol(steps: int) -> dict[str, Any]:
    """Two agents that cross each other's path, park, and cross back, so that each tenth of a run has the same work."""
    ends = {"sc1": np.array([1.0, 0.0, 0.0]), "sc2": np.array([0.0, 1.0, 0.0])}
    return {
        "steps": steps,
        "coupling": {"min_distance": 0.7},
        "controller": {"sample_time": SAMPLE_TIME},
        "agents": [
            {"name": name, "start": {"position": -end}, "goal": {"position": end}} for name, end in ends.items()
        ],
        "goal_changes": [
            {"time": leg * LEG * SAMPLE_TIME, "agent": name, "goal": {"position": (-1) ** leg * end}}
            for leg in range(1, steps // LEG)
            for name, end in ends.items()
        ],
    }


def run(quick: bool) -> list[Target]:
    """A long run against one of a tenth of its length, and swap12 for an audit of agents that always move."""
    steps = 200 if quick else 100_000
    jobs = {
        f"2 agents, {steps // SLICES:,} samples": (patrol(steps // SLICES),),
        f"2 agents, {steps:,} samples": (patrol(steps),),
        "swap12": ("swap12", ["steps=3" if quick else "steps=null"]),
    }
    pairs = {}
    for name, job in jobs.items():
        with tempfile.TemporaryDirectory() as scratch:
            pairs[name] = record_and_audit(Path(scratch), *job)
    (_, short_audit), (long_run, long_audit), _ = pairs.values()
    seconds, resident = np.array(long_run.slices).T
    seconds = np.diff(seconds, prepend=0.0)
    table(
        f"A recorded run of two agents that get new goals every {LEG:,} samples",
        ("Samples", "Processor time of this tenth, s", "Resident memory, MB"),
        zip(range(steps // SLICES, steps + 1, steps // SLICES), seconds.tolist(), resident.tolist(), strict=True),
    )
    table(
        "Runs and their audits",
        ("Run", "Run, s", "Audit, s", "Run's peak, MB", "Audit's peak, MB"),
        [(name, flown.seconds, audited.seconds, flown.peak, audited.peak) for name, (flown, audited) in pairs.items()],
    )
    slowest = max(audited.seconds / flown.seconds for flown, audited in pairs.values())
    return [
        all_of("runs certified, and audits passed", (job.sound for pair in pairs.values() for job in pair)),
        at_most(
            "time of the last three tenths over that of tenths 2 to 4", seconds[-3:].sum() / seconds[1:4].sum(), 1.2
        ),
        at_most("most resident memory over that after the first tenth", resident.max() / resident[0], 1.05),
        at_most("the audit's time over the run's, at worst", slowest, 1),
        at_most("the audit's peak memory, for ten times the samples", long_audit.peak / short_audit.peak, 1.05),
    ]
