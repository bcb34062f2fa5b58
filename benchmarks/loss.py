"""swap6 under packet loss: how much later it arrives at 20%, and whether it stays put once every packet is lost."""

import numpy as np

from benchmarks.fleets import SPREAD, spread
from benchmarks.table import Target, all_of, at_least, at_most, table
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.campaign import Case, run_campaign
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

STOPPED = 1e-6  # m/s
CUT = 0.35  # of the loss-free arrival time, when the agents are fast and closing on each other


def _blackout(after: float, samples: int) -> list[Target]:
    settings = ["faults.packet_loss=1", f"faults.after={after}"]
    plain = Formation(load_scenario("swap6", settings))
    cut = plain.timetable.step_at(after)
    formation = Formation(load_scenario("swap6", [*settings, f"steps={cut + 2 * plain.terms.horizon + samples}"]))
    frames = []
    summary = fly(Fleet(formation), watcher=lambda frame, _: frames.append(frame.states))
    states = np.array(frames[cut:])
    speeds = norm(states[..., VELOCITY]).max(axis=1)
    stop = int(np.argmax(speeds < STOPPED)) if speeds.min() < STOPPED else None
    drift = None if stop is None else float(norm(states[stop:, :, POSITION] - states[stop, :, POSITION]).max())
    resting = 0 if stop is None else len(states) - 1 - stop
    table(
        f"swap6 with every packet lost from {after:.1f} s on",
        ("Speed at the cut, m/s", "All at rest after, s", "Samples since", "Drift since, m", "Closest approach, m"),
        [(speeds[0], stop and stop * formation.sample_time, resting, drift, summary["min_distance"])],
    )
    return [
        all_of("100% loss: certified at every step", [summary["certified"]]),
        at_least("100% loss: samples since all stopped", resting, samples),
        at_most("100% loss: drift once stopped", drift, formation.terms.tolerance, " m"),
    ]


def run(quick: bool) -> list[Target]:
    """Ten seeds at 20%, and 10,000 samples at rest."""
    lossy = [("faults.packet_loss=0.2", f"seed={seed}") for seed in range(1 if quick else 10)]
    clean, *results = run_campaign(Case("swap6", ("steps=null", *settings)) for settings in [(), *lossy])
    targets = [
        all_of(
            "0% and 20% loss: arrived, certified at every step",
            (result["outcome"] == "certified" and result["arrived"] for result in (clean, *results)),
        )
    ]
    if not clean["arrived"]:
        return targets
    ratios = spread(result["arrival_time"] / clean["arrival_time"] for result in results if result["arrived"])
    rows = [
        ("Arrival, s", *spread(result["arrival_time"] for result in results)),
        (f"Arrival over the loss-free {clean['arrival_time']:.1f} s", *ratios),
        ("Closest approach, m", *spread(result["min_distance"] for result in results)),
    ]
    table(f"{len(results)} seeds of swap6 at 20% loss", ("Figure", *SPREAD), rows)
    targets.append(at_most("20% loss: slowest arrival over the loss-free one", ratios[-1], 2.5))
    return targets + _blackout(CUT * clean["arrival_time"], 30 if quick else 10_000)
