"""swap6 under packet loss: how much later it arrives at 20%, and whether it stays put once every packet is lost."""

import numpy as np

from benchmarks.tools.tables import SPREAD_COLUMNS, print_table, spread
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.campaign import Case, Result, run_campaign
from trials.references.distances import length

STOPPED_SPEED = 1e-6  # m/s
BLACKOUT_SHARE = 0.35  # of the loss-free arrival time; the agents are then fast, and closing on each other


def _slowdown(lossy: list[Result], loss_free_arrival: float) -> Target:
    ratios = spread(result["arrival_time"] / loss_free_arrival for result in lossy if result["arrived"])
    rows = [
        ("Arrival, s", *spread(result["arrival_time"] for result in lossy)),
        (f"Arrival over the loss-free {loss_free_arrival:.1f} s", *ratios),
        ("Closest approach, m", *spread(result["min_distance"] for result in lossy)),
    ]
    print_table(f"{len(lossy)} seeds of swap6 at 20% loss", ("Figure", *SPREAD_COLUMNS), rows)
    return at_most("20% loss: slowest arrival over the loss-free one", ratios.most, 2.5)


def _blackout(time: float, wanted_samples_at_rest: int) -> list[Target]:
    """Lose every packet from that `time` on. The fleet gets two horizons in which to stop."""
    overrides = ["faults.packet_loss=1", f"faults.after={time}"]
    formation = Formation(load_scenario("swap6", overrides))
    blackout_step = formation.timetable.step_at(time)
    steps = blackout_step + 2 * formation.problem.horizon + wanted_samples_at_rest
    run = simulate(load_scenario("swap6", [*overrides, f"steps={steps}"]))
    states = run.states[blackout_step:]
    top_speeds = length(states[..., VELOCITY]).max(axis=1)

    time_to_stop = None
    drift = None
    samples_at_rest = 0
    if top_speeds.min() < STOPPED_SPEED:
        stop = int(np.argmax(top_speeds < STOPPED_SPEED))
        time_to_stop = stop * formation.sample_time
        drift = float(length(states[stop:, :, POSITION] - states[stop, :, POSITION]).max())
        samples_at_rest = len(states) - 1 - stop
    print_table(
        f"swap6 with every packet lost from {time:.1f} s on",
        ("Speed at the cut, m/s", "All at rest after, s", "Samples since", "Drift since, m", "Closest approach, m"),
        [(top_speeds[0], time_to_stop, samples_at_rest, drift, run.summary["min_distance"])],
    )
    return [
        all_of("100% loss: certified at every step", [run.certified]),
        at_least("100% loss: samples since all stopped", samples_at_rest, wanted_samples_at_rest),
        at_most("100% loss: drift once stopped", drift, formation.problem.tolerance, " m"),
    ]


def run(quick: bool) -> list[Target]:
    """Fly ten seeds at 20% loss, and 10,000 samples after a blackout."""
    cases = [Case("swap6", ["steps=null"])]
    for seed in range(1 if quick else 10):
        cases.append(Case("swap6", ["steps=null", "faults.packet_loss=0.2", f"seed={seed}"]))
    results = run_campaign(cases)
    succeeded = [result["outcome"] == "certified" and result["arrived"] for result in results]
    targets = [all_of("0% and 20% loss: arrived, certified at every step", succeeded)]

    loss_free, *lossy = results
    if loss_free["arrived"]:
        targets.append(_slowdown(lossy, loss_free["arrival_time"]))
        targets += _blackout(BLACKOUT_SHARE * loss_free["arrival_time"], 30 if quick else 10_000)
    return targets
