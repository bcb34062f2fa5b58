"""The hold rule: an agent leaves its shift only with each neighbour's shift, or proof that the neighbour is far."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.distance import MEMORY
from budget_dmpc_ros.certificate.induction import Situation
from budget_dmpc_ros.certificate.packets import ADRIFT, BLIND, CONDITIONS, NOTHING_HEARD, Mail, PostSolve, rows
from budget_dmpc_ros.certificate.terms import Terms

SYNC_SILENCE = 2  # samples without a word from the sync node, beyond which an agent stops planning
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


def reason_to_hold(silent: Sequence[str], *, order: str, condition: int, sync_silence: float, viable: bool) -> str:
    """Why the agent must announce zero and fly its shift; empty if it is free to move. `silent` are `unaccounted`."""
    if condition in (BLIND, ADRIFT):
        return f"it {CONDITIONS[condition]}"
    if order:
        return order
    if silent:
        return "no shift from " + ", ".join(silent[:MOST_NAMED])
    if sync_silence > SYNC_SILENCE:
        return "the sync node is silent"
    return "" if viable else "its plan cannot reach the terminal set"
