"""Flights among keep-outs: public cases, seeded worlds of their kinds, and what shapes add to a step."""

import statistics
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from benchmarks import worlds
from benchmarks.fleets import SPREAD, reconfiguration, spread
from benchmarks.table import Target, all_of, at_least, at_most, table
from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import Fleet

CASES = {path.stem: path for path in sorted((Path(__file__).parent / "cases" / "structures").glob("*.yaml"))}
PUBLISHED = {"maze10": 51.0, "forest10": 15.8}  # s, of LSC-DR
SHAPES = 500


def fly(source: Any) -> dict[str, Any]:
    """The summary, with the least that any vehicle's body kept from a keep-out at a sample, by `worlds.distance`."""
    run = simulate(source)
    shapes = source["world"]["keep_out"] if isinstance(source, dict) else []
    nearest = min((worlds.distance(shape, run.states[..., :3]).min() for shape in shapes), default=np.inf)
    return run.summary | {"clearance": nearest - run.scenario.vehicle.radius}


def among_shapes(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Twelve agents cross a 20 m cube, with and without small shapes of every kind all through it."""
    random, empty = np.random.default_rng(seed), reconfiguration(seed)
    for agent in empty["agents"]:
        for end in ("start", "goal"):
            agent[end]["position"] = [4 * x for x in agent[end]["position"]]
    ends = np.array([agent[end]["position"] for agent in empty["agents"] for end in ("start", "goal")])
    shapes = (worlds._shape(random, np.full(3, 10.0), planar=False) for _ in range(2 * SHAPES))
    clear = [shape for shape in shapes if worlds.distance(shape, ends).min() > 0.3]
    return empty, empty | {"world": {"keep_out": clear[:SHAPES]}}


def step_ratio(seed: int, steps: int) -> tuple[float, float]:
    """The median steps, in ms, of agents that are under way. The two fleets take turns."""
    fleets, times = [Fleet(Formation(load_scenario(source))) for source in among_shapes(seed)], ([], [])
    for _ in range(steps):
        for fleet, own in zip(fleets, times, strict=True):
            own += [1e3 * status.step_time for status in fleet.sample().statuses.values() if not status.arrived]
    return statistics.median(times[0]), statistics.median(times[1])


def run(quick: bool) -> list[Target]:
    """The public cases, 100 cluttered worlds, and 10 each of forests, mazes and grids."""
    parallel, few = joblib.Parallel(n_jobs=-1), range(1 if quick else 10)
    cases = dict(zip(CASES, parallel(joblib.delayed(fly)(path) for path in CASES.values()), strict=True))
    rows = [
        (name, s["arrival_time"], PUBLISHED.get(name), s["min_distance"], s["mean_delta_v"])
        for name, s in cases.items()
    ]
    table("Public cases", ("Case", "Arrival, s", "LSC-DR, s", "Closest pair, m", "Mean Δv, m/s"), rows)
    kinds = {worlds.cluttered: range(4 if quick else 100), worlds.forest: few, worlds.maze: few, worlds.grid: few}
    flown = {
        kind.__name__: parallel(joblib.delayed(fly)(kind(seed)) for seed in seeds) for kind, seeds in kinds.items()
    }
    times = {name: spread(summary["arrival_time"] for summary in own) for name, own in flown.items()}
    arrived = {name: sum(summary["arrived"] for summary in own) for name, own in flown.items()}
    rows = [(name, len(own), arrived[name], *times[name]) for name, own in flown.items()]
    table("Seeded worlds: seconds to arrive", ("Kind", "Worlds", "Arrived", *SPREAD), rows)
    without, among = step_ratio(0, 20 if quick else 100)
    table("The median step, ms", ("No shapes", f"{SHAPES} shapes"), [(without, among)])
    everything = [*cases.values(), *(summary for own in flown.values() for summary in own)]
    return [
        all_of("public cases arrive", (summary["arrived"] for summary in cases.values())),
        *(at_most(name, cases[name]["arrival_time"], most, " s") for name, most in PUBLISHED.items()),
        at_most("the slowest forest", times["forest"][-1], PUBLISHED["forest10"], " s"),
        at_least("cluttered worlds that arrive", 100 * arrived["cluttered"] / len(flown["cluttered"]), 98, "%"),
        all_of("certified, and clear", (summary["certified"] and summary["clearance"] >= 0 for summary in everything)),
        at_most(f"a step among {SHAPES} shapes, over one among none", among / without, 1.5),
    ]
