"""What travels between nodes. Each class has the fields of the message of its name in msg/, where they are explained.

Arrays are flat, as on the wire. A new field goes last, with the default that stands for it in older records.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array

SYNC = "sync"
SHIFT_BARRIER, BUDGET_BARRIER, PLAN_BARRIER = range(3)
READY_STEP = -1
SPHERE_SIZE = 4
NO_PROGRESS = -1  # `Arrival.progress` of an agent that follows no route
NO_STEP = -1
LONGEST_LEASE = 32  # samples
# The conditions of a vehicle, and what is said of an agent in each but the first.
ON_PLAN, OFF_PLAN, BLIND, ADRIFT, EVADING = range(5)
CONDITIONS = {
    OFF_PLAN: "is off its plan",
    BLIND: "has no fresh measurement",
    ADRIFT: "has cut its thrust",
    EVADING: "has left its plan to avoid a collision",
}

IntArray = NDArray[np.int64]


def _none(kind: type) -> Callable[[], Any]:
    """Gives an empty array. Packets share it, since it holds nothing that could change."""
    empty: np.ndarray = np.empty(0, kind)
    return lambda: empty


@dataclass(slots=True)
class Packet:
    run_id: int
    digest: int
    sender: str
    step: int


@dataclass(slots=True)
class Shift(Packet):
    anchor: int
    states: Array
    condition: int = ON_PLAN


@dataclass(slots=True)
class Budget(Packet):
    budget: float
    offer: Array = field(default_factory=_none(np.float64))
    routes: Array = field(default_factory=_none(np.float64))


@dataclass(slots=True)
class PostSolve(Packet):
    measured_update: float
    states: Array
    inputs: Array
    frozen: int = 0


@dataclass(slots=True)
class Arrival(Packet):
    barrier: int
    outline: Array
    claim: Array
    clock: float = 0.0
    lease: int = 0
    beat: int = 1
    heard: int = NO_STEP
    silent: IntArray = field(default_factory=_none(np.int64))
    epoch: int = NO_STEP
    progress: int = NO_PROGRESS
    routes: Array = field(default_factory=_none(np.float64))
    implied: bool = False
    process: int = 0


@dataclass(slots=True)
class Release(Packet):
    barrier: int
    ages: NDArray[np.uint8]
    balls: NDArray[np.float32]
    ends: NDArray[np.int8]
    claims: Array
    lease: int = 0
    beat: int = 1
    heard: int = NO_STEP
    silent: IntArray = field(default_factory=_none(np.int64))
    epoch: int = NO_STEP
    progress: NDArray[np.int16] = field(default_factory=_none(np.int16))
    routes: Array = field(default_factory=_none(np.float64))
    members: NDArray[np.uint16] = field(default_factory=_none(np.uint16))
    clearing: Array = field(default_factory=_none(np.float64))
    implied: NDArray[np.uint8] = field(default_factory=_none(np.uint8))
    coordinator: int = 0


@dataclass(slots=True)
class Status(Packet):
    certified: bool
    failures: list[str]
    notes: list[str]
    source: str
    held: str
    fallback: bool
    arrived: bool
    stuck: str
    budget: float
    cap: float
    measured_update: float
    shift_reserve: float
    cost: float
    iterations: int
    position_error: float
    attitude_error: float
    solve_time: float
    step_time: float
    missed_packets: int
    refused_packets: int
    missed_deadline: bool
    neighbours: NDArray[np.uint16]
    goal: Array
    state: Array
    command: Array
    condition: int = ON_PLAN
    alarms: list[str] = field(default_factory=list)
    latency: float = 0.0
    written_off: NDArray[np.uint16] = field(default_factory=_none(np.uint16))
    objects: Array = field(default_factory=_none(np.float64))
    route: NDArray[np.float32] = field(default_factory=_none(np.float32))
    goal_velocity: Array = field(default_factory=_none(np.float64))
    look_at: Array = field(default_factory=_none(np.float64))


@dataclass(slots=True)
class Truth(Packet):
    states: Array
    objects: Array = field(default_factory=_none(np.float64))
    seal: int = 0


def state_rows(states: Array) -> Array:
    """A packet's flat states, one a row."""
    return states.reshape(-1, STATE_SIZE)


Header = tuple[int, int, str, int]  # the fields that every packet starts with


class StepPackets(NamedTuple):
    """The well-formed packets of one step that have reached an agent, by their barrier and their sender's index."""

    shifts: Mapping[int, Shift]
    budgets: Mapping[int, Budget]
    plans: Mapping[int, PostSolve]


NO_PACKETS = StepPackets({}, {}, {})
PacketsByStep = Mapping[int, StepPackets]  # by step
