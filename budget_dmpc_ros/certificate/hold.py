"""The hold rule: an agent leaves its shift only with each neighbour's shift, or proof that the neighbour is far."""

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

TOLD_TO_HOLD = "it was told to hold"
BETWEEN_REPLANS = "the radio is slow, so it changes its plan only every few samples"
NO_LEASE = "no majority has acknowledged it"
MOST_NAMED = 6


def unaccounted_neighbours(
    terms: TightenedProblem, situation: NeighbourShifts, step: int, *, awaited: Sequence[int], mail: PacketsByStep
) -> list[int]:
    """Those `awaited` that forbid a move: their shift is not in the `situation`, and older packets prove nothing."""
    missing = sorted(set(awaited).difference(situation.neighbours.tolist()))
    return [sender for sender in missing if not is_proved_clear(terms, situation, step, sender=sender, mail=mail)]


def is_proved_clear(
    terms: TightenedProblem, situation: NeighbourShifts, step: int, *, sender: int, mail: PacketsByStep
) -> bool:
    """Whether older packets prove that a silent `sender` cannot reach the own shift in `step`.

    The reserve against its last known plan must cover each update that was not seen, and then one more by both agents.
    No reserve covers an infinite `drift`.
    """
    agent, shift = situation.agent, situation.shift.states
    for age in range(1, min(MEMORY, step) + 1):
        heard = mail.get(step - age, NO_PACKETS)
        if packet := heard.plans.get(sender) or heard.shifts.get(sender):
            aged = terms.limits[sender].terminal.shifted_by(state_rows(packet.states), age)
            if aged is None:
                return False
            reserve = terms.coupling.reserves(agent, np.array([sender]), shift, aged[None])
            unseen = age - 1 if isinstance(packet, PostSolve) else age  # updates of its plan since
            return bool(terms.coupling.clearance(reserve)[0] > (unseen + 2) * terms.scheme.max_plan_change)
    return False


def reason_to_hold(
    silent: Sequence[str], crowding: Sequence[str], *, order: str, condition: int, paused: bool, viable: bool
) -> str:
    """Why the agent must announce zero and fly its shift; empty if it is free to move.

    The `silent` are `unaccounted`, and the `crowding` are `overlapped`.
    """
    if condition in (BLIND, ADRIFT, EVADING):
        return f"it {CONDITIONS[condition]}"
    if order:
        return order
    if paused:
        return BETWEEN_REPLANS
    if silent:
        return "no shift from " + ", ".join(silent[:MOST_NAMED])
    if crowding:
        return "it cannot tell that it is clear of the plan of " + ", ".join(crowding[:MOST_NAMED])
    return "" if viable else "its plan cannot reach the terminal set"


def overlapping_tubes(
    terms: TightenedProblem, agent: int, shift: Array, promises: Mapping[int, ReachableTube]
) -> list[int]:
    """Those written off whose `promises` the own `shift` is not clear of. They forbid a move, as the silent do."""
    if not promises:
        return []
    coupling, (_, others, radii, _) = terms.coupling, map(np.array, zip(*promises.values(), strict=True))
    reserve = coupling.reserves(agent, np.array(list(promises)), shift, others) + coupling.reserve_tolerance
    return [other for other, clear in zip(promises, coupling.clearance(reserve) >= radii, strict=True) if not clear]
