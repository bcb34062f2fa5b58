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
BALL = ["controller.budget.rule=regrowing"]


def _trips(case: Case) -> tuple[Array, float]:
    """Each agent's displacement, and the acceleration that it has along an axis."""
    formation = Formation(load_scenario(case.scenario, case.settings))
    return (formation.goals - formation.starts)[:, POSITION], formation.vehicles[0].actuator.acceleration


def _random(seeds: int) -> list[Target]:
    cases = [Case(reconfiguration(seed)) for seed in range(seeds)]
    results, slowness, effort = run_campaign(cases), [], []
    under_balls = run_campaign([Case(case.scenario, BALL) for case in cases])
    for case, result in zip(cases, results, strict=True):
        if result["arrived"]:
            trips, acceleration = _trips(case)
            slowness.append(result["arrival_time"] / (2 * math.sqrt(np.abs(trips).max() / acceleration)))
            effort.append(result["mean_delta_v"] / (2 * norm(trips).mean() / result["arrival_time"]))
    closest = spread(result["min_distance"] for result in results)
    fuel, fuel_under_balls = ([result["mean_delta_v"] for result in flown] for flown in (results, under_balls))
    rows = [
        ("Closest approach, m", *closest),
        ("Arrival, s", *spread(result["arrival_time"] for result in results)),
        ("The same under `regrowing`", *spread(result["arrival_time"] for result in under_balls)),
        ("Arrival over 2√(d/a) of the longest trip", *spread(slowness)),
        ("Mean Δv, m/s", *spread(fuel)),
        ("The same under `regrowing`", *spread(fuel_under_balls)),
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
        all_of("random: arrivals", (result["arrived"] for result in results)),
        at_most("random: median arrival over 2√(d/a)", spread(slowness)[1], 1.3),
        at_most("random: Δv over that under `regrowing`", sum(fuel) / sum(fuel_under_balls), 0.75),
    ]


def _manoeuvres(names: tuple[str, ...]) -> list[Target]:
    cases, rows, targets = [Case(name) for name in names], [], []
    results, under_balls = run_campaign(cases), run_campaign([Case(name, BALL) for name in names])
    for name, case, result, ball in zip(names, cases, results, under_balls, strict=True):
        trips, acceleration = _trips(case)
        time = result["arrival_time"]
        ratio = time / (2 * math.sqrt(norm(trips).max() / acceleration)) if result["arrived"] else None
        fuel = result["mean_delta_v"]
        rows.append((name, time, ratio, result["min_distance"], fuel, ball["arrival_time"], ball["mean_delta_v"]))
        targets.append(at_most(f"{name}: arrival over 2√(d/a)", ratio, 2))
        targets.append(at_most(f"{name}: arrival, against `regrowing`", time, ball["arrival_time"], " s"))
    header = "Scenario", "Arrival, s", "Over 2√(d/a)", "Closest, m", "Mean Δv, m/s", "`regrowing`, s", "m/s"
    table("Manoeuvres, with d the longest straight line", header, rows)
    return [all_of("manoeuvres: certified", (result["outcome"] == "certified" for result in results)), *targets]


def run(quick: bool) -> list[Target]:
    """200 seeds and four manoeuvres."""
    return _random(1 if quick else 200) + _manoeuvres(MANOEUVRES[:1] if quick else MANOEUVRES)
