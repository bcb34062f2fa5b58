"""Transfers between relative orbits: their fuel against the least, and their passive safety, propagated anew."""

import itertools
import tempfile
import time
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy.linalg import expm

from benchmarks.fleets import SPREAD, spread
from benchmarks.table import Target, all_of, at_least, at_most, table
from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords

CASES = {path.stem: path for path in sorted((Path(__file__).parent / "cases" / "orbits").glob("*.yaml"))}
MOST = {"along_track": 1.1, "shrink_circle": 1.1, "into_circle": 1.6, "helix_pass": 1.6, "deploy": 2.0}
N, ORBIT = 0.0011, 5712
CANX = {"mass": 7, "inertia": [0.047] * 3, "max_acceleration": 8e-4, "max_torque": 0.002, "max_angular_rate": 0.05}


def free_flight(states: Array, seconds: Array, n: float = N) -> Array:
    """Positions (times, ..., 3), by the matrix exponential."""
    flow = np.eye(6, k=3)
    flow[3, [0, 4]], flow[4, 3], flow[5, 2] = (3 * n * n, 2 * n), -2 * n, -n * n
    return np.einsum("tij,...j->t...i", np.array([expm(flow * t)[:3] for t in seconds]), states[..., :6])


def adrift(states: Array, seconds: float, step: float, n: float = N) -> tuple[float, float]:
    """The least distance if a vehicle drifts from any sample: from others that drift too, and that fly on."""
    paths, both, one = free_flight(states, np.arange(0, seconds, step / 4), n), np.inf, np.inf
    for first, second in itertools.permutations(range(states.shape[1]), 2):
        both = min(both, np.linalg.norm(paths[:, :, first] - paths[:, :, second], axis=-1).min())
        for later, places in enumerate(paths[::4][: len(states)]):
            gaps = places[: len(states) - later, first] - states[later:, second, :3]
            one = min(one, np.linalg.norm(gaps, axis=-1).min())
    return float(both), float(one)


def after_part_of_a_burn(states: Array, seconds: float, step: float, n: float = N) -> float:
    """The least distance if a vehicle makes any share of one sample's burn, and all then drift."""
    times = np.arange(0, seconds, step / 4)
    none = free_flight(states[:-1], step + times, n)
    whole = free_flight(states[1:], times, n)
    least = np.inf
    for failing, other in itertools.permutations(range(states.shape[1]), 2):
        offsets = np.stack([none[:, :, failing], whole[:, :, failing]], axis=-2) - whole[:, :, other, None]
        least = min(least, np.linalg.norm(nearest_on_chords(offsets), axis=-1).min())
    return float(least)


def on_orbit(orbit: dict[str, float], seconds: Array, n: float = N) -> Array:
    """The positions that the manual gives."""
    inside, across = (n * seconds + np.radians(orbit.get(f"{k}_phase_deg", 0)) for k in ("in_plane", "cross_track"))
    a, b = orbit.get("in_plane", 0), orbit.get("cross_track", 0)
    return np.stack([a * np.sin(inside), orbit.get("along_track", 0) + 2 * a * np.cos(inside), b * np.sin(across)], -1)


def mission(trips: Any, orbits: float, *, passive: bool = False, chief: bool = False, **controller: Any) -> dict:
    """CanX's vehicles, each from one orbit to another."""
    return {
        "vehicle": CANX,
        "world": {"mean_motion": N},
        "coupling": {"min_distance": 10, "passive_safety": ORBIT if passive else None},
        "controller": {"transfer_time": orbits * ORBIT, **controller},
        "objects": [{"name": "chief", "start": {"position": [0, 0, 0]}}] * chief,
        "agents": [
            {"name": f"sc{number + 1}", "start": {"orbit": start}, "goal": {"orbit": goal}}
            for number, (start, goal) in enumerate(trips)
        ],
    }


def helix(size: float, phase: float = 0.0) -> dict[str, float]:
    """Round the track."""
    return {"in_plane": size, "cross_track": size, "in_plane_phase_deg": phase, "cross_track_phase_deg": phase + 90}


DEPLOY = mission([({"along_track": 200 * k}, helix(40 * k)) for k in (1, 2, 3)], 3, passive=True, chief=True)


