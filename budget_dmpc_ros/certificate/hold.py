"""The hold rule: an agent leaves its shift only with each neighbour's shift, or proof that the neighbour is far."""

from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.absence import Promise
from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import ADRIFT, BLIND, CONDITIONS, EVADING, NOTHING_HEARD, Mail, PostSolve, rows
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.vectors import Array

TOLD_TO_HOLD = "it was told to hold"
PAUSED = "the radio is slow, so it changes its plan only every few samples"
UNLEASED = "no majority has acknowledged it"
MOST_NAMED = 6


def unaccounted(terms: Terms, situation: Situation, step: int, *, awaited: Sequence[int], mail: Mail) -> list[int]:
    """Those `awaited` that forbid a move: their shift is not in the `situation`, and older packets prove nothing."""
    missing = sorted(set(awaited).difference(situation.neighbours.tolist()))
    return [sender for sender in missing if not is_clear(terms, situation, step, sender=sender, mail=mail)]


def is_clear(terms: Terms, situation: Situation, step: int, *, sender: int, mail: Mail) -> bool:
    """Whether older packets prove that a silent `sender` cannot reach the own shift in `step`.

    The reserve against its last known plan must cover each update that was not seen, and then one more by both agents.
    No reserve covers an infinite `drift`.
    """
    agent, shift = situation.agent, situation.shift.states
    for age in range(1, min(MEMORY, step) + 1):
        heard = mail.get(step - age, NOTHING_HEARD)
        if packet := heard.plans.get(sender) or heard.shifts.get(sender):
            aged = terms.limits[sender].terminal.aged(rows(packet.states), age)
            if aged is None:
                return False
            reserve = terms.coupling.reserves(agent, np.array([sender]), shift, aged[None])
            unseen = age - 1 if isinstance(packet, PostSolve) else age  # updates of its plan since
            return bool(terms.coupling.room(reserve)[0] > (unseen + 2) * terms.budgets.drift)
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
        return PAUSED
    if silent:
        return "no shift from " + ", ".join(silent[:MOST_NAMED])
    if crowding:
        return "it cannot tell that it is clear of the plan of " + ", ".join(crowding[:MOST_NAMED])
    return "" if viable else "its plan cannot reach the terminal set"


def overlapped(terms: Terms, agent: int, shift: Array, promises: Mapping[int, Promise]) -> list[int]:
    """Those written off whose `promises` the own `shift` is not clear of. They forbid a move, as the silent do."""
    if not promises:
        return []
    coupling, (_, others, radii, _) = terms.coupling, map(np.array, zip(*promises.values(), strict=True))
    reserve = coupling.reserves(agent, np.array(list(promises)), shift, others) + coupling.reserve_tolerance
    return [other for other, clear in zip(promises, coupling.room(reserve) >= radii, strict=True) if not clear]
