"""The hold rule: an agent leaves its shift only if it has each neighbour's shift, or proof that the neighbour is far.

Otherwise it holds: it announces a budget of zero, and flies its shift. Two agents that both hold fly their shifts,
which are clear of each other by the invariant. One that moves has tightened against the other's true shift. So a lost
packet costs progress, and never safety.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.packets import (
    ADRIFT,
    BLIND,
    CONDITIONS,
    EVADING,
    NO_PACKETS,
    PacketsByStep,
    PostSolve,
    state_rows,
)
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array

# Reasons to hold, as an agent's status gives them.
TOLD_TO_HOLD = "it was told to hold"
BETWEEN_REPLANS = "the radio is slow, so it changes its plan only every few samples"
NO_LEASE = "no majority has acknowledged it"

MOST_NAMED = 6  # neighbours in one reason


def unaccounted_neighbours(
    problem: TightenedProblem, shifts: NeighbourShifts, step: int, *, awaited: Sequence[int], packets: PacketsByStep
) -> list[int]:
    """Return the `awaited` neighbours that forbid a move: their shifts are unknown, and they are not proved clear."""
    missing = sorted(set(awaited).difference(shifts.neighbours.tolist()))
    return [sender for sender in missing if not is_proved_clear(problem, shifts, step, sender=sender, packets=packets)]


def is_proved_clear(
    problem: TightenedProblem, shifts: NeighbourShifts, step: int, *, sender: int, packets: PacketsByStep
) -> bool:
    """Return whether a silent sender's older packets prove that it cannot reach this agent's plan in a step.

    A plan changes by at most δ = `max_plan_change` in a sample. If u updates of the sender's newest known trajectory
    were not seen, the reserve r against that trajectory must satisfy

        min r / L > (u + 2) δ

    which covers those updates, and one more by each agent in this sample. No reserve covers an infinite δ. Packets
    that are older than `MEMORY` samples prove nothing.
    """
    for age in range(1, min(MEMORY, step) + 1):
        received = packets.get(step - age, NO_PACKETS)
        packet = received.plans.get(sender) or received.shifts.get(sender)
        if packet is None:
            continue

        trajectory = problem.limits[sender].terminal.shifted_by(state_rows(packet.states), age)
        if trajectory is None:
            return False
        reserve = problem.coupling.reserves(shifts.agent, np.array([sender]), shifts.shift.states, trajectory[None])
        allowed_motion = problem.coupling.allowed_motion(reserve)[0]

        # A plan includes the update of its own step, and a shift does not.
        unseen_updates = age - 1 if isinstance(packet, PostSolve) else age
        return bool(allowed_motion > (unseen_updates + 2) * problem.scheme.max_plan_change)
    return False


def overlapping_tubes(
    problem: TightenedProblem, agent: int, shift: Array, tubes: Mapping[int, ReachableTube]
) -> list[int]:
    """Return the written-off agents whose reachable tubes an agent's `shift`, (H + 1, 13), is not clear of.

    The shift is clear of a tube of radius R if its reserves against the tube's centre satisfy min r / L ≥ R, up to
    their tolerance. It is then clear of every plan in the tube. An overlap forbids a move, as a silent neighbour does.
    """
    if not tubes:
        return []
    coupling = problem.coupling
    centres = np.array([tube.states for tube in tubes.values()])
    radii = np.array([tube.radius for tube in tubes.values()])

    reserve = coupling.reserves(agent, np.array(list(tubes)), shift, centres) + coupling.reserve_tolerance
    are_clear = coupling.allowed_motion(reserve) >= radii
    return [other for other, is_clear in zip(tubes, are_clear, strict=True) if not is_clear]


def reason_to_hold(
    silent: Sequence[str],
    overlapping: Sequence[str],
    *,
    hold_order: str,
    condition: int,
    is_frozen: bool,
    is_viable: bool,
) -> str:
    """Return why an agent must hold, or an empty string if it is free to move.

    Args:
        silent: The names of its `unaccounted_neighbours`.
        overlapping: The names of the written-off agents whose tubes it overlaps.
        hold_order: The caller's own reason to hold, or an empty string.
        condition: Of its vehicle, such as `ON_PLAN`.
        is_frozen: Whether it has committed to keep its plan in this step.
        is_viable: Whether a new plan could mend every limit of its own that its shift breaks.
    """
    if condition in (BLIND, ADRIFT, EVADING):
        return f"it {CONDITIONS[condition]}"
    if hold_order:
        return hold_order
    if is_frozen:
        return BETWEEN_REPLANS
    if silent:
        return "no shift from " + ", ".join(silent[:MOST_NAMED])
    if overlapping:
        return "it cannot tell that it is clear of the plan of " + ", ".join(overlapping[:MOST_NAMED])
    if not is_viable:
        return "its plan cannot reach the terminal set"
    return ""
