"""swap6 on the continuous plant, with measurement noise, a disturbance and a mass error."""

from benchmarks.fleets import SPREAD, spread
from benchmarks.table import Target, all_of, at_least, table
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.campaign import Case, run_campaign

SETTINGS = (
    "steps=null",
    "plant.model=continuous",
    "plant.noise={position: 0.001, attitude: 0.002, acceleration: 0.01}",
    "plant.mass_error=0.1",
)
FIGURES = {
    "arrival_time": "Arrival, s",
    "min_distance": "True closest approach, m",
    "max_tracking_error": "Largest tracking error, m",
    "mean_delta_v": "Mean Δv, m/s",
}


def run(quick: bool) -> list[Target]:
    """50 seeds."""
    scenario = load_scenario("swap6", SETTINGS)
    results = run_campaign(Case("swap6", (*SETTINGS, f"seed={seed}")) for seed in range(1 if quick else 50))
    spreads = {name: spread(result[name] for result in results) for name in FIGURES}
    table(
        f"{len(results)} seeds of swap6 with noise of 1 mm, 2 mrad and 0.01 m/s², and a mass error of 10%; "
        f"the derived tracking bound is {scenario.controller.tracking_bound:.3g} m",
        ("Figure", *SPREAD),
        [(FIGURES[name], *values) for name, values in spreads.items()],
    )
    if short := [(seed, result["reason"]) for seed, result in enumerate(results) if result["reason"]]:
        table("Runs that fell short", ("Seed", "Reason"), short)
    return [
        all_of("certified at every step", (result["outcome"] == "certified" for result in results)),
        all_of("arrived", (result["arrived"] for result in results)),
        at_least("true closest approach", spreads["min_distance"][0], scenario.coupling.min_distance, " m"),
    ]
