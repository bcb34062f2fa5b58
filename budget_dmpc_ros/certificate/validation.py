"""Which packets may be believed at all: those of this run that are well formed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import (
    BUDGET_BARRIER,
    EVADING,
    LONGEST_LEASE,
    NO_STEP,
    READY_STEP,
    SHIFT_BARRIER,
    SPHERE_SIZE,
    SYNC,
    Arrival,
    Budget,
    Header,
    Packet,
    PostSolve,
    Release,
    Shift,
)
from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.terminals.base import BOUNDING_SPHERE_SIZE

MANIFOLD_TOLERANCE = 1e-9
_LARGEST = 1e36  # sum of squares; anything above is no position, and could overflow later
UNLIMITED_STEPS = 2**53  # steps
_IS_ATTITUDE = np.eye(STATE_SIZE)[ATTITUDE].sum(axis=0)


@dataclass(frozen=True, eq=False)
class PacketValidator:
    """One run: its id, the `digest` of its settings, its agents by name, and its `steps` if they are limited."""

    run_id: int
    digest: int
    index: Mapping[str, int]
    steps: int | None
    horizon: int
    max_budget: float
    objects: int = 0

    def header(self, sender: str, step: int) -> Header:
        """That of a packet of this run."""
        return self.run_id, self.digest, sender, step

    def foreign_reason(self, packet: Packet) -> str:
        """Why `packet` does not belong to this run; empty if it does."""
        if packet.run_id != self.run_id:
            return "it is from another run"
        if packet.digest != self.digest:
            return "its sender has different settings"
        return ""

    def refusal_reason(self, packet: Packet) -> str:
        """Why a protocol packet must be refused, whenever it comes; empty if it is well formed."""
        if packet.run_id != self.run_id or packet.digest != self.digest:
            return self.foreign_reason(packet)
        kind = type(packet)
        if not (packet.sender == SYNC if kind is Release else packet.sender in self.index):
            return "its sender is unknown"
        if not (READY_STEP if kind is Arrival else 0) <= packet.step < (self.steps or UNLIMITED_STEPS):
            return f"step {packet.step} is impossible"
        return _CONTENTS[kind](self, packet) if kind in _CONTENTS else "it is not a packet of the protocol"

    def _bad_shift(self, packet: Shift) -> str:
        if not 0 <= packet.anchor <= packet.step:
            return f"its chain of plans cannot have begun at step {packet.anchor}"
        if packet.condition > EVADING:
            return f"there is no condition {packet.condition}"
        return self._bad_trajectory(packet)

    def _bad_budget(self, packet: Budget) -> str:
        if not 0 <= packet.budget <= self.max_budget:
            return f"a budget of {packet.budget} is impossible"
        return _bad_states(packet.offer, self.horizon + 1) if packet.offer.size else ""

    def _bad_plan(self, packet: PostSolve) -> str:
        if not math.isfinite(packet.measured_update):
            return "it holds a value that is not finite"
        if packet.frozen >= MEMORY:
            return f"no plan is kept for {packet.frozen} samples by promise"
        return self._bad_trajectory(packet) or check_numbers(packet.inputs, self.horizon * INPUT_SIZE)

    def _bad_trajectory(self, packet: Shift | PostSolve) -> str:
        return _bad_states(packet.states, self.horizon + 1)

    def _bad_arrival(self, packet: Arrival) -> str:
        return _bad_barrier_or_votes(packet, len(self.index)) or _bad_balls(
            packet.outline, BOUNDING_SPHERE_SIZE, min(packet.outline.size, 1)
        )

    def _bad_release(self, packet: Release) -> str:
        size = len(self.index)
        return _bad_barrier_or_votes(packet, size) or _bad_roster(packet, size)


_CONTENTS: dict[type[Packet], Callable[[PacketValidator, Any], str]] = {
    Shift: PacketValidator._bad_shift,
    Budget: PacketValidator._bad_budget,
    PostSolve: PacketValidator._bad_plan,
    Arrival: PacketValidator._bad_arrival,
    Release: PacketValidator._bad_release,
}


def check_numbers(values: Array | NDArray[np.float32], size: int) -> str:
    """Return why `values` are not so many finite numbers, or an empty string if they are."""
    if values.size != size:
        return f"it holds {values.size} numbers where {size} belong"
    return "" if not size or np.vdot(values, values) < _LARGEST else "it holds a value that is not finite"


def _bad_states(states: Array, count: int) -> str:
    if reason := check_numbers(states, count * STATE_SIZE):
        return reason
    lengths = (states * states).reshape(count, STATE_SIZE).dot(_IS_ATTITUDE)
    longest, shortest = lengths.item(lengths.argmax()), lengths.item(lengths.argmin())
    return "" if longest - 1 <= MANIFOLD_TOLERANCE >= 1 - shortest else "an attitude is not on SO(3)"


def _bad_balls(values: Array | NDArray[np.float32], width: int, count: int) -> str:
    reason = check_numbers(values, count * width)
    return reason or ("a radius is negative" if count and min(values[3::width].tolist()) < 0 else "")


def _bad_roster(packet: Release, size: int) -> str:
    listed = packet.ages.size
    if members := packet.members.tolist():
        if len(members) != listed or members != sorted(set(members)) or members[-1] >= size:
            return "it lists agents that are unknown or out of order"
        if reason := check_numbers(packet.clearing, SPHERE_SIZE):
            return reason
    elif listed not in (0, size):
        return f"it lists {listed} agents, not {size}"
    if packet.ends.size != 3 * listed:
        return f"it holds {packet.ends.size} numbers where {3 * listed} belong"
    return _bad_balls(packet.balls, SPHERE_SIZE, listed)


def _bad_barrier_or_votes(packet: Arrival | Release, size: int) -> str:
    if not SHIFT_BARRIER <= packet.barrier <= BUDGET_BARRIER:
        return f"there is no barrier {packet.barrier}"
    if packet.lease > LONGEST_LEASE or not 1 <= packet.beat <= MEMORY or packet.heard > max(packet.step, NO_STEP):
        return "its lease, beat or acknowledgement is impossible"
    width, silent = 3 if isinstance(packet, Arrival) else 4, packet.silent
    if silent.size and (silent.size % width or not all(0 <= agent < size for agent in silent[::width].tolist())):
        return "it names an unknown agent as silent"
    return ""
