"""Growth with the fleet and with the horizon. `endurance` has the growth with steps."""

import dataclasses
import functools
import gc
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.step import tap_packets
from benchmarks.tools.footprint import measure_audit, measure_run
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_most
from budget_dmpc_ros.certificate.packets import SYNC, Release
from budget_dmpc_ros.protocol.codec import encode_envelope
from budget_dmpc_ros.protocol.outbox import Outbox
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import RUN_ID, Fleet
from budget_dmpc_ros.simulation.run import fly
from budget_dmpc_ros.simulation.transport import InProcessTransport
from trials.scenarios.fleets import reconfiguration

TRIP = 2.0  # m
MOVING = 30  # samples; no trip of that length ends sooner
STEP, TRAFFIC = "Step, ms", "Traffic, B"
NEIGHBOURS, ROSTER, REST = "To and from neighbours, B", "Releases, B", "The rest, B"
TURN = 3  # samples


class _Metered:
    """A flight whose packets also go through each agent's `Outbox`, as over ROS, so that their bytes can be counted."""

    def __init__(self, scenario: dict[str, Any]) -> None:
        self.fleet = Fleet(formation := Formation(load_scenario(scenario)))
        transport = InProcessTransport()
        for name in (*formation.names, SYNC, RECORDER):
            transport.subscribe(name, functools.partial(self._count, name))
        screen = formation.screen(RUN_ID)
        self._outboxes = [Outbox(transport, formation.terms, screen, agent) for agent in range(formation.size)]
        self._boxes = [([], []) for _ in self._outboxes]
        for agent, box in zip(self.fleet.agents, self._boxes, strict=True):
            tap_packets(agent, *box)
        self.totals = np.zeros(formation.size, [(name, float) for name in (STEP, NEIGHBOURS, ROSTER, REST)])

    def _count(self, receiver: str, envelope: Envelope) -> None:
        index = self.fleet.formation.index
        sender = index[envelope.packets[0].sender]
        size = len(encode_envelope(envelope))
        if receiver in index:
            self.totals[NEIGHBOURS][[sender, index[receiver]]] += size
        else:
            self.totals[REST][sender] += size

    def sample(self) -> None:
        for agent, status in self.fleet.sample().statuses.items():
            sent, received = self._boxes[agent]
            self.totals[STEP][agent] += 1e3 * status.step_time
            for packet in (*sent, status):
                self._outboxes[agent].send(packet, self.fleet.agents[agent].listening, may_imply=True)
            for release in (packet for packet in received if isinstance(packet, Release)):
                implying = dataclasses.replace(release, implied=np.packbits(np.ones(len(self.totals), bool)))
                self.totals[ROSTER][agent] += len(encode_envelope(Envelope((implying,))))
            sent.clear()
            received.clear()


def _fleet_size(small: int, large: int, steps: int) -> list[Target]:
    """Small fleets of as many agents in all take turns with the large one."""
    fleets = {size: [_Metered(reconfiguration(n, size, TRIP)) for n in range(large // size)] for size in (small, large)}
    with threadpool_limits(1):
        gc.freeze()  # or the agents of all fleets would pay for looking through each other
        for begun in range(0, steps, TURN):
            for flight in (*fleets[small], *fleets[large]):
                for _ in range(begun, min(begun + TURN, steps)):
                    flight.sample()
        gc.unfreeze()
    figures = {}
    for size, flights in fleets.items():
        totals = np.concatenate([flight.totals for flight in flights])
        mean = {name: float(totals[name].mean()) / steps for name in totals.dtype.names}
        figures[size] = mean | {TRAFFIC: mean[NEIGHBOURS] + mean[ROSTER] + mean[REST]}
    ratios = {name: figures[large][name] / value if value else None for name, value in figures[small].items()}
    print_table(
        f"Means for one agent and sample, over the first {steps} samples of {TRIP:g} m trips at equal density. "
        "The rest is its arrivals and its record",
        ("Figure", f"{small} agents", f"{large} agents", "Ratio"),
        [(name, figures[small][name], figures[large][name], ratio) for name, ratio in ratios.items()],
    )
    return [at_most(f"{name}: {large} agents over {small}", ratios[name], 1.3) for name in (STEP, TRAFFIC)]


def _large_runs(sizes: tuple[int, int, int], turns: int) -> list[Target]:
    """What each further agent costs must not rise with the fleet. The first size gives what is spent on none."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = {size: Path(scratch, str(size)) for size in sizes}
        runs = [
            (measure_run(folder, reconfiguration(0, size, TRIP)), measure_audit(folder))
            for size, folder in folders.items()
        ]
        times = np.mean([[measure_audit(folder).seconds for folder in folders.values()] for _ in range(turns)], axis=0)
    rows = [
        (size, flown.summary["steps"], flown.seconds, flown.peak_mb, seconds, audited.peak_mb)
        for size, (flown, audited), seconds in zip(sizes, runs, times, strict=True)
    ]
    print_table("In one process, recorded", ("Agents", "Steps", "Run, s", "Run, MB", "Audit, s", "Audit, MB"), rows)
    few, some, many = np.array(rows)
    memory = (many[3] - few[3]) / (many[0] - few[0]) / ((some[3] - few[3]) / (some[0] - few[0]))
    audit = many[4] / many[0] / many[1] / (some[4] / some[0] / some[1])
    sound = [flown.summary["certified"] and flown.summary["arrived"] and audited.passed for flown, audited in runs]
    return [
        all_of("certified, arrived, audit passed", sound),
        at_most(f"memory for each further agent, {sizes[2]} agents over {sizes[1]}", float(memory), 1.3),
        at_most(f"the audit's time for each agent and step, {sizes[2]} agents over {sizes[1]}", float(audit), 1.3),
        at_most(f"{sizes[2]} agents: the audit's time over the run's", float(many[4] / many[2]), 1),
    ]


def _horizon(horizons: tuple[int, ...], steps: int) -> None:
    rows = []
    for horizon in horizons:
        formation, statuses = Formation(load_scenario("swap6", [f"steps={steps}", f"controller.horizon={horizon}"])), []
        fly(Fleet(formation), watcher=lambda frame, _, statuses=statuses: statuses.extend(frame.statuses.values()))
        times = [(status.solve_time, status.step_time) for status in statuses if status.solve_time]
        rows.append((horizon, *(1e3 * np.median(times, axis=0)).tolist()))
    logs = np.log(rows)
    power = ((logs[-1, 1:] - logs[-2, 1:]) / (logs[-1, 0] - logs[-2, 0])).tolist()
    print_table(
        f"The first {steps} samples of swap6, by horizon",
        ("Horizon", "Median solve, ms", "Median step, ms"),
        [*rows, ("Exponent, between the last two", *power)],
    )


def run(quick: bool) -> list[Target]:
    """20 agents against 1,000, and horizons from 8 to 64."""
    targets = _fleet_size(10, 30, 2) if quick else _fleet_size(20, 1000, MOVING)
    targets += _large_runs(*(((2, 4, 8), 1) if quick else ((20, 250, 1000), 5)))
    _horizon(*(((8, 16), 2) if quick else ((8, 16, 32, 64), 50)))
    return targets
