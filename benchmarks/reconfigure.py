"""Random 12-agent reconfigurations, and the four bundled manoeuvres, against their lower bounds.

From rest to rest over a distance d, no flight is faster than 2√(d/a), and one that takes T needs a Δv of 2d/T. Thrust
is limited along each axis, so a random trip's d in the first is its longest component. Both neglect the orbit's pull.
"""

import math

import numpy as np

from benchmarks.fleets import MIN_DISTANCE, SPREAD, reconfiguration, spread
from benchmarks.table import Target, all_of, at_least, at_most, table
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.campaign import Case, run_campaign

MANOEUVRES = ("translate3", "swap6", "swap12", "tight4")


def _trips(case: Case) -> tuple[Array, float]:
    """Each agent's displacement, and the acceleration that it has along an axis."""
    formation = Formation(load_scenario(case.scenario, case.settings))
    return (formation.goals - formation.starts)[:, POSITION], float(formation.vehicles[0].max_input[:3].max())


def _random(seeds: int) -> list[Target]:
    cases = [Case(reconfiguration(seed)) for seed in range(seeds)]
    results, slowness, effort = run_campaign(cases), [], []
    for case, result in zip(cases, results, strict=True):
        if result["arrived"]:
            trips, acceleration = _trips(case)
            slowness.append(result["arrival_time"] / (2 * math.sqrt(np.abs(trips).max() / acceleration)))
            effort.append(result["mean_delta_v"] / (2 * norm(trips).mean() / result["arrival_time"]))
    closest = spread(result["min_distance"] for result in results)
    rows = [
        ("Closest approach, m", *closest),
        ("Arrival, s", *spread(result["arrival_time"] for result in results)),
        ("Arrival over 2√(d/a) of the longest trip", *spread(slowness)),
        ("Mean Δv, m/s", *spread(result["mean_delta_v"] for result in results)),
        ("Mean Δv over 2d/T", *spread(effort)),
    ]
    table(f"{seeds} random reconfigurations of 12 agents in a 5 m cube", ("Figure", *SPREAD), rows)
    if short := [
        (seed, result["outcome"], result["arrived"], result["reason"])
        for seed, result in enumerate(results)
        if result["outcome"] != "certified" or not result["arrived"]
    ]:
        table("Runs that fell short", ("Seed", "Outcome", "Arrived", "Reason"), short)
    return [
        all_of("random: certified at every step", (result["outcome"] == "certified" for result in results)),
        at_least("random: closest approach", closest[0], MIN_DISTANCE, " m"),
        at_least("random: arrivals", 100 * len(slowness) / seeds, 99, "%"),
    ]


def _manoeuvres(names: tuple[str, ...]) -> list[Target]:
    cases, rows, targets = [Case(name) for name in names], [], []
    results = run_campaign(cases)
    for name, case, result in zip(names, cases, results, strict=True):
        trips, acceleration = _trips(case)
        bound = 2 * math.sqrt(norm(trips).max() / acceleration)
        ratio = result["arrival_time"] / bound if result["arrived"] else None
        rows.append((name, result["arrival_time"], bound, ratio, result["min_distance"], result["mean_delta_v"]))
        targets.append(at_most(f"{name}: arrival over 2√(d/a)", ratio, 2))
    header = "Scenario", "Arrival, s", "2√(d/a), s", "Ratio", "Closest approach, m", "Mean Δv, m/s"
    table("Manoeuvres, with d the longest straight line", header, rows)
    return [all_of("manoeuvres: certified", (result["outcome"] == "certified" for result in results)), *targets]


def run(quick: bool) -> list[Target]:
    """200 seeds and four manoeuvres."""
    return _random(1 if quick else 200) + _manoeuvres(MANOEUVRES[:1] if quick else MANOEUVRES)
