"""Seeded phases under network faults, and how closely a streamed pose is followed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_most
from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

SAMPLE_TIME = 0.1  # s
COMMON = {
    "vehicle": {"max_acceleration": 0.1685},
    "world": {"mean_motion": 0},
    "coupling": {"min_distance": 0.5},
    "controller": {"sample_time": SAMPLE_TIME},
}
MISSIONS = 30
PHASES = 3
FAULTS = ("loss", "loss and a dead sync node", "a restart and a dead sync node", "a death", "latency")
GRID = [[x, y, 0.0] for x in (-0.9, 0.0, 0.9) for y in (-0.9, 0.0, 0.9)]  # m, the starts and the slots

STREAM_SECONDS = 20
CATCH_UP_SECONDS = 3
PATHS: dict[str, Callable[[float], list[float]]] = {  # each at 0.1 m/s
    "line": lambda time: [0.1 * time, 0.0, 0.0],
    "circle of 1 m": lambda time: [math.sin(0.1 * time), 1 - math.cos(0.1 * time), 0.0],
}
DISTURBANCES = {"none": (0.0, 0.0), "1 mm, 20 ms": (1e-3, 0.02), "3 mm, 20 ms": (3e-3, 0.02)}  # noise, and jitter


def _flight(
    source: dict[str, Any], each: Callable[[Fleet, int], None] | None = None
) -> tuple[dict[str, Any], list[StepRecord]]:
    """Return the summary and the records of a flight. `each` is called after every step."""
    fleet = Fleet(Formation(load_scenario(COMMON | source)))
    records = []

    def watch(record: StepRecord, _: object) -> None:
        records.append(record)
        if each:
            each(fleet, record.step)

    return fly(fleet, None, watch), records


def _fly_mission(seed: int) -> tuple[str, bool, int]:
    """Return a mission's fault, whether the living end at different slots, and the spread of a phase's beginning."""
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 6))
    layouts = [random.permutation(GRID)[: size + 1].tolist() for _ in range(PHASES + 1)]
    victim = int(random.integers(2))  # the first agent directs
    crash = {"node": f"sc{victim}", "time": random.uniform(0, 8)}
    dead_sync = {"node": "sync", "time": random.uniform(0, 8)}
    fault = FAULTS[seed % len(FAULTS)]
    faults = {
        "loss": {"packet_loss": 0.2},
        "loss and a dead sync node": {"packet_loss": 0.2, "crashes": [dead_sync]},
        "a restart and a dead sync node": {"crashes": [dead_sync, crash | {"duration": random.uniform(0.2, 3)}]},
        "a death": {"crashes": [crash]},
        "latency": {"latency": 1.5 * SAMPLE_TIME},
    }[fault]
    agents = [{"name": f"sc{agent}", "start": {"position": layouts[0][agent]}} for agent in range(size)]
    phases = [{"slots": [{"position": slot} for slot in layout], "wait": 0.5} for layout in layouts[1:]]
    summary, records = _flight({"agents": agents, "phases": phases, "faults": faults, "seed": seed})

    living = [agent for agent in range(size) if fault != "a death" or agent != victim]
    distances = np.linalg.norm(records[-1].states[living, None, :3] - np.array(layouts[-1]), axis=-1)
    is_complete = all(summary["agents"][f"sc{agent}"]["arrived"] for agent in living)
    is_complete &= distances.min(axis=1).max() < 0.02 and len(set(distances.argmin(axis=1))) == len(living)

    beginnings: dict[int, dict[int, int]] = {}  # by the number of phases left, and then by agent
    for record in records:
        for agent, status in record.statuses.items():
            if agent != victim or fault not in ("a death", "a restart and a dead sync node"):
                beginnings.setdefault(status.phases_left, {}).setdefault(agent, record.step)
    return fault, bool(is_complete), max(max(steps.values()) - min(steps.values()) for steps in beginnings.values())


def _fly_stream(case: tuple[str, str]) -> tuple[float, float]:
    """Return the largest error once caught up, in m, and the Δv over that of the same path given whole."""
    path = PATHS[case[0]]
    noise, jitter = DISTURBANCES[case[1]]
    random = np.random.default_rng(0)
    times = (SAMPLE_TIME * np.arange(round(STREAM_SECONDS / SAMPLE_TIME) + 1)).tolist()

    def source(goal: dict[str, Any]) -> dict[str, Any]:
        return {"agents": [{"name": "sc0", "start": {"position": path(0.0)}, "goal": goal}]}

    def stream(fleet: Fleet, step: int) -> None:
        agent = fleet.agents[0]
        if agent and step < len(times):
            pose = np.r_[path(times[step]) + random.normal(0, noise, 3), 0, 0, 0, 1]
            agent.request_pose(pose, None, times[step] + random.uniform(0, jitter))

    whole, _ = _flight(source({"trajectory": [{"time": time, "position": path(time)} for time in times]}))
    streamed, records = _flight(source({"position": path(0.0)}), stream)
    errors = [math.dist(record.states[0, :3], path(time)) for record, time in zip(records, times, strict=False)]
    return max(errors[round(CATCH_UP_SECONDS / SAMPLE_TIME) :]), streamed["mean_delta_v"] / whole["mean_delta_v"]


def run(quick: bool) -> list[Target]:
    """Fly missions of three phases with three to five agents, and unstamped streams of poses at 10 Hz."""
    missions = parallel_map(_fly_mission, range(1 if quick else MISSIONS))
    rows = []
    for fault in dict.fromkeys(fault for fault, _, _ in missions):
        complete, spreads = zip(*(mission[1:] for mission in missions if mission[0] == fault), strict=True)
        rows.append((fault, len(complete), sum(complete), max(spreads)))
    print_table("Phases", ("Fault", "Missions", "Complete", "Spread of a beginning, samples"), rows)

    cases = [(path, disturbance) for path in PATHS for disturbance in DISTURBANCES][: 1 if quick else None]
    streams = parallel_map(_fly_stream, cases)
    stream_rows = [(*case, 1e3 * error, ratio) for case, (error, ratio) in zip(cases, streams, strict=True)]
    print_table("Streamed poses", ("Path", "Noise, jitter", "Error, mm", "Δv over the whole path's"), stream_rows)
    return [
        all_of("missions complete", [is_complete for _, is_complete, _ in missions]),
        at_most("error of a stream, m", max(error for error, _ in streams), 0.02),
        at_most("Δv of a stream, over the whole path's", max(ratio for _, ratio in streams), 2.0),
    ]
