"""Crowds, under walls and under one ball: the time until all are within 0.1 m of their goals.

The two files in `cases/` are the public cases of other planners, and name their sources.
"""

import math
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from benchmarks.fleets import scattered
from benchmarks.table import Target, all_of, at_most, table
from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm

CASES = Path(__file__).parent / "cases"
THERE = 0.1  # m
ROOM = np.array([1.5, 1.5, 1.0])  # that of random20


def _crowd(trips: Array, thrust: float, **world: Any) -> dict[str, Any]:
    agents = [
        {"name": f"r{number}", "start": {"position": start}, "goal": {"position": goal}}
        for number, (start, goal) in enumerate(trips.tolist())
    ]
    limits = {"vehicle": {"max_acceleration": thrust}, "coupling": {"min_distance": 0.3}}
    return {**limits, "world": {"mean_motion": 0, **world}, "agents": agents}


def room(seed: int, count: int = 60) -> dict[str, Any]:
    """Random starts and goals in the room of random20, with its limits."""
    random, inside = np.random.default_rng(seed), ROOM - 0.01
    return _crowd(scattered(count, lambda: random.uniform(-inside, inside, (2, 3)), 0.35), 1.0, box=ROOM.tolist())


def circle(count: int = 20, radius: float = 8.0) -> dict[str, Any]:
    """Each goes to the opposite side, with the limits of cube8."""
    phases = 2 * np.pi * np.arange(count) / count
    starts = radius * np.column_stack([np.cos(phases), np.sin(phases), np.zeros(count)])
    return _crowd(np.stack([starts, -starts], axis=1), 2.0)


def fly(source: Any, rule: str) -> tuple[float, float, bool]:
    """The time from which all stay within `THERE` of their goals, the mean Δv, and whether the run was certified."""
    run = simulate(load_scenario(source, [f"controller.budget.rule={rule}"]))
    goals = np.array([agent.goal.position for agent in run.scenario.agents])
    away = np.flatnonzero((norm(run.states[..., POSITION] - goals) > THERE).any(axis=1))[-1] + 1
    time = float(run.times[away]) if away < len(run.times) else math.inf
    return time, run.summary["mean_delta_v"], run.summary["certified"]


def run(quick: bool) -> list[Target]:
    """Four kinds of crowd, one of them in five seeds."""
    cases: list[tuple[str, Any, float]] = [("cube8", CASES / "cube8.yaml", 3.5)]
    if not quick:
        cases += [("random20", CASES / "random20.yaml", 4.0), ("20 across a circle", circle(), 12.0)]
        cases += [(f"60 in the room, seed {seed}", room(seed), 7.0) for seed in range(5)]
    jobs = (joblib.delayed(fly)(source, rule) for _, source, _ in cases for rule in ("directional", "regrowing"))
    flown = joblib.Parallel(n_jobs=-1)(jobs)
    rows = [(case[0], *walls[:2], *ball[:2]) for case, walls, ball in zip(cases, flown[::2], flown[1::2], strict=True)]
    table("Crowds", ("Case", "Walls, s", "Walls, m/s", "Ball, s", "Ball, m/s"), rows)
    times = [at_most(name, row[1], wanted, " s") for (name, _, wanted), row in zip(cases, rows, strict=True)]
    return [all_of("certified at every step", (flight[2] for flight in flown)), *times]