def reconfiguration(seed: int, count: int = 6, **settings: Any) -> dict:
    """Between random ellipses of up to 100 m, within 500 m along the track. Those of each end keep 15 m apart."""
    random, seconds, ends = np.random.default_rng([seed, 18]), np.linspace(0, ORBIT, 720), []
    keys = "along_track", "in_plane", "cross_track", "in_plane_phase_deg", "cross_track_phase_deg"
    for _ in range(2):
        orbits: list[dict[str, float]] = []
        while len(orbits) < count:
            new = dict(zip(keys, random.uniform([-500, 0, 0, 0, 0], [500, 100, 100, 360, 360]).tolist(), strict=True))
            gaps = (on_orbit(new, seconds) - on_orbit(old, seconds) for old in orbits)
            orbits += [new] * all(np.linalg.norm(gap, axis=1).min() > 15 for gap in gaps)
        ends.append(orbits)
    return mission(zip(*ends, strict=True), 3, **settings)


def fly(source: Any, *overrides: str) -> dict[str, Any]:
    """The summary, with the seconds that it `took`, and what `adrift` finds if it is to be passively safe."""
    began, run = time.perf_counter(), simulate(scenario := load_scenario(source, overrides))
    summary = run.summary | {"took": time.perf_counter() - began, "adrift": (None, None, None)}
    summary["in_time"] = summary["arrived"] and summary["arrival_time"] <= scenario.controller.transfer_time
    summary["ratio"] = summary["delta_v_axes"] / summary["least_delta_v"]
    if seconds := scenario.coupling.passive_safety:
        chiefs = np.zeros((len(run.states), len(scenario.objects), 13))
        flown = np.hstack([run.states, chiefs]), seconds, scenario.controller.sample_time
        summary["adrift"] = (*adrift(*flown), after_part_of_a_burn(*flown))
    return summary


def run(quick: bool) -> list[Target]:
    """Six missions, and 50 reconfigurations without passive safety and 10 with."""
    parallel, sources = joblib.Parallel(n_jobs=-1), {**CASES, "deploy": DEPLOY}
    cases = dict(zip(sources, parallel(map(joblib.delayed(fly), sources.values())), strict=True))
    rows = [(name, s["least_delta_v"], s["delta_v_axes"], s["ratio"], *s["adrift"]) for name, s in cases.items()]
    distances = "Both adrift, m", "One adrift, m", "Part of a burn, m"
    table("Missions", ("Case", "Least, m/s", "Spent, m/s", "Ratio", *distances), rows)
    counts = {False: 2 if quick else 50, True: 1 if quick else 10}
    fleets = {
        passive: parallel(
            joblib.delayed(fly)(reconfiguration(s, passive=passive, sample_time=60)) for s in range(count)
        )
        for passive, count in counts.items()
    }
    rows = [
        (
            passive,
            len(own),
            *(sum(s[key] for s in own) for key in ("arrived", "in_time")),
            *spread(s["ratio"] for s in own),
        )
        for passive, own in fleets.items()
    ]
    table("Six craft: Δv over the least", ("Passively safe", "Runs", "Arrived", "In time", *SPREAD), rows)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        simulate(CASES["swap_on_track"], folder)
        took = time.perf_counter() - began
    everything = [*cases.values(), *fleets[False], *fleets[True]]
    return [
        all_of("certified", (summary["certified"] for summary in everything)),
        all_of("missions arrive in time", (summary["in_time"] for summary in cases.values())),
        *(at_most(f"{name}, over the least", cases[name]["ratio"], most) for name, most in MOST.items()),
        at_most("swap_on_track", cases["swap_on_track"]["delta_v_axes"], 0.3, " m/s"),
        at_least("closest adrift", min(s["adrift"][0] or np.inf for s in everything), 10, " m"),
        at_least("closest after a part of a burn", min(s["adrift"][2] or np.inf for s in everything), 10, " m"),
        at_least("reconfigurations that arrive", 100 * np.mean([s["arrived"] for s in fleets[False]]), 96, "%"),
        at_least("swap_on_track, recorded, over real time", 3 * ORBIT / took, 3 * ORBIT / 20),
    ]
