"""The test of whether a packet may be believed at all: it is of this run, and well formed.

A packet that fails counts as lost, which the hold rule makes safe. Each check returns the reason for refusing the
packet, or an empty string.
"""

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

MANIFOLD_TOLERANCE = 1e-9  # how far a quaternion's squared length may be from 1
UNLIMITED_STEPS = 2**53  # the steps of a run without an end; floats hold every integer below it
_MAX_SUM_OF_SQUARES = 1e36  # anything larger is no position, and could overflow later
_IS_ATTITUDE = np.eye(STATE_SIZE)[ATTITUDE].sum(axis=0)  # 1 in the quaternion's columns of a state, else 0
_RADIUS_COLUMN = 3  # of a sphere
_BALLOT_COLUMNS = 3  # of `Arrival.silent`
_COUNT_COLUMNS = 4  # of `Release.silent`


@dataclass(frozen=True, eq=False)
class PacketValidator:
    """The test that a received packet belongs to this run, and has values of the right number and range.

    Attributes:
        run_id: The identity of the run.
        digest: The hash of its settings.
        index: Each agent's index, by name.
        steps: The number of steps in the run, if that is limited.
        horizon: H, the number of stages in a plan.
        max_budget: ρ_max, the largest change of plan that an agent may announce, in metres.
        objects: The number of objects.
    """

    run_id: int
    digest: int
    index: Mapping[str, int]
    steps: int | None
    horizon: int
    max_budget: float
    objects: int = 0

    def header(self, sender: str, step: int) -> Header:
        """Return the first fields of a packet of this run."""
        return self.run_id, self.digest, sender, step

    def foreign_reason(self, packet: Packet) -> str:
        """Return why a packet does not belong to this run, or an empty string if it does."""
        if packet.run_id != self.run_id:
            return "it is from another run"
        if packet.digest != self.digest:
            return "its sender has different settings"
        return ""

    def refusal_reason(self, packet: Packet) -> str:
        """Return why a packet must be refused, whenever it comes, or an empty string if it is well formed."""
        if packet.run_id != self.run_id or packet.digest != self.digest:
            return self.foreign_reason(packet)

        kind = type(packet)
        is_known_sender = packet.sender == SYNC if kind is Release else packet.sender in self.index
        if not is_known_sender:
            return "its sender is unknown"

        first_step = READY_STEP if kind is Arrival else 0
        if not first_step <= packet.step < (self.steps or UNLIMITED_STEPS):
            return f"step {packet.step} is impossible"

        if kind not in _CHECKS_BY_KIND:
            return "it is not a packet of the protocol"
        return _CHECKS_BY_KIND[kind](self, packet)

    def _check_shift(self, packet: Shift) -> str:
        if not 0 <= packet.anchor <= packet.step:
            return f"its chain of plans cannot have begun at step {packet.anchor}"
        if packet.condition > EVADING:
            return f"there is no condition {packet.condition}"
        return _check_states(packet.states, self.horizon + 1)

    def _check_budget(self, packet: Budget) -> str:
        if not 0 <= packet.budget <= self.max_budget:
            return f"a budget of {packet.budget} is impossible"
        if not packet.offer.size:
            return ""
        return _check_states(packet.offer, self.horizon + 1)

    def _check_plan(self, packet: PostSolve) -> str:
        if not math.isfinite(packet.measured_update):
            return "it holds a value that is not finite"
        if packet.frozen >= MEMORY:
            return f"no plan may be frozen for {packet.frozen} samples"
        return _check_states(packet.states, self.horizon + 1) or check_numbers(packet.inputs, self.horizon * INPUT_SIZE)

    def _check_arrival(self, packet: Arrival) -> str:
        reason = _check_barrier_and_votes(packet, len(self.index))
        spheres = 1 if packet.bounding_sphere.size else 0
        return reason or _check_spheres(packet.bounding_sphere, BOUNDING_SPHERE_SIZE, spheres)

    def _check_release(self, packet: Release) -> str:
        size = len(self.index)
        return _check_barrier_and_votes(packet, size) or _check_neighbour_table(packet, size)


_CHECKS_BY_KIND: dict[type[Packet], Callable[[PacketValidator, Any], str]] = {
    Shift: PacketValidator._check_shift,
    Budget: PacketValidator._check_budget,
    PostSolve: PacketValidator._check_plan,
    Arrival: PacketValidator._check_arrival,
    Release: PacketValidator._check_release,
}


def check_numbers(values: Array | NDArray[np.float32], size: int) -> str:
    """Return why `values` are not so many finite numbers, or an empty string if they are."""
    if values.size != size:
        return f"it holds {values.size} numbers where {size} belong"
    if size and not np.vdot(values, values) < _MAX_SUM_OF_SQUARES:  # a NaN fails too
        return "it holds a value that is not finite"
    return ""


def _check_states(states: Array, count: int) -> str:
    """Check that a flat array holds `count` finite states, with unit quaternions."""
    reason = check_numbers(states, count * STATE_SIZE)
    if reason:
        return reason
    squared_lengths = (states * states).reshape(count, STATE_SIZE).dot(_IS_ATTITUDE)
    longest = squared_lengths.item(squared_lengths.argmax())
    shortest = squared_lengths.item(squared_lengths.argmin())
    if longest - 1 <= MANIFOLD_TOLERANCE and 1 - shortest <= MANIFOLD_TOLERANCE:
        return ""
    return "an attitude is not on SO(3)"


def _check_spheres(values: Array | NDArray[np.float32], width: int, count: int) -> str:
    """Check that a flat array holds `count` finite rows of that `width`, each starting with a sphere."""
    reason = check_numbers(values, count * width)
    if reason:
        return reason
    if count and min(values[_RADIUS_COLUMN::width].tolist()) < 0:
        return "a radius is negative"
    return ""


def _check_neighbour_table(packet: Release, size: int) -> str:
    """Check that a release lists nobody, the whole fleet of that `size`, or some members with an empty sphere."""
    listed = packet.ages.size
    members = packet.members.tolist()
    if members:
        if len(members) != listed or members != sorted(set(members)) or members[-1] >= size:
            return "it lists agents that are unknown or out of order"
        reason = check_numbers(packet.empty_sphere, SPHERE_SIZE)
        if reason:
            return reason
    elif listed not in (0, size):
        return f"it lists {listed} agents, not {size}"

    if packet.ends.size != 3 * listed:
        return f"it holds {packet.ends.size} numbers where {3 * listed} belong"
    return _check_spheres(packet.balls, SPHERE_SIZE, listed)


def _check_barrier_and_votes(packet: Arrival | Release, size: int) -> str:
    """Check the barrier's number, the lease, the replan period, and the ballot or its count."""
    if not SHIFT_BARRIER <= packet.barrier <= BUDGET_BARRIER:
        return f"there is no barrier {packet.barrier}"

    acknowledges_future = packet.heard > max(packet.step, NO_STEP)
    if packet.lease > LONGEST_LEASE or not 1 <= packet.replan_period <= MEMORY or acknowledges_future:
        return "its lease, replan period or acknowledgement is impossible"

    if not packet.silent.size:
        return ""
    width = _BALLOT_COLUMNS if isinstance(packet, Arrival) else _COUNT_COLUMNS
    agents = packet.silent[::width].tolist()
    if packet.silent.size % width or not all(0 <= agent < size for agent in agents):
        return "it names an unknown agent as silent"
    return ""
