"""The checks that neighbours kept their word: each shift follows from a plan, and each plan keeps within a budget."""

from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis, PairGeometry
from budget_dmpc_ros.certificate.packets import CONDITIONS, NO_PACKETS, PacketsByStep, state_rows
from budget_dmpc_ros.certificate.plan import SHIFT_TOLERANCE, flat_shift, trajectory_mismatch
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array, is_identical

KnownShifts = Mapping[int, Array]  # by sender, the shifts of one step


def known_shifts(
    terms: TightenedProblem, step: int, wanted: Sequence[int], mail: PacketsByStep
) -> tuple[KnownShifts, list[str]]:
    """The shifts of those `wanted` that are known in `step`, in order, and a failure for each that cannot be relied on.

    That is one that breaks its chain, or whose vehicle was not seen to be on its plan. A lost or late shift is no
    loss if it follows from a plan that has come: the one before it, or an older one that its sender has frozen since.
    """
    announced, earlier = mail.get(step, NO_PACKETS).shifts, mail.get(step - 1, NO_PACKETS).plans
    known, failures = {}, []
    for sender in wanted:
        if (shift := announced.get(sender)) is None:
            if (rebuilt := _thawed(terms, step, sender, mail)) is not None:
                known[sender] = rebuilt
            continue
        known[sender], name = state_rows(shift.states), terms.coupling.names[sender]
        afresh, plan = shift.anchor == step and step > 0, earlier.get(sender)
        if shift.condition:
            failures.append(f"{name} {CONDITIONS[shift.condition]}")
        elif afresh:
            failures.append(f"{name} abandoned its plan and started afresh")
        if plan and not afresh:
            due = flat_shift(plan.states, terms.limits[sender].terminal)
            if (
                not is_identical(shift.states, due)
                and (gap := trajectory_mismatch(known[sender], state_rows(due))) > SHIFT_TOLERANCE
            ):
                failures.append(f"{name}'s shift does not follow from its plan, by {gap:.3g}")
    return known, failures


def _thawed(terms: TightenedProblem, step: int, sender: int, mail: PacketsByStep) -> Array | None:
    """The shift for `step`, if the newest plan of the `sender` is frozen until then."""
    for age in range(1, MEMORY + 1):
        if packet := mail.get(step - age, NO_PACKETS).plans.get(sender):
            if packet.frozen < age - 1:
                return None
            states = packet.states
            for _ in range(age):
                states = flat_shift(states, terms.limits[sender].terminal)
            return state_rows(states)
    return None


def verify_plans(
    terms: TightenedProblem, step: int, promises: KnownShifts, mail: PacketsByStep, stance: HyperplaneBasis | None
) -> tuple[KnownShifts, list[str]]:
    """Compute μ again for each plan of `step` that has come. Returns the promises left, and a failure for each broken.

    This names a neighbour that does not run this code; the induction does not need it. A plan whose budget was lost is
    held only to the largest budget. Its scheme may test more, against the own `stance`.
    """
    heard, budgets = mail.get(step, NO_PACKETS), terms.scheme
    if not (promises and (senders := [sender for sender in promises if sender in heard.plans])):
        return promises, []
    if stance and stance.step != step:
        stance = None
    if stance and senders == stance.pair_geometry.neighbours.tolist():  # all have come, as they usually have
        shifts = stance.pair_geometry.others
    else:
        shifts = np.array([promises[sender] for sender in senders])
        if stance:
            facing = PairGeometry(stance.pair_geometry.agent, np.array(senders), stance.pair_geometry.shift, shifts)
            stance = stance._replace(pair_geometry=facing)
    plans = np.array([heard.plans[sender].states for sender in senders]).reshape(shifts.shape)
    updates, starts = budgets.measured_update(plans, shifts), trajectory_mismatch(plans[:, :1], shifts[:, :1])
    breaches = budgets.plan_violations(senders, shifts, plans, heard.budgets, stance)
    failures = []
    for sender, update, start in zip(senders, updates.tolist(), starts.tolist(), strict=True):
        name, reported = terms.coupling.names[sender], heard.plans[sender].measured_update
        budget = heard.budgets[sender].budget if sender in heard.budgets else budgets.max_budget
        if start > SHIFT_TOLERANCE:
            failures.append(f"{name}'s plan does not start where its shift does, by {start:.3g}")
        elif update > budgets.update_limit(budget) + terms.tolerance:
            failures.append(f"{name} exceeded its budget: it moved {update:.4g} and was allowed {budget:.4g}")
        elif sender in breaches:
            failures.append(breaches[sender])
        elif abs(update - reported) > terms.tolerance and sender in heard.shifts:
            failures.append(f"{name} reported an update of {reported:.4g} but moved {update:.4g}")
    left = {sender: shift for sender, shift in promises.items() if sender not in heard.plans}
    return left, failures
