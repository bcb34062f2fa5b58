"""Growth with the fleet and with the horizon. `endurance` has the growth with steps."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.fleets import reconfiguration
from benchmarks.footprint import record_and_audit
from benchmarks.step import tap_packets
from benchmarks.table import Target, all_of, at_most, table
from budget_dmpc_ros.certificate.frame import Frame
from budget_dmpc_ros.certificate.packets import Release
from budget_dmpc_ros.protocol.codec import encode
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

TRIP = 2.0  # m
MOVING = 30  # samples; no trip of that length ends sooner
STEP, SENT, RECEIVED, RELEASES = "Step, ms", "Sent, B", "Received from neighbours, B", "Received from sync, B"


def _sampled(scenario: dict[str, Any], steps: int) -> list[dict[str, float]]:
    """Each agent's time, neighbours and bytes of CDR in each sample. A packet that many hear is sent once."""
    fleet, samples = Fleet(Formation(load_scenario(scenario, [f"steps={steps}"]))), []
    boxes = [([], []) for _ in fleet.agents]
    for agent, box in zip(fleet.agents, boxes, strict=True):
        tap_packets(agent, *box)

    def watch(frame: Frame, _: object) -> None:
        for agent, status in frame.statuses.items():
            sent, received = boxes[agent]
            samples.append(
                {
                    STEP: 1e3 * status.step_time,
                    "Neighbours": len(status.neighbours),
                    SENT: sum(len(encode(packet)) for packet in sent),
                    RECEIVED: sum(len(encode(packet)) for packet in received if not isinstance(packet, Release)),
                    RELEASES: sum(len(encode(packet)) for packet in received if isinstance(packet, Release)),
                }
            )
            sent.clear()
            received.clear()

    fly(fleet, watcher=watch)
    return samples


def _fleet_size(small: int, large: int, steps: int) -> list[Target]:
    """Small fleets of as many agents in all, half of them flown before the large one and half after."""
    samples, count = {small: [], large: []}, large // small
    for seed, size in enumerate([small] * (count // 2) + [large] + [small] * (count - count // 2)):
        samples[size] += _sampled(reconfiguration(seed, size, TRIP), steps)
    figures = {}
    for size, own in samples.items():
        mean = {name: float(np.mean([sample[name] for sample in own])) for name in own[0]}
        mean["Sent, and received from neighbours, B"] = traffic = mean[SENT] + mean[RECEIVED]
        mean["All traffic, B"] = traffic + mean[RELEASES]
        figures[size] = mean | {"From sync, % of all": 100 * mean[RELEASES] / (traffic + mean[RELEASES])}
    ratios = {name: figures[large][name] / value if value else None for name, value in figures[small].items()}
    table(
        f"Means for one agent and sample, over the first {steps} samples of {TRIP:g} m trips at equal density. "
        "The sync node's releases list the whole fleet, and are the only all-to-all traffic",
        ("Figure", f"{small} agents", f"{large} agents", "Ratio"),
        [(name, figures[small][name], figures[large][name], ratio) for name, ratio in ratios.items()],
    )
    return [
        at_most(f"step, {large} agents over {small}", ratios[STEP], 1.5),
        at_most(f"all traffic, {large} agents over {small}", ratios["All traffic, B"], 1.5),
    ]


def _large_run(size: int) -> list[Target]:
    with tempfile.TemporaryDirectory() as scratch:
        flown, audited = record_and_audit(Path(scratch), reconfiguration(0, size, TRIP))
    summary = flown.summary
    table(
        f"{size} agents in one process, recorded: {summary['steps']} steps, closest {summary['min_distance']:.3g} m",
        ("Job", "Processor time, s", "Peak memory, MB"),
        [("Run", *flown[:2]), ("Audit", *audited[:2])],
    )
    return [
        all_of(f"{size} agents: certified, arrived, audit passed", (flown.sound, summary["arrived"], audited.sound)),
        at_most(f"{size} agents: peak memory", flown.peak, 1000, " MB"),
        at_most(f"{size} agents: the audit's time over the run's", audited.seconds / flown.seconds, 1),
    ]


def _horizon(horizons: tuple[int, ...], steps: int) -> None:
    rows = []
    for horizon in horizons:
        formation, statuses = Formation(load_scenario("swap6", [f"steps={steps}", f"controller.horizon={horizon}"])), []
        fly(Fleet(formation), watcher=lambda frame, _, statuses=statuses: statuses.extend(frame.statuses.values()))
        times = [(status.solve_time, status.step_time) for status in statuses]
        rows.append((horizon, *(1e3 * np.median(times, axis=0)).tolist()))
    logs = np.log(rows)
    power = ((logs[-1, 1:] - logs[-2, 1:]) / (logs[-1, 0] - logs[-2, 0])).tolist()
    table(
        f"The first {steps} samples of swap6, by horizon",
        ("Horizon", "Median solve, ms", "Median step, ms"),
        [*rows, ("Exponent, between the last two", *power)],
    )


def run(quick: bool) -> list[Target]:
    """20 agents against 200, and horizons from 8 to 64."""
    targets = _fleet_size(10, 20, 2) + _large_run(3) if quick else _fleet_size(20, 200, MOVING) + _large_run(200)
    _horizon(*(((8, 16), 2) if quick else ((8, 16, 32, 64), 50)))
    return targets
