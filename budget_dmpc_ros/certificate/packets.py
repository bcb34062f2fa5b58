"""What travels between nodes. Each class has the fields of the message of its name in msg/, where they are explained.

Arrays are flat, as on the wire.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array, dot
from budget_dmpc_ros.scenario.formation import SYNC, Formation

SHIFT_BARRIER, BUDGET_BARRIER, PLAN_BARRIER = range(3)
READY_STEP = -1
OUTLINE_SIZE, BALL_SIZE = 7, 4
END_STEPS = 127  # of `Release.ends`, in one radius
CLAIM_SIZE = 9
NO_OUTLINE = 255
MANIFOLD_TOLERANCE = 1e-9
_LARGEST = 1e36  # sum of squares; anything above is no position, and could overflow later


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


@dataclass(slots=True)
class Budget(Packet):
    budget: float


@dataclass(slots=True)
class PostSolve(Packet):
    measured_update: float
    states: Array
    inputs: Array


@dataclass(slots=True)
class Arrival(Packet):
    barrier: int
    outline: Array
    claim: Array
    clock: float = 0.0


@dataclass(slots=True)
class Release(Packet):
    barrier: int
    ages: NDArray[np.uint8]
    balls: NDArray[np.float32]
    ends: NDArray[np.int8]
    claims: Array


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


@dataclass(slots=True)
class Truth(Packet):
    states: Array


@dataclass(slots=True)
class Order(Packet):
    mode: str
    issued: float
    origin: float


def rows(states: Array) -> Array:
    """A packet's flat states, one a row."""
    return states.reshape(-1, STATE_SIZE)


def foreignness(formation: Formation, run_id: int, packet: Packet) -> str:
    """Why `packet` does not belong to this run; empty if it does."""
    if packet.run_id != run_id:
        return "it is from another run"
    if packet.digest != formation.digest:
        return "its sender has different settings"
    return ""


def objection(formation: Formation, run_id: int, packet: Packet) -> str:
    """Why a protocol packet must be refused, whenever it comes; empty if it is well formed."""
    if reason := foreignness(formation, run_id, packet):
        return reason
    if packet.sender != SYNC if isinstance(packet, Release) else packet.sender not in formation.index:
        return "its sender is unknown"
    if not (READY_STEP if isinstance(packet, Arrival) else 0) <= packet.step < (formation.scenario.steps or 2**53):
        return f"step {packet.step} is impossible"
    match packet:
        case Shift():
            if not 0 <= packet.anchor <= packet.step:
                return f"its chain of plans cannot have begun at step {packet.anchor}"
            return _bad_states(packet.states, formation.horizon + 1)
        case Budget():
            return "" if 0 <= packet.budget <= formation.max_budget else f"a budget of {packet.budget} is impossible"
        case PostSolve():
            if not math.isfinite(packet.measured_update):
                return "it holds a value that is not finite"
            return _bad_states(packet.states, formation.horizon + 1) or _bad_numbers(
                packet.inputs, formation.horizon * INPUT_SIZE
            )
        case Arrival() | Release() if not SHIFT_BARRIER <= packet.barrier <= PLAN_BARRIER:
            return f"there is no barrier {packet.barrier}"
        case Arrival():
            reason = _bad_balls(packet.outline, OUTLINE_SIZE, min(packet.outline.size, 1))
            return reason or _bad_claims(packet.claim, CLAIM_SIZE, 1)
        case Release():
            if packet.ages.size not in (0, formation.size):
                return f"it lists {packet.ages.size} agents, not {formation.size}"
            if packet.ends.size != 3 * packet.ages.size:
                return f"it holds {packet.ends.size} numbers where {3 * packet.ages.size} belong"
            reason = _bad_balls(packet.balls, BALL_SIZE, packet.ages.size)
            return reason or _bad_claims(packet.claims, CLAIM_SIZE + 1, formation.size)
    return "it is not a packet of the protocol"


def _bad_numbers(values: Array | NDArray[np.float32], size: int) -> str:
    if values.size != size:
        return f"it holds {values.size} numbers where {size} belong"
    return "" if not size or np.vdot(values, values) < _LARGEST else "it holds a value that is not finite"


def _bad_states(states: Array, count: int) -> str:
    if reason := _bad_numbers(states, count * STATE_SIZE):
        return reason
    attitudes = rows(states)[:, ATTITUDE]
    lengths = dot(attitudes, attitudes).tolist()
    return "" if max(max(lengths) - 1, 1 - min(lengths)) <= MANIFOLD_TOLERANCE else "an attitude is not on SO(3)"


def _bad_balls(values: Array | NDArray[np.float32], width: int, count: int) -> str:
    reason = _bad_numbers(values, count * width)
    return reason or ("a radius is negative" if count and values[3::width].min() < 0 else "")


def _bad_claims(claims: Array, width: int, most: int) -> str:
    if not claims.size:
        return ""
    if reason := _bad_numbers(claims, width * min(max(claims.size // width, 1), most)):
        return reason
    table = claims.reshape(-1, width)
    if width > CLAIM_SIZE and not ((table[:, 0] >= 0) & (table[:, 0] < most)).all():
        return "it gives a goal to an unknown agent"
    return "" if np.abs(np.square(table[:, -4:]).sum(axis=1) - 1).max() <= 1e-6 else "an attitude is not on SO(3)"
