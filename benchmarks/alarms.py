"""Healthy flights at the noise and model error that they declare, in which any alarm is false."""

import math
from typing import Any

import joblib
import numpy as np

from benchmarks.lab import LAB
from benchmarks.table import Target, all_of, table
from budget_dmpc_ros.api import simulate
from budget_dmpc_ros.scenario.loading import load_scenario

KINDS = "planar, poses", "free, poses", "planar, odometry", "free, one state a sample"


def healthy_case(seed: int) -> tuple[Any, ...]:
    """A scenario and its overrides: two vehicles, with random starts, goals, attitudes, rates, noise and errors."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    planar, angle = "planar" in kind, random.uniform(0, math.tau)

    def pose(side: float) -> dict[str, list[float]]:
        turn, axes = angle + random.uniform(-0.5, 0.5), np.array([not planar, not planar, 1])
        height = 0.0 if planar else random.uniform(-0.5, 0.5)
        position = [side * math.cos(turn), side * math.sin(turn), height]
        return {"position": position, "orientation_rpy_deg": (axes * random.uniform(-80, 80, 3)).tolist()}

    size, errors = float(random.choice([0.0002, 0.0005, 0.001])), random.choice([-0.1, 0.1], 2).tolist()
    noise = {"position": size, "velocity": 4 * size, "attitude": 3 * size, "angular_velocity": 12 * size}
    plant = {
        "model": "continuous",
        "source": "pose" if "poses" in kind else "odom",
        "sensor_rate": None if "sample" in kind else float(random.choice([20, 50, 100])),
        "command_delay": float(random.choice([0.0, 0.0, 0.2])),
        "mass_error": errors[0],
        "inertia_error": errors[1],
        "noise": noise | {"acceleration": 0.005, "torque": 0.02},
    }
    agents = [{"name": name, "start": pose(side), "goal": pose(-side)} for name, side in (("a", 1.0), ("b", -1.0))]
    overrides = [f"vehicle.planar={planar}", f"controller.sample_time={random.choice([0.1, 0.2, 0.4])}"]
    overrides += [] if planar else ["vehicle.inertia=[0.3, 0.35, 0.4]", "world.mean_motion=0.0011"]
    return {**LAB, "seed": seed, "plant": plant, "agents": agents}, *overrides


def _fly(seed: int) -> dict[str, Any]:
    source, *overrides = healthy_case(seed)
    return simulate(load_scenario(source, overrides)).summary


def run(quick: bool) -> list[Target]:
    """200 seeds."""
    summaries = joblib.Parallel(n_jobs=-1)(joblib.delayed(_fly)(seed) for seed in range(2 if quick else 200))
    rows = []
    for number, kind in enumerate(KINDS):
        runs = summaries[number :: len(KINDS)]
        counts = (sum(bool(summary[key]) for summary in runs) for key in ("alarms", "certified", "arrived"))
        rows.append((kind, len(runs), sum(summary["steps"] for summary in runs), *counts))
    table("Healthy flights", ("Vehicles and source", "Flights", "Steps", "With an alarm", "Certified", "Arrived"), rows)
    if short := [
        (seed, (s["alarms"] or s["failures"])[0]) for seed, s in enumerate(summaries) if s["alarms"] or s["failures"]
    ]:
        table("Flights that fell short", ("Seed", "First"), short)
    return [
        all_of("no alarm", (not summary["alarms"] for summary in summaries)),
        all_of("certified and arrived", (summary["certified"] and summary["arrived"] for summary in summaries)),
    ]
