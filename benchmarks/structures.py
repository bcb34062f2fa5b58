"""How soon fleets get through worlds with keep-outs, and what many keep-outs add to the time of a step."""

import itertools
import math
import statistics
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import SPREAD_COLUMNS, print_table, spread
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import Fleet
from trials.references.distances import distance_to_keep_out, least_clearance
from trials.scenarios.files import ScenarioFile
from trials.scenarios.fleets import reconfiguration
from trials.scenarios.structures import (
    PUBLISHED_ARRIVAL,
    STRUCTURE_CASES,
    cluttered,
    forest,
    grid,
    maze,
    random_shape,
)

SHAPE_COUNT = 500


@dataclass(frozen=True)
class Outcome:
    """One flight.

    Attributes:
        arrival_time: In seconds, or None if the fleet did not arrive.
        closest_pair: The least distance between two vehicles, in metres.
        mean_delta_v: In m/s.
        is_safe: Whether it was certified and, in a seeded world, no vehicle was in a keep-out at any sample.
    """

    arrived: bool
    arrival_time: float | None
    closest_pair: float
    mean_delta_v: float
    is_safe: bool


def _fly(scenario: Path | ScenarioFile) -> Outcome:
    run = simulate(scenario)
    clearance = math.inf
    if isinstance(scenario, dict):
        shapes = scenario["world"]["keep_out"]
        clearance = least_clearance(run.states[..., POSITION], shapes, scenario["vehicle"]["radius"])
    return Outcome(
        arrived=run.summary["arrived"],
        arrival_time=run.summary["arrival_time"],
        closest_pair=run.summary["min_distance"],
        mean_delta_v=run.summary["mean_delta_v"],
        is_safe=run.certified and clearance >= 0,
    )


def _fly_public_cases() -> dict[str, Outcome]:
    outcomes = dict(zip(STRUCTURE_CASES, parallel_map(_fly, STRUCTURE_CASES.values()), strict=True))
    rows = [
        (name, outcome.arrival_time, PUBLISHED_ARRIVAL.get(name), outcome.closest_pair, outcome.mean_delta_v)
        for name, outcome in outcomes.items()
    ]
    print_table("Public cases", ("Case", "Arrival, s", "LSC-DR, s", "Closest pair, m", "Mean Δv, m/s"), rows)
    return outcomes


def _fly_seeded_worlds(quick: bool) -> dict[str, list[Outcome]]:
    few = 1 if quick else 10
    counts = {cluttered: 4 if quick else 100, forest: few, maze: few, grid: few}
    outcomes_by_kind = {}
    rows = []
    for generate, count in counts.items():
        outcomes = parallel_map(_fly, (generate(seed) for seed in range(count)))
        outcomes_by_kind[generate.__name__] = outcomes
        arrived = sum(outcome.arrived for outcome in outcomes)
        rows.append((generate.__name__, count, arrived, *spread(outcome.arrival_time for outcome in outcomes)))
    print_table("Seeded worlds: seconds to arrive", ("Kind", "Worlds", "Arrived", *SPREAD_COLUMNS), rows)
    return outcomes_by_kind


def _with_and_without_shapes(seed: int) -> tuple[ScenarioFile, ScenarioFile]:
    """Return twelve agents that cross a cube of 20 m: first among small shapes of every kind, then in empty space."""
    empty = reconfiguration(seed)
    ends = [agent[end] for agent in empty["agents"] for end in ("start", "goal")]
    for end in ends:
        end["position"] = [4 * component for component in end["position"]]
    positions = np.array([end["position"] for end in ends])
    random = np.random.default_rng(seed)
    candidates = [random_shape(random, np.full(3, 10.0), planar=False) for _ in range(2 * SHAPE_COUNT)]
    shapes = [shape for shape in candidates if distance_to_keep_out(positions, shape).min() > 0.3]
    return empty | {"world": {"keep_out": shapes[:SHAPE_COUNT]}}, empty


def _step_times_under_way(fleet: Fleet) -> list[float]:
    """Fly one sample, and return the milliseconds that it took each agent that has not arrived."""
    return [1e3 * status.step_time for status in fleet.sample().statuses.values() if not status.arrived]


def _cost_of_shapes(steps: int) -> Target:
    """The two fleets take turns, so that a change in the computer's speed strikes both."""
    among_shapes, in_empty_space = (Fleet(Formation(load_scenario(each))) for each in _with_and_without_shapes(0))
    times_without = []
    times_with = []
    for _ in range(steps):
        times_without += _step_times_under_way(in_empty_space)
        times_with += _step_times_under_way(among_shapes)
    median_without = statistics.median(times_without)
    median_with = statistics.median(times_with)
    print_table("The median step, ms", ("No shapes", f"{SHAPE_COUNT} shapes"), [(median_without, median_with)])
    return at_most(f"a step among {SHAPE_COUNT} shapes, over one among none", median_with / median_without, 1.5)


def run(quick: bool) -> list[Target]:
    """Fly the public cases, 100 cluttered worlds, and 10 each of forests, mazes and grids."""
    public = _fly_public_cases()
    seeded = _fly_seeded_worlds(quick)
    outcomes = itertools.chain(public.values(), *seeded.values())
    slowest_forest = spread(outcome.arrival_time for outcome in seeded["forest"]).most
    percent_arrived = 100 * statistics.fmean(outcome.arrived for outcome in seeded["cluttered"])
    return [
        all_of("public cases arrive", (outcome.arrived for outcome in public.values())),
        *(at_most(name, public[name].arrival_time, seconds, " s") for name, seconds in PUBLISHED_ARRIVAL.items()),
        at_most("the slowest forest", slowest_forest, PUBLISHED_ARRIVAL["forest10"], " s"),
        at_least("cluttered worlds that arrive", percent_arrived, 98, "%"),
        all_of("certified, and clear", (outcome.is_safe for outcome in outcomes)),
        _cost_of_shapes(steps=20 if quick else 100),
    ]
