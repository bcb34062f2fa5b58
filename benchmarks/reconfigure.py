"""The time and fuel of random reconfigurations and of the bundled manoeuvres, against their lower bounds.

From rest to rest over a distance d, no flight is faster than 2√(d/a), and one that takes T needs a Δv of 2d/T. Thrust
is limited along each axis, so a random trip's d in the first is its longest component. Both neglect the orbit's pull.
Each scenario is also flown with one ball as its budget, which is the rule `regrowing`.
"""

import math
from collections.abc import Sequence

import numpy as np

from benchmarks.tools.tables import SPREAD_COLUMNS, print_table, spread
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.campaign import Case, run_campaign
from trials.references.distances import length
from trials.scenarios.files import ScenarioFile
from trials.scenarios.fleets import MIN_DISTANCE, reconfiguration

MANOEUVRES = ("translate3", "swap6", "swap12", "tight4")
BALL_BUDGET = ("controller.budget.rule=regrowing",)


def _displacements_and_thrust(scenario: str | ScenarioFile) -> tuple[Array, float]:
    """Return each agent's displacement, (N, 3) in metres, and the most acceleration along an axis, in m/s²."""
    formation = Formation(load_scenario(scenario))
    displacements = (formation.goals - formation.starts)[:, POSITION]
    return displacements, formation.vehicles[0].actuator.guaranteed_acceleration


def _least_time(distance: float, acceleration: float) -> float:
    return 2 * math.sqrt(distance / acceleration)


def _random_reconfigurations(count: int) -> list[Target]:
    scenarios = [reconfiguration(seed) for seed in range(count)]
    results = run_campaign(Case(scenario) for scenario in scenarios)
    ball_results = run_campaign(Case(scenario, BALL_BUDGET) for scenario in scenarios)

    time_ratios = []
    fuel_ratios = []
    shortfalls = []
    for seed, result in enumerate(results):
        if result["outcome"] != "certified" or not result["arrived"]:
            shortfalls.append((seed, result["outcome"], result["arrived"], result["reason"]))
        if result["arrived"]:
            displacements, acceleration = _displacements_and_thrust(scenarios[seed])
            time_ratios.append(result["arrival_time"] / _least_time(np.abs(displacements).max(), acceleration))
            least_delta_v = 2 * length(displacements).mean() / result["arrival_time"]
            fuel_ratios.append(result["mean_delta_v"] / least_delta_v)

    closest = spread(result["min_distance"] for result in results)
    fuel = [result["mean_delta_v"] for result in results]
    ball_fuel = [result["mean_delta_v"] for result in ball_results]
    rows = [
        ("Closest approach, m", *closest),
        ("Arrival, s", *spread(result["arrival_time"] for result in results)),
        ("The same under `regrowing`", *spread(result["arrival_time"] for result in ball_results)),
        ("Arrival over 2√(d/a) of the longest trip", *spread(time_ratios)),
        ("Mean Δv, m/s", *spread(fuel)),
        ("The same under `regrowing`", *spread(ball_fuel)),
        ("Mean Δv over 2d/T", *spread(fuel_ratios)),
    ]
    print_table(f"{count} random reconfigurations of 12 agents in a 5 m cube", ("Figure", *SPREAD_COLUMNS), rows)
    if shortfalls:
        print_table("Runs that fell short", ("Seed", "Outcome", "Arrived", "Reason"), shortfalls)
    return [
        all_of("random: certified at every step", (result["outcome"] == "certified" for result in results)),
        at_least("random: closest approach", closest.least, MIN_DISTANCE, " m"),
        all_of("random: arrivals", (result["arrived"] for result in results)),
        at_most("random: median arrival over 2√(d/a)", spread(time_ratios).median, 1.3),
        at_most("random: Δv over that under `regrowing`", sum(fuel) / sum(ball_fuel), 0.75),
    ]


def _manoeuvres(names: Sequence[str]) -> list[Target]:
    results = run_campaign(Case(name) for name in names)
    ball_results = run_campaign(Case(name, BALL_BUDGET) for name in names)
    rows = []
    targets = [all_of("manoeuvres: certified", (result["outcome"] == "certified" for result in results))]
    for name, result, ball in zip(names, results, ball_results, strict=True):
        displacements, acceleration = _displacements_and_thrust(name)
        time = result["arrival_time"]
        ratio = time / _least_time(length(displacements).max(), acceleration) if result["arrived"] else None
        fuel = result["mean_delta_v"]
        rows.append((name, time, ratio, result["min_distance"], fuel, ball["arrival_time"], ball["mean_delta_v"]))
        targets.append(at_most(f"{name}: arrival over 2√(d/a)", ratio, 2))
        targets.append(at_most(f"{name}: arrival, against `regrowing`", time, ball["arrival_time"], " s"))
    header = ("Scenario", "Arrival, s", "Over 2√(d/a)", "Closest, m", "Mean Δv, m/s", "`regrowing`, s", "m/s")
    print_table("Manoeuvres, with d the longest straight line", header, rows)
    return targets


def run(quick: bool) -> list[Target]:
    """Fly 200 seeds and four manoeuvres."""
    if quick:
        return _random_reconfigurations(1) + _manoeuvres(MANOEUVRES[:1])
    return _random_reconfigurations(200) + _manoeuvres(MANOEUVRES)
