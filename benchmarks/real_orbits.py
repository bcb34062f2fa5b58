"""The fuel and the passive safety of formations under J2, eccentricity, drag and noise.

The plant is Basilisk. Passive safety is propagated anew by brahe.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros import Run, load_scenario, simulate
from trials.references.propagator import closest_drift_to_origin
from trials.references.station_keeping import delta_v_per_orbit, rms_distance_from_goal_orbit
from trials.scenarios.real_orbits import INTO_CIRCLE, KEEP_CIRCLE, POOR_NAVIGATION, TRAIN, holding, reference_orbit
from trials.scenarios.transfers import TRANSFER_CASES

TRAIN_SPACING = 50e3  # m, at the goals


@dataclass(frozen=True)
class KeepingCase:
    """A variant of the scenario keep_circle, and the number of seeds in which it is flown."""

    name: str
    overrides: Sequence[str]
    seeds: int = 1


CIRCLE = KeepingCase("100 m circle", (), seeds=10)
ECCENTRIC = KeepingCase("e = 0.004, i = 51.6°", (reference_orbit(636e3, 0.004, 51.6),), seeds=3)
NOISY = KeepingCase("500 m ahead, noise of 1 m and 1 cm/s", (*holding({"along_track": 500}), POOR_NAVIGATION), seeds=3)
KEEPING_CASES = (
    CIRCLE,
    ECCENTRIC,
    KeepingCase("e = 0.02, i = 20°", (reference_orbit(636e3, 0.02, 20),)),
    KeepingCase("e = 0.05, 900 km up", (reference_orbit(900e3, 0.05, 63.4),)),
    KeepingCase("400 km up", (reference_orbit(400e3, 0.0005, 51.6),)),
    KeepingCase("1 km circle", holding({"in_plane": 500, "cross_track": 1000})),
    NOISY,
    KeepingCase("340 km ahead", holding({"along_track": 340e3})),
)


@dataclass(frozen=True)
class WorstKeeping:
    """The worst figures of some runs that hold a formation.

    Attributes:
        delta_v: In mm/s an orbit.
        tracking_error: The greatest distance from the plan, in metres.
        rms_distance: That from the goal's ellipse, in metres.
    """

    delta_v: float
    tracking_error: float
    rms_distance: float

    @classmethod
    def of(cls, runs: list[Run]) -> "WorstKeeping":
        return cls(
            delta_v=1e3 * max(delta_v_per_orbit(run) for run in runs),
            tracking_error=max(run.summary["max_tracking_error"] for run in runs),
            rms_distance=max(rms_distance_from_goal_orbit(run) for run in runs),
        )


def _station_keeping(quick: bool, overrides: list[str]) -> list[Target]:
    names = []
    scenarios = []
    for case in KEEPING_CASES:
        for seed in range(1 if quick else case.seeds):
            names.append(case.name)
            scenarios.append(load_scenario(KEEP_CIRCLE, [*case.overrides, f"seed={seed}", *overrides]))
    runs = parallel_map(simulate, scenarios)

    worst = {}
    rows = []
    for case in KEEPING_CASES:
        case_runs = [run for name, run in zip(names, runs, strict=True) if name == case.name]
        figures = WorstKeeping.of(case_runs)
        worst[case.name] = figures
        rows.append((case.name, len(case_runs), figures.delta_v, figures.tracking_error, figures.rms_distance))
    header = ("Case", "Seeds", "mm/s an orbit", "From the plan, m", "From a flat ellipse, m rms")
    print_table("Holding, at worst", header, rows)

    rms_distance = max(worst[CIRCLE.name].rms_distance, worst[ECCENTRIC.name].rms_distance)
    return [
        all_of("holding is certified", (run.certified for run in runs)),
        at_most("circle, from its ellipse", rms_distance, 1, " m"),
        at_most("circle, an orbit", worst[CIRCLE.name].delta_v, 5, " mm/s"),
        at_most("at e = 0.004", worst[ECCENTRIC.name].delta_v, 10, " mm/s"),
        at_most("with 1 m of noise", worst[NOISY.name].delta_v, 50, " mm/s"),
    ]


def _transfers(quick: bool, overrides: list[str]) -> list[Target]:
    seeds = range(1 if quick else 4)
    scenarios = [load_scenario(TRAIN, overrides), load_scenario(TRANSFER_CASES["into_circle"], overrides)]
    scenarios += [load_scenario(INTO_CIRCLE, [f"seed={seed}", *overrides]) for seed in seeds]
    train, under_hill, *approaches = parallel_map(simulate, scenarios)

    # Drifts are slow to propagate, so only the first seed has one from every sample.
    strides = [30] if quick else [1, 10, 10, 10]
    closest = parallel_map(lambda job: closest_drift_to_origin(*job), zip(approaches, strides, strict=True))
    rows = [("train", train.summary["least_delta_v"], train.summary["delta_v_axes"], math.nan)]
    for approach, distance in zip(approaches, closest, strict=True):
        rows.append(("into_circle", approach.summary["least_delta_v"], approach.summary["delta_v_axes"], distance))
    print_table("Transfers", ("Case", "Least under HCW, m/s", "Spent, m/s", "Closest adrift, m"), rows)

    spacings = [math.dist(*pair) for pair in itertools.pairwise(train.states[-1, :, :3])]
    spacing_error = max(abs(spacing / TRAIN_SPACING - 1) for spacing in spacings)
    most_delta_v = max(approach.summary["delta_v_axes"] for approach in approaches)
    return [
        all_of("transfers are certified", (run.certified for run in (train, *approaches))),
        all_of("transfers arrive", (run.summary["arrived"] for run in (train, *approaches))),
        at_most("train", train.summary["delta_v_axes"], 1, " m/s"),
        at_most("train, off its spacing", 100 * spacing_error, 1, "%"),
        at_most("into_circle, over HCW", most_delta_v / under_hill.summary["delta_v_axes"], 1.3),
        at_least("closest adrift", min(closest), 10, " m"),
    ]


def run(quick: bool) -> list[Target]:
    """Hold each formation for five orbits, close up the train, and fly into_circle in four seeds."""
    overrides = ["steps=30"] if quick else []
    return _station_keeping(quick, overrides) + _transfers(quick, overrides)
