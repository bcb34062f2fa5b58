"""Whether swap6 stays certified and apart on the continuous plant, with noise, a disturbance and a mass error."""

from benchmarks.tools.tables import SPREAD_COLUMNS, print_table, spread
from benchmarks.tools.targets import Target, all_of, at_least
from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.simulation.campaign import Case, run_campaign

OVERRIDES = (
    "steps=null",
    "plant.model=continuous",
    "plant.noise={position: 0.001, attitude: 0.002, acceleration: 0.01}",
    "plant.mass_error=0.1",
)
FIGURES = {  # the columns of a campaign, with their labels
    "arrival_time": "Arrival, s",
    "min_distance": "True closest approach, m",
    "max_tracking_error": "Largest tracking error, m",
    "mean_delta_v": "Mean Δv, m/s",
}


def run(quick: bool) -> list[Target]:
    """Fly 50 seeds."""
    scenario = load_scenario("swap6", OVERRIDES)
    results = run_campaign(Case("swap6", (*OVERRIDES, f"seed={seed}")) for seed in range(1 if quick else 50))
    spreads = {figure: spread(result[figure] for result in results) for figure in FIGURES}
    print_table(
        f"{len(results)} seeds of swap6 with noise of 1 mm, 2 mrad and 0.01 m/s², and a mass error of 10%; "
        f"the derived tracking bound is {scenario.controller.tracking_bound:.3g} m",
        ("Figure", *SPREAD_COLUMNS),
        [(label, *spreads[figure]) for figure, label in FIGURES.items()],
    )
    shortfalls = [(seed, result["reason"]) for seed, result in enumerate(results) if result["reason"]]
    if shortfalls:
        print_table("Runs that fell short", ("Seed", "Reason"), shortfalls)
    return [
        all_of("certified at every step", (result["outcome"] == "certified" for result in results)),
        all_of("arrived", (result["arrived"] for result in results)),
        at_least("true closest approach", spreads["min_distance"].least, scenario.coupling.min_distance, " m"),
    ]
