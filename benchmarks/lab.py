"""The faults of real labs, rehearsed on two air-bearing vehicles that swap across 2 m."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.table import Target, all_of, table
from budget_dmpc_ros.api import simulate
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.scenario.loading import load_scenario

LAB = {
    "vehicle": {
        "mass": 17.8,
        "inertia": [0.315, 0.315, 0.315],
        "max_acceleration": 0.1685,
        "max_torque": 0.72,
        "max_angular_rate": 0.5,
        "thrust_frame": "body",
        "planar": True,
    },
    "world": {"mean_motion": 0.0, "box": [1.7, 1.7, 1.0]},
    "coupling": {"min_distance": 0.6},
    "controller": {"sample_time": 0.4},
    "plant": {
        "model": "continuous",
        "source": "pose",
        "sensor_rate": 100,
        "mass_error": 0.1,
        "noise": {"position": 0.0005, "attitude": 0.001},
    },
    "agents": [
        {
            "name": "a",
            "start": {"position": [-1, 0, 0]},
            "goal": {"position": [1, 0, 0], "orientation_rpy_deg": [0, 0, 60]},
        },
        {"name": "b", "start": {"position": [1, 0, 0]}, "goal": {"position": [-1, 0, 0]}},
    ],
}
PARKED, STOPPED, SLOW = 0.005, 0.02, 0.25  # m from the goal, m/s, and m/s


class Fault(NamedTuple):
    """It is flown for `seconds`, and an alarm of agent a must have the `words` by the time `named_by`."""

    settings: tuple[str, ...]
    words: str
    named_by: float
    seconds: float
    wanted: tuple[str, ...]


def _sensor(entry: str, *rest: str) -> tuple[str, ...]:
    return f"faults.sensor=[{{agent: a, {entry}}}]", *rest


def _vehicle(entry: str) -> tuple[str, ...]:
    return (f"faults.vehicle=[{{agent: a, {entry}}}]",)


_SLIDES = _vehicle("time: 12, acceleration: [-0.004, 0, 0]")
_FLIES, _BRAKES = ("certified", "parked"), ("stopped", "in the box")
FAULTS = {
    "Another frame, 0.8 m off": Fault(_sensor("frame: rig, offset: [0, 0.8, 0]"), "'rig'", 0, 4, ("no thrust",)),
    "Millimetres": Fault(_sensor("scale: 1000"), "millimetres", 0, 4, ("no thrust",)),
    "y up": Fault(_sensor("y_up: true"), "is y up", 0, 4, ("no thrust",)),
    "Frozen while it slides": Fault(_sensor("time: 12, frozen: true", *_SLIDES), "frozen", 14, 16, ()),
    "Frozen in flight for 5 s": Fault(
        _sensor("time: 3, duration: 5, frozen: true"), "frozen", 5, 22, ("parked", "in the box")
    ),
    "Frozen in flight for good": Fault(_sensor("time: 3, frozen: true"), "frozen", 5, 18, _BRAKES),
    "Exchanged in flight": Fault(_sensor("time: 3, exchanged_with: b"), "exchanged", 5, 18, _BRAKES),
    "At the origin for 1 s": Fault(_sensor("time: 3, duration: 1, lost: true"), "origin", 5, 16, ("parked",)),
    "Yaw off by 90°": Fault(_sensor("yaw_deg: 90"), "yaw wrong", 2, 4, ("slow", "cut")),
    "Yaw off by 180°": Fault(_sensor("yaw_deg: 180"), "yaw wrong", 2, 4, ("slow", "cut")),
    "Dead thrusters": Fault(_vehicle("time: 1, force_share: [0, 1, 1]"), "thruster dead", 3.2, 5, ("brakes",)),
    "Stuck thruster": Fault(
        _vehicle("time: 1, force: [0, 1.5, 0]"), "stuck thruster", 3.2, 30, ("parked", "in the box")
    ),
    "One frame in 50 is 0.3 m off": Fault(_sensor("every: 50, offset: [0.3, 0, 0]"), "outliers", 2, 14, _FLIES),
    "Bunches every 0.1 s": Fault(_sensor("bunch: 0.1"), "bunches", 1, 14, _FLIES),
    "Twist in the world frame": Fault(
        _sensor("world_twist: true", "plant.source=odom"), "twist_frame", 4, 14, ("parked",)
    ),
    "Table tilted by 0.015 m/s²": Fault(
        ("faults.vehicle=[{acceleration: [0.012, 0.009, 0]}]",), "steady force", 8, 16, _FLIES
    ),
    "Commands 0.5 s late, declared": Fault(("plant.command_delay=0.5",), "", 0, 16, _FLIES),
    "Commands 0.5 s late, undeclared": Fault(("faults.sensor=[{delay: 0.5}]",), "command_delay", 3, 6, ()),
}


class Rehearsal(NamedTuple):
    """The `figures` are those of the table, and the `shortfalls` what was wanted and did not happen."""

    figures: tuple[object, ...]
    shortfalls: list[str]


def rehearse(fault: Fault, *settings: str) -> Rehearsal:
    """Fly one fault."""
    settings = *fault.settings, *settings
    step = load_scenario(LAB, settings).controller.sample_time
    run = simulate(load_scenario(LAB, [*settings, f"steps={round(fault.seconds / step)}"]))
    states, thrust, summary = run.states, np.abs(run.inputs[:, 0]).max(axis=1), run.summary
    alarms = [alarm for alarm in summary["alarms"] if ", a: " in alarm and fault.words in alarm]
    named = step * int(alarms[0].split()[1].rstrip(",")) if alarms else math.nan
    speeds, furthest = norm(states[..., VELOCITY]), float(np.abs(states[..., :2]).max())
    miss = float(norm(states[-1, :, POSITION] - [[1, 0, 0], [-1, 0, 0]]).max())
    happened = {
        "named": named <= fault.named_by if fault.words else not alarms,
        "honest": not run.certified or (summary["min_distance"] >= 0.6 and furthest <= 1.7),
        "certified": run.certified,
        "parked": miss <= PARKED,
        "stopped": speeds[-1].max() <= STOPPED,
        "in the box": furthest <= 1.7,
        "slow": speeds[:, 0].max() <= SLOW,
        "no thrust": not thrust.any(),
        "cut": bool(alarms) and not thrust[round(named / step) :].any(),
        "brakes": bool(alarms) and bool((np.diff(speeds[round(named / step) :, 0]) < STOPPED / 10).all()),
    }
    figures = named, run.certified, summary["min_distance"], float(speeds[:, 0].max()), furthest, miss
    return Rehearsal(figures, [what for what in ("named", "honest", *fault.wanted) if not happened[what]])


def run(quick: bool) -> list[Target]:
    """Each fault once."""
    rehearsals = {name: rehearse(FAULTS[name]) for name in list(FAULTS)[: 2 if quick else None]}
    table(
        "Samples of 0.4 s, poses at 100 Hz with 0.5 mm of noise, and a mass error of 10%. All figures are true ones",
        ("Fault", "Named at, s", "Certified", "Closest, m", "Top speed, m/s", "Furthest, m", "From goal, m"),
        [(name, *rehearsal.figures) for name, rehearsal in rehearsals.items()],
    )
    return [all_of("named, and as harmless as wanted", (not each.shortfalls for each in rehearsals.values()))]
