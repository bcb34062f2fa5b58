"""Whether time and memory grow with the length of a run: 100,000 recorded samples, and their audit."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.tools.footprint import AuditFootprint, RunFootprint, measure_audit, measure_run
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_most
from trials.scenarios.files import ScenarioFile

SAMPLE_TIME = 0.14  # s
SAMPLES_PER_LEG = 1000


def _patrol(steps: int) -> ScenarioFile:
    """Return two agents that cross each other's path, park, and cross back, so each tenth of a run is as much work."""
    goals = {"sc1": np.array([1.0, 0.0, 0.0]), "sc2": np.array([0.0, 1.0, 0.0])}
    return {
        "steps": steps,
        "coupling": {"min_distance": 0.7},
        "controller": {"sample_time": SAMPLE_TIME},
        "agents": [
            {"name": name, "start": {"position": -goal}, "goal": {"position": goal}} for name, goal in goals.items()
        ],
        "goal_changes": [
            {"time": leg * SAMPLES_PER_LEG * SAMPLE_TIME, "agent": name, "goal": {"position": (-1) ** leg * goal}}
            for leg in range(1, steps // SAMPLES_PER_LEG)
            for name, goal in goals.items()
        ],
    }


def _measure(scenario: str | ScenarioFile, overrides: Sequence[str] = ()) -> tuple[RunFootprint, AuditFootprint]:
    with tempfile.TemporaryDirectory() as folder:
        return measure_run(Path(folder), scenario, overrides), measure_audit(Path(folder))


def _growth_within(long_run: RunFootprint) -> list[Target]:
    """Compare the late tenths of a run with its early ones. The very first tenth also pays for the start."""
    steps = [checkpoint.step for checkpoint in long_run.checkpoints]
    seconds = np.diff([checkpoint.seconds for checkpoint in long_run.checkpoints], prepend=0.0).tolist()
    resident = [checkpoint.resident_mb for checkpoint in long_run.checkpoints]
    print_table(
        f"A recorded run of two agents that get new goals every {SAMPLES_PER_LEG:,} samples",
        ("Samples", "Processor time of this tenth, s", "Resident memory, MB"),
        zip(steps, seconds, resident, strict=True),
    )
    return [
        at_most("time of the last three tenths over that of tenths 2 to 4", sum(seconds[-3:]) / sum(seconds[1:4]), 1.2),
        at_most("most resident memory over that after the first tenth", max(resident) / resident[0], 1.05),
    ]


def run(quick: bool) -> list[Target]:
    """Compare a long run with one a tenth as long. swap12 adds an audit of agents that always move."""
    steps = 200 if quick else 100_000
    short_run, short_audit = _measure(_patrol(steps // 10))
    long_run, long_audit = _measure(_patrol(steps))
    footprints = {
        f"2 agents, {steps // 10:,} samples": (short_run, short_audit),
        f"2 agents, {steps:,} samples": (long_run, long_audit),
        "swap12": _measure("swap12", ["steps=3" if quick else "steps=null"]),
    }
    growth_targets = _growth_within(long_run)

    rows = []
    verdicts = []
    for name, (flight, audit) in footprints.items():
        rows.append((name, flight.seconds, audit.seconds, flight.peak_mb, audit.peak_mb))
        verdicts += [flight.summary["certified"], audit.passed]
    print_table("Runs and their audits", ("Run", "Run, s", "Audit, s", "Run's peak, MB", "Audit's peak, MB"), rows)
    worst_time_ratio = max(audit.seconds / flight.seconds for flight, audit in footprints.values())
    return [
        all_of("runs certified, and audits passed", verdicts),
        *growth_targets,
        at_most("the audit's time over the run's, at worst", worst_time_ratio, 1),
        at_most("the audit's peak memory, for ten times the samples", long_audit.peak_mb / short_audit.peak_mb, 1.05),
    ]
