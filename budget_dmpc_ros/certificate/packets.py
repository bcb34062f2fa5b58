"""The packets that travel between nodes.

Each class has the fields of the message of the same name in msg/, where their units and layouts are given. Arrays are
flat, as on the wire. A new field goes last, with the default that stands for it in older records.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array

SYNC = "sync"  # the sync node's name, as a sender

# The barriers that end the three rounds of a sample.
SHIFT_BARRIER = 0
BUDGET_BARRIER = 1
PLAN_BARRIER = 2

READY_STEP = -1  # `Arrival.step` of an agent that is ready to be armed
SPHERE_SIZE = 4  # x, y, z and radius
NO_PROGRESS = -1  # `Arrival.progress` of an agent that follows no route
NO_STEP = -1  # in place of a step, where there is none
LONGEST_LEASE = 32  # samples

# The conditions of a vehicle.
ON_PLAN = 0
OFF_PLAN = 1
BLIND = 2
ADRIFT = 3
EVADING = 4

# What a message says of an agent in each condition but `ON_PLAN`.
CONDITIONS = {
    OFF_PLAN: "is off its plan",
    BLIND: "has no fresh measurement",
    ADRIFT: "has cut its thrust",
    EVADING: "has left its plan to avoid a collision",
}

IntArray = NDArray[np.int64]


def _empty(kind: type) -> Callable[[], Any]:
    """Return a default factory that gives an empty array. Packets share the array, since nothing in it can change."""
    empty: np.ndarray = np.empty(0, kind)
    return lambda: empty


@dataclass(slots=True)
class Packet:
    """The header that every packet starts with.

    Attributes:
        run_id: The identity of the run.
        digest: A hash of the settings that all nodes must share.
        sender: An agent's name, or `SYNC`.
        step: The sample, from 0.
    """

    run_id: int
    digest: int
    sender: str
    step: int


@dataclass(slots=True)
class Shift(Packet):
    """The packet of round 1: the trajectory that an agent will fly unless it finds a better one.

    Attributes:
        anchor: The step in which the sender's unbroken sequence of plans began, each made from the one before.
        states: H + 1 states.
        condition: Of the sender's vehicle, in the sample before.
    """

    anchor: int
    states: Array
    condition: int = ON_PLAN


@dataclass(slots=True)
class Budget(Packet):
    """The packet of round 2, in which an agent promises how far at most its new plan will lie from its previous one.

    Attributes:
        budget: That distance ρ, in metres. It is measured from the shift, which is the last plan one sample later.
        offer: Under prioritised planning, the H + 1 states of the plan that the sender means to take, or none.
        routes: Empty, except in older records.
    """

    budget: float
    offer: Array = field(default_factory=_empty(np.float64))
    routes: Array = field(default_factory=_empty(np.float64))


@dataclass(slots=True)
class PostSolve(Packet):
    """The packet of round 3: the plan that an agent has accepted, and will fly.

    Attributes:
        measured_update: μ, how far the plan lies from the previous one, in metres. Receivers compute it again.
        states: H + 1 states.
        inputs: H inputs.
        frozen: The samples after this one in which the sender will not change the plan.
    """

    measured_update: float
    states: Array
    inputs: Array
    frozen: int = 0


@dataclass(slots=True)
class Arrival(Packet):
    """An agent's message to the sync node that it has finished a round of a sample, and waits at that round's barrier.

    At the first barrier, it is also the agent's heartbeat. The certificate reads these fields. The others serve goals,
    routes and the transport.

    Attributes:
        barrier: `SHIFT_BARRIER` or `BUDGET_BARRIER`.
        bounding_sphere: The bounding sphere of the sender's shift, and the shift's last position.
        lease: The samples after `step` for which the sender asks permission to change its plan.
        replan_period: The replan period that the sender's radio needs.
        heard, silent: The sender's `Ballot`.
    """

    barrier: int
    bounding_sphere: Array
    claim: Array
    clock: float = 0.0
    lease: int = 0
    replan_period: int = 1
    heard: int = NO_STEP
    silent: IntArray = field(default_factory=_empty(np.int64))
    epoch: int = NO_STEP
    progress: int = NO_PROGRESS
    routes: Array = field(default_factory=_empty(np.float64))
    implied: bool = False
    process: int = 0


@dataclass(slots=True)
class Release(Packet):
    """The sync node's message that the agents may begin the next round. It says where the others are, and who is heard.

    The certificate reads these fields. The others serve goals, routes and the transport.

    Attributes:
        barrier: `SHIFT_BARRIER` or `BUDGET_BARRIER`.
        ages, balls, ends: The age of each listed agent's bounding sphere, the sphere, and the end of its shift.
        members, empty_sphere: The listed agents and the empty sphere, if the table is not of the whole fleet.
        lease: The longest lease that any relayed heartbeat asks for.
        replan_period: The fleet's replan period.
        heard, silent: The result of `BallotCounter.count`.
    """

    barrier: int
    ages: NDArray[np.uint8]
    balls: NDArray[np.float32]
    ends: NDArray[np.int8]
    claims: Array
    lease: int = 0
    replan_period: int = 1
    heard: int = NO_STEP
    silent: IntArray = field(default_factory=_empty(np.int64))
    epoch: int = NO_STEP
    progress: NDArray[np.int16] = field(default_factory=_empty(np.int16))
    routes: Array = field(default_factory=_empty(np.float64))
    members: NDArray[np.uint16] = field(default_factory=_empty(np.uint16))
    empty_sphere: Array = field(default_factory=_empty(np.float64))
    implied: NDArray[np.uint8] = field(default_factory=_empty(np.uint8))
    coordinator: int = 0


@dataclass(slots=True)
class Status(Packet):
    """An agent's report on one sample: its own verdict, its measurements, and the command for its vehicle."""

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
    written_off: NDArray[np.uint16] = field(default_factory=_empty(np.uint16))
    objects: Array = field(default_factory=_empty(np.float64))
    route: NDArray[np.float32] = field(default_factory=_empty(np.float32))
    goal_velocity: Array = field(default_factory=_empty(np.float64))
    look_at: Array = field(default_factory=_empty(np.float64))
    refused: str = ""
    phases_left: int = 0
    goal_from_scenario: bool = False
    goal_step: int = 0


@dataclass(slots=True)
class Truth(Packet):
    """The true states of a simulated plant's vehicles and objects at the start of a step. Agents never see them."""

    states: Array
    objects: Array = field(default_factory=_empty(np.float64))
    seal: int = 0


def state_rows(states: Array) -> Array:
    """Return a packet's flat states as an array (K, 13)."""
    return states.reshape(-1, STATE_SIZE)


Header = tuple[int, int, str, int]  # the fields that every packet starts with


class StepPackets(NamedTuple):
    """The well-formed packets of one step that have reached an agent, by their round and their sender's index."""

    shifts: Mapping[int, Shift]
    budgets: Mapping[int, Budget]
    plans: Mapping[int, PostSolve]


NO_PACKETS = StepPackets({}, {}, {})
PacketsByStep = Mapping[int, StepPackets]
