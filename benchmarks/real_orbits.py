"""Formations under J2, eccentricity, drag and noise, on Basilisk: their fuel, and their passive safety by brahe."""

import itertools
import math
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import yaml

from benchmarks.orbits import CASES, on_orbit
from benchmarks.propagator import Propagator
from benchmarks.table import Target, all_of, at_least, at_most, table
from budget_dmpc_ros import Run, Scenario, load_scenario, simulate

KEEP, TRAIN = (Path(__file__).parent / "cases" / "real_orbits" / f"{name}.yaml" for name in ("keep_circle", "train"))
_REAL = yaml.safe_load(KEEP.read_text())
INTO = yaml.safe_load(CASES["into_circle"].read_text()) | {key: _REAL[key] for key in ("world", "plant", "vehicle")}
POOR = "plant.noise={position: 1, velocity: 0.01}"


def held(orbit: dict[str, float]) -> list[str]:
    """The overrides by which the second of keep_circle's craft holds another orbit."""
    return [f"agents.1.{end}={{orbit: {orbit}}}" for end in ("start", "goal")]


def orbit_of(altitude: float, eccentricity: float, inclination: float) -> str:
    """The override."""
    return f"world.orbit={{altitude: {altitude}, eccentricity: {eccentricity}, inclination_deg: {inclination}}}"


HOLDING = {  # the overrides of keep_circle, and the seeds
    "100 m circle": ([], 10),
    "e = 0.004, i = 51.6°": ([orbit_of(636e3, 0.004, 51.6)], 3),
    "e = 0.02, i = 20°": ([orbit_of(636e3, 0.02, 20)], 1),
    "e = 0.05, 900 km up": ([orbit_of(900e3, 0.05, 63.4)], 1),
    "400 km up": ([orbit_of(400e3, 0.0005, 51.6)], 1),
    "1 km circle": (held({"in_plane": 500, "cross_track": 1000}), 1),
    "500 m ahead, noise of 1 m and 1 cm/s": ([*held({"along_track": 500}), POOR], 3),
    "340 km ahead": (held({"along_track": 340e3}), 1),
}


def adrift(scenario: Scenario, run: Run, every: int) -> float:
    """The least distance from the origin of the first agent's free flights, from one sample in `every`."""
    propagator, vehicle, least = Propagator(scenario), scenario.vehicle, math.inf
    ahead = np.arange(0.0, scenario.coupling.passive_safety, 20.0)
    for origin, state in zip(propagator.origin(run.times[::every]), run.states[::every, 0], strict=True):
        own = propagator.flight(propagator.inertial(origin, state), ahead, vehicle.drag_area / vehicle.mass)
        least = min(least, np.linalg.norm((own - propagator.flight(origin, ahead))[:, :3], axis=1).min())
    return float(least)


def fly(source: Any, *overrides: str, every: int = 0) -> dict[str, Any]:
    """The summary, with the most Δv of a craft in an `orbit`, and the most `rms` from a goal's flat ellipse."""
    run = simulate(scenario := load_scenario(source, overrides))
    summary, n = run.summary, scenario.world.mean_motion
    summary["orbit"] = max(own["delta_v_axes"] for own in summary["agents"].values()) * math.tau / n / run.times[-1]
    goals = np.stack([on_orbit(agent.goal.orbit.model_dump(), run.times, n) for agent in scenario.agents], axis=1)
    summary["rms"] = np.sqrt(np.square(run.states[..., :3] - goals).sum(axis=-1).mean(axis=0)).max()
    summary["spacings"] = [math.dist(*pair) for pair in itertools.pairwise(run.states[-1, :, :3])]
    summary["adrift"] = adrift(scenario, run, every) if every else None
    return summary


def run(quick: bool) -> list[Target]:
    """Five orbits of holding in each case; the train; and into_circle."""
    parallel, later, short = joblib.Parallel(n_jobs=-1), joblib.delayed(fly), ["steps=30"] * quick
    jobs = [(name, seed) for name, (_, seeds) in HOLDING.items() for seed in range(1 if quick else seeds)]
    flown = parallel(later(KEEP, *HOLDING[name][0], f"seed={seed}", *short) for name, seed in jobs)
    holding = {name: [s for (own, _), s in zip(jobs, flown, strict=True) if own == name] for name in HOLDING}
    worst = {
        name: {k: max(s[k] for s in own) for k in ("orbit", "rms", "max_tracking_error")}
        for name, own in holding.items()
    }
    rows = [
        (name, len(holding[name]), 1e3 * own["orbit"], own["max_tracking_error"], own["rms"])
        for name, own in worst.items()
    ]
    table(
        "Holding, at worst", ("Case", "Seeds", "mm/s an orbit", "From the plan, m", "From a flat ellipse, m rms"), rows
    )
    train, modelled, *into = parallel(
        [later(TRAIN, *short), later(CASES["into_circle"], *short)]
        + [
            later(INTO, f"seed={seed}", *short, every=30 if quick else 1 if seed == 0 else 10)
            for seed in range(1 if quick else 4)
        ]
    )
    rows = [
        (name, s["least_delta_v"], s["delta_v_axes"], s["adrift"])
        for name, s in [("train", train), *(("into_circle", s) for s in into)]
    ]
    table("Transfers", ("Case", "Least under HCW, m/s", "Spent, m/s", "Closest adrift, m"), rows)
    circle, eccentric, poor = (worst[list(HOLDING)[number]] for number in (0, 1, 6))
    return [
        all_of("certified", (summary["certified"] for summary in (*flown, train, *into))),
        all_of("transfers arrive", (summary["arrived"] for summary in (train, *into))),
        at_most("circle, from its ellipse", max(circle["rms"], eccentric["rms"]), 1, " m"),
        at_most("circle, an orbit", 1e3 * circle["orbit"], 5, " mm/s"),
        at_most("at e = 0.004", 1e3 * eccentric["orbit"], 10, " mm/s"),
        at_most("with 1 m of noise", 1e3 * poor["orbit"], 50, " mm/s"),
        at_most("train", train["delta_v_axes"], 1, " m/s"),
        at_most("train, off its spacing", max(abs(gap / 500 - 100) for gap in train["spacings"]), 1, "%"),
        at_most("into_circle, over HCW", max(s["delta_v_axes"] for s in into) / modelled["delta_v_axes"], 1.3),
        at_least("closest adrift", min(summary["adrift"] for summary in into), 10, " m"),
    ]
