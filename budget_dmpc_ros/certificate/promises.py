"""The checks that neighbours kept their word: each shift follows from a plan, and each plan keeps within a budget."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.budgets.walls import Walls
from budget_dmpc_ros.certificate.distance import MEMORY
from budget_dmpc_ros.certificate.packets import CONDITIONS, NOTHING_HEARD, Heard, Mail, rows
from budget_dmpc_ros.certificate.plan import SHIFT_TOLERANCE, mismatch, shifted_states
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array

Promises = Mapping[int, Array]  # by sender, the shifts of one step


class Stance(NamedTuple):
    """What an `agent` announced in one `step`, from which its neighbours took their walls."""

    agent: int
    step: int
    shift: Array
    budget: float


def known_shifts(terms: Terms, step: int, wanted: Sequence[int], mail: Mail) -> tuple[Promises, list[str]]:
    """The shifts of those `wanted` that are known in `step`, in order, and a failure for each that cannot be relied on.

    That is one that breaks its chain, or whose vehicle was not seen to be on its plan. A lost or late shift is no
    loss if it follows from a plan that has come: the one before it, or an older one that its sender has frozen since.
    """
    names, announced = terms.coupling.names, mail.get(step, NOTHING_HEARD).shifts
    earlier = mail.get(step - 1, NOTHING_HEARD).plans
    known = {sender: rows(announced[sender].states) for sender in wanted if sender in announced}
    afresh = [sender for sender in known if announced[sender].anchor == step and step > 0]
    troubled = {sender: announced[sender].condition for sender in known if announced[sender].condition}
    failures = [f"{names[sender]} {CONDITIONS[condition]}" for sender, condition in troubled.items()]
    failures += [
        f"{names[sender]} abandoned its plan and started afresh" for sender in afresh if sender not in troubled
    ]
    if senders := [sender for sender in wanted if sender in earlier]:
        plans = np.array([earlier[sender].states for sender in senders]).reshape(len(senders), -1, STATE_SIZE)
        expected = shifted_states(plans, [terms.limits[sender].terminal for sender in senders])
        known = dict(zip(senders, expected, strict=True)) | known
        gaps = mismatch(np.array([known[sender] for sender in senders]), expected)
        for sender, gap in zip(senders, gaps.tolist(), strict=True):
            if gap > SHIFT_TOLERANCE and sender not in afresh:
                failures.append(f"{names[sender]}'s shift does not follow from its plan, by {gap:.3g}")
    for sender in wanted:
        if sender not in known and (shift := _thawed(terms, step, sender, mail)) is not None:
            known[sender] = shift
    return dict(sorted(known.items())), failures


def _thawed(terms: Terms, step: int, sender: int, mail: Mail) -> Array | None:
    """The shift for `step`, if the newest plan of the `sender` is frozen until then."""
    for age in range(2, MEMORY + 1):
        if packet := mail.get(step - age, NOTHING_HEARD).plans.get(sender):
            if packet.frozen < age - 1:
                return None
            states = rows(packet.states)[None]
            for _ in range(age):
                states = shifted_states(states, [terms.limits[sender].terminal])
            return states[0]
    return None


def broken_promises(
    terms: Terms, step: int, promises: Promises, mail: Mail, stance: Stance | None
) -> tuple[Promises, list[str]]:
    """Compute μ again for each plan of `step` that has come. Returns the promises left, and a failure for each broken.

    This names a neighbour that does not run this code; the induction does not need it. A plan whose budget was lost is
    held only to the largest budget. Its wall is tested against the own `stance`.
    """
    heard, budgets = mail.get(step, NOTHING_HEARD), terms.budgets
    senders = [sender for sender in promises if sender in heard.plans]
    if not senders:
        return promises, []
    shifts = np.array([promises[sender] for sender in senders])
    plans = np.array([heard.plans[sender].states for sender in senders]).reshape(shifts.shape)
    updates, starts = budgets.measured_update(plans, shifts), mismatch(plans[:, :1], shifts[:, :1])
    failures, crossings = [], np.zeros(len(senders))
    if isinstance(budgets, Walls) and stance and stance.step == step:
        limits = terms.coupling.separation.limits(stance.agent, np.array(senders))
        crossings = budgets.crossings(shifts, plans, other=stance.shift, budget=stance.budget, limits=limits)
    for sender, update, start, crossing in zip(
        senders, updates.tolist(), starts.tolist(), crossings.tolist(), strict=True
    ):
        name, reported = terms.coupling.names[sender], heard.plans[sender].measured_update
        budget = heard.budgets[sender].budget if sender in heard.budgets else budgets.maximum
        if start > SHIFT_TOLERANCE:
            failures.append(f"{name}'s plan does not start where its shift does, by {start:.3g}")
        elif budgets.offered and _strays(heard, sender, promises[sender]):
            failures.append(f"{name}'s plan is neither its shift nor its offer")
        elif update > budgets.radius(budget) + terms.tolerance:
            failures.append(f"{name} exceeded its budget: it moved {update:.4g} and was allowed {budget:.4g}")
        elif crossing > terms.tolerance + SHIFT_TOLERANCE:
            failures.append(f"{name} crossed its wall by {crossing:.3g}")
        elif abs(update - reported) > terms.tolerance and sender in heard.shifts:
            failures.append(f"{name} reported an update of {reported:.4g} but moved {update:.4g}")
    left = {sender: shift for sender, shift in promises.items() if sender not in heard.plans}
    return left, failures


def _strays(heard: Heard, sender: int, shift: Array) -> bool:
    if sender not in heard.budgets:
        return False
    promised = [shift, rows(offer)] if (offer := heard.budgets[sender].offer).size else [shift]
    return bool(mismatch(np.array(promised), rows(heard.plans[sender].states)[None]).min() > SHIFT_TOLERANCE)
