"""The faults of real laboratories, staged on agent `a` of the `LAB` scenario."""

import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from trials.references.distances import length
from trials.scenarios.lab import LAB

PARKED_DISTANCE = 0.005  # m from the goal
STOPPED_SPEED = 0.02  # m/s
SLOW_SPEED = 0.25  # m/s


@dataclass(frozen=True)
class LabFault:
    """A fault, and what must come of it.

    Attributes:
        overrides: The settings that stage the fault.
        alarm: Words that an alarm of agent `a` must contain. If there are none, `a` must raise no alarm.
        alarm_by: The time by which that alarm must come, in seconds.
        duration: For how long the fault is flown, in seconds.
        expected: What else must hold, by its name in `LabFlight.shortfalls`.
    """

    overrides: tuple[str, ...]
    alarm: str
    alarm_by: float
    duration: float
    expected: tuple[str, ...] = ()


def _sensor(entry: str) -> tuple[str, ...]:
    return (f"faults.sensor=[{{agent: a, {entry}}}]",)


def _vehicle(entry: str) -> tuple[str, ...]:
    return (f"faults.vehicle=[{{agent: a, {entry}}}]",)


LAB_FAULTS = {
    "Another frame, 0.8 m off": LabFault(
        _sensor("frame: rig, offset: [0, 0.8, 0]"), alarm="'rig'", alarm_by=0, duration=4, expected=("no thrust",)
    ),
    "Millimetres": LabFault(
        _sensor("scale: 1000"), alarm="millimetres", alarm_by=0, duration=4, expected=("no thrust",)
    ),
    "y up": LabFault(_sensor("y_up: true"), alarm="is y up", alarm_by=0, duration=4, expected=("no thrust",)),
    "Frozen while it slides": LabFault(
        _sensor("time: 12, frozen: true") + _vehicle("time: 12, acceleration: [-0.004, 0, 0]"),
        alarm="frozen",
        alarm_by=14,
        duration=16,
    ),
    "Frozen in flight for 5 s": LabFault(
        _sensor("time: 3, duration: 5, frozen: true"),
        alarm="frozen",
        alarm_by=5,
        duration=22,
        expected=("parked", "in the box"),
    ),
    "Frozen in flight for good": LabFault(
        _sensor("time: 3, frozen: true"), alarm="frozen", alarm_by=5, duration=18, expected=("stopped", "in the box")
    ),
    "Exchanged in flight": LabFault(
        _sensor("time: 3, exchanged_with: b"),
        alarm="exchanged",
        alarm_by=5,
        duration=18,
        expected=("stopped", "in the box"),
    ),
    "At the origin for 1 s": LabFault(
        _sensor("time: 3, duration: 1, lost: true"), alarm="origin", alarm_by=5, duration=16, expected=("parked",)
    ),
    "Yaw off by 90°": LabFault(
        _sensor("yaw_deg: 90"), alarm="yaw wrong", alarm_by=2, duration=4, expected=("slow", "thrust cut")
    ),
    "Yaw off by 180°": LabFault(
        _sensor("yaw_deg: 180"), alarm="yaw wrong", alarm_by=2, duration=4, expected=("slow", "thrust cut")
    ),
    "Dead thrusters": LabFault(
        _vehicle("time: 1, force_share: [0, 1, 1]"),
        alarm="thruster dead",
        alarm_by=3.2,
        duration=5,
        expected=("brakes",),
    ),
    "Stuck thruster": LabFault(
        _vehicle("time: 1, force: [0, 1.5, 0]"),
        alarm="stuck thruster",
        alarm_by=3.2,
        duration=30,
        expected=("parked", "in the box"),
    ),
    "One frame in 50 is 0.3 m off": LabFault(
        _sensor("every: 50, offset: [0.3, 0, 0]"),
        alarm="outliers",
        alarm_by=2,
        duration=14,
        expected=("certified", "parked"),
    ),
    "Bunches every 0.1 s": LabFault(
        _sensor("bunch: 0.1"), alarm="bunches", alarm_by=1, duration=14, expected=("certified", "parked")
    ),
    "Twist in the world frame": LabFault(
        (*_sensor("world_twist: true"), "plant.source=odom"),
        alarm="twist_frame",
        alarm_by=4,
        duration=14,
        expected=("parked",),
    ),
    "Table tilted by 0.015 m/s²": LabFault(
        ("faults.vehicle=[{acceleration: [0.012, 0.009, 0]}]",),
        alarm="steady force",
        alarm_by=8,
        duration=16,
        expected=("certified", "parked"),
    ),
    "Commands 0.5 s late, declared": LabFault(
        ("plant.command_delay=0.5",), alarm="", alarm_by=0, duration=16, expected=("certified", "parked")
    ),
    "Commands 0.5 s late, undeclared": LabFault(
        ("faults.sensor=[{delay: 0.5}]",), alarm="command_delay", alarm_by=3, duration=6
    ),
}


