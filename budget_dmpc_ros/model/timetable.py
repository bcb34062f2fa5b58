"""What is scripted to happen in a run, and at which step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from budget_dmpc_ros.geometry.vectors import Array

MAX_READINGS = 500  # of a simulated sensor in one sample


class TimeSpan(Protocol):
    """Anything that begins at a time and lasts for a while, such as a crash or a fault."""

    @property
    def time(self) -> float:
        """Seconds from the start of the run."""

    @property
    def duration(self) -> float | None:
        """Seconds, or None if it never ends."""


class ScriptedPush(NamedTuple):
    """Added to an agent's true state just before `step` starts."""

    step: int
    agent: int
    displacement: Array
    velocity: Array


@dataclass(frozen=True)
class ScriptedVehicleFault:
    """A fault of a simulated vehicle's actuators, or a steady force on it. Each vector has three entries."""

    time: float  # s from the start
    duration: float | None  # s, or None if it never ends
    force_share: Sequence[float]  # of the commanded force that is delivered, along each body axis
    torque_share: Sequence[float]  # likewise of the torque
    force: Sequence[float]  # N added in the body frame
    torque: Sequence[float]  # N m added in the body frame
    acceleration: Sequence[float]  # m/s² added in the Hill frame


def first_step_from(time: float, sample_time: float) -> int:
    """Return the first step that starts at or after `time`. Both arguments are in seconds."""
    return math.ceil(time / sample_time - 1e-9)


@dataclass(frozen=True, eq=False)
class Timetable:
    """The length of a run and its scripted events: write-offs, shoves and vehicle faults."""

    sample_time: float  # s
    steps: int | None  # the length of the run, if it is set
    open_ended: bool  # whether a run of no set length goes on until it is stopped
    outage_samples: float  # samples for which an agent waits out a silence before it calls itself stuck
    write_offs: Sequence[tuple[int, int]]  # a step, and the agent that the operator then declares dead
    pushes: Sequence[ScriptedPush]
    faults: Sequence[tuple[int, ScriptedVehicleFault]]  # an agent, and a fault of its vehicle
    last_event: int  # the last step at which anything is scripted, or -1

    def step_at(self, time: float) -> int:
        """Return the first step that starts at or after `time`, in seconds."""
        return first_step_from(time, self.sample_time)

    def vehicle_faults(self, step: int) -> list[tuple[int, ScriptedVehicleFault]]:
        """Return the vehicle faults that act in `step`, each with its agent."""
        return [(agent, fault) for agent, fault in self.faults if self.covers(fault, step)]

    def covers(self, span: TimeSpan, step: int) -> bool:
        """Return whether `step` lies in `span`. Even the shortest span covers one step."""
        first = self.step_at(span.time)
        if step < first:
            return False
        if span.duration is None:
            return True
        return step < max(self.step_at(span.time + span.duration), first + 1)
