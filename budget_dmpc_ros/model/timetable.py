"""What is scripted to happen in a run, and at which step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from budget_dmpc_ros.geometry.vectors import Array

MAX_READINGS = 500  # of a simulated sensor in one sample
STEP_ROUNDING = 1e-9  # samples by which a time may be late, through rounding, and still count as the start of a step


class TimeSpan(Protocol):
    """The interface of a scripted event that begins at a time and lasts for a while, such as a crash or a fault."""

    @property
    def time(self) -> float:
        """Seconds from the start of the run."""

    @property
    def duration(self) -> float | None:
        """Seconds, or None if it never ends."""


class ScriptedPush(NamedTuple):
    """A scripted disturbance that makes one simulated vehicle's true position and velocity jump.

    Attributes:
        step: The push comes just before this step starts.
        agent: The number of the vehicle's agent.
        displacement: Added to the position, (3,), in metres.
        velocity: Added to the velocity, (3,), in m/s.
    """

    step: int
    agent: int
    displacement: Array
    velocity: Array


@dataclass(frozen=True)
class ScriptedVehicleFault:
    """A scripted fault of a simulated vehicle's actuators, or a steady force on it. Each vector has three entries."""

    time: float  # s from the start
    duration: float | None  # s, or None if it never ends
    force_share: Sequence[float]  # of the commanded force that is delivered, along each body axis
    torque_share: Sequence[float]  # of the commanded torque that is delivered, about each body axis
    force: Sequence[float]  # N added in the body frame
    torque: Sequence[float]  # N m added in the body frame
    acceleration: Sequence[float]  # m/s² added in the Hill frame


def first_step_from(time: float, sample_time: float) -> int:
    """Return the first step that starts at or after `time`. Both arguments are in seconds."""
    return math.ceil(time / sample_time - STEP_ROUNDING)


@dataclass(frozen=True, eq=False)
class Timetable:
    """The schedule of a run: its length, and the steps of its scripted write-offs, pushes and vehicle faults."""

    sample_time: float  # s
    steps: int | None  # the length of the run, if it is set
    open_ended: bool  # whether a run of no set length goes on until it is stopped
    outage_samples: float  # samples for which an agent waits out a silence before it calls itself stuck
    write_offs: Sequence[tuple[int, int]]  # a step, and the agent that the operator then declares dead
    pushes: Sequence[ScriptedPush]
    faults: Sequence[tuple[int, ScriptedVehicleFault]]  # an agent, and a fault of its vehicle
    last_event: int  # the last step at which anything is scripted, or -1
    phase_waits: Sequence[int] = ()  # the samples for which each of the scenario's phases is held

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
        end = self.step_at(span.time + span.duration)
        return step < max(end, first + 1)