class LabFlight:
    """A flight of `LAB` with one fault, and any further `overrides`. Its figures are true ones, not measured.

    Attributes:
        run: The flight.
        alarm_step: The step of the first alarm that names the fault, or None.
        alarm_time: Its time in seconds, or NaN.
        top_speed: That of agent `a`, in m/s.
        furthest: The greatest x or y of either vehicle, in metres from the middle of the table.
        final_error: The greater of the two final distances from the goals, in metres.
    """

    def __init__(self, fault: LabFault, *overrides: str) -> None:
        self._fault = fault
        overrides = (*fault.overrides, *overrides)
        sample_time = load_scenario(LAB, overrides).controller.sample_time
        steps = round(fault.duration / sample_time)
        self.run = simulate(load_scenario(LAB, [*overrides, f"steps={steps}"]))

        self.alarm_step = _first_alarm_step(self.run.summary["alarms"], fault.alarm)
        self.alarm_time = math.nan if self.alarm_step is None else sample_time * self.alarm_step
        states = self.run.states
        goals = [agent["goal"]["position"] for agent in LAB["agents"]]
        self._speeds = length(states[..., VELOCITY])
        self.top_speed = float(self._speeds[:, 0].max())
        self.furthest = float(np.abs(states[..., :2]).max())
        self.final_error = float(length(states[-1, :, POSITION] - goals).max())

    def shortfalls(self) -> list[str]:
        """Return what was expected and did not happen. Every fault must be named, and never certified falsely."""
        fault = self._fault
        has_alarm = self.alarm_step is not None
        is_in_box = self.furthest <= LAB["world"]["box"][0]
        is_apart = self.run.summary["min_distance"] >= LAB["coupling"]["min_distance"]
        inputs = self.run.inputs[:, 0]
        speed_changes = np.diff(self._speeds[self.alarm_step :, 0])
        happened = {
            "named": self.alarm_time <= fault.alarm_by if fault.alarm else not has_alarm,
            "no false certificate": not self.run.certified or (is_apart and is_in_box),
            "certified": self.run.certified,
            "parked": self.final_error <= PARKED_DISTANCE,
            "stopped": self._speeds[-1].max() <= STOPPED_SPEED,
            "in the box": is_in_box,
            "slow": self.top_speed <= SLOW_SPEED,
            "no thrust": not inputs.any(),
            "thrust cut": has_alarm and not inputs[self.alarm_step :].any(),
            "brakes": has_alarm and (speed_changes < STOPPED_SPEED / 10).all(),
        }
        return [name for name in ("named", "no false certificate", *fault.expected) if not happened[name]]


def _first_alarm_step(alarms: list[str], words: str) -> int | None:
    """Return the step of agent a's first alarm with those `words`. An alarm reads "step 12, a: ..."."""
    for alarm in alarms:
        if ", a: " in alarm and words in alarm:
            return int(alarm.split()[1].rstrip(","))
    return None
