"""The checks that neighbours kept their commitments: each shift follows from a plan, and each plan keeps its budget."""

from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis, PairGeometry
from budget_dmpc_ros.certificate.packets import CONDITIONS, NO_PACKETS, ON_PLAN, PacketsByStep, state_rows
from budget_dmpc_ros.certificate.plan import SHIFT_TOLERANCE, flat_shift, trajectory_mismatch
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array, is_identical

# The neighbours' shifts for one step, each (H + 1, 13), by sender.
KnownShifts = Mapping[int, Array]


def known_shifts(
    problem: TightenedProblem, step: int, wanted: Sequence[int], packets: PacketsByStep
) -> tuple[KnownShifts, list[str]]:
    """Collect the shifts of the `wanted` neighbours for a step, and check that each continues its chain of plans.

    A shift that is lost or late is rebuilt from its sender's newest plan, if that plan cannot have changed since.

    Returns:
        The shifts that are known, in the order of `wanted`.
        A failure for each that breaks its chain, or whose vehicle was not seen to be on its plan.
    """
    announced = packets.get(step, NO_PACKETS).shifts
    previous_plans = packets.get(step - 1, NO_PACKETS).plans
    known = {}
    failures = []
    for sender in wanted:
        shift = announced.get(sender)
        if shift is None:
            rebuilt = _rebuild_shift(problem, step, sender, packets)
            if rebuilt is not None:
                known[sender] = rebuilt
            continue
        known[sender] = state_rows(shift.states)

        name = problem.coupling.names[sender]
        has_restarted = shift.anchor == step and step > 0
        if shift.condition != ON_PLAN:
            failures.append(f"{name} {CONDITIONS[shift.condition]}")
        elif has_restarted:
            failures.append(f"{name} abandoned its plan and restarted its chain")

        plan = previous_plans.get(sender)
        if plan is None or has_restarted:
            continue
        expected = flat_shift(plan.states, problem.limits[sender].terminal)
        if not is_identical(shift.states, expected):
            mismatch = trajectory_mismatch(known[sender], state_rows(expected))
            if mismatch > SHIFT_TOLERANCE:
                failures.append(f"{name}'s shift does not follow from its plan, by {mismatch:.3g}")
    return known, failures


def _rebuild_shift(problem: TightenedProblem, step: int, sender: int, packets: PacketsByStep) -> Array | None:
    """Return a sender's shift for a step, computed from its newest plan, or None if that may have changed since.

    A plan that is `age` samples old could have changed in the `age - 1` samples between, unless it was frozen for them.
    """
    for age in range(1, MEMORY + 1):
        plan = packets.get(step - age, NO_PACKETS).plans.get(sender)
        if plan is None:
            continue
        if plan.frozen < age - 1:
            return None
        states = plan.states
        for _ in range(age):
            states = flat_shift(states, problem.limits[sender].terminal)
        return state_rows(states)
    return None


def verify_plans(
    problem: TightenedProblem, step: int, shifts: KnownShifts, packets: PacketsByStep, basis: HyperplaneBasis | None
) -> tuple[KnownShifts, list[str]]:
    """Check each neighbour's plan that has come: it starts where its shift does, and its update is μ ≤ ρ + τ.

    The induction does not need this, since each agent's own acceptance rule ensures it. The check names a neighbour
    that does not run this code. A plan whose budget was lost is held only to the largest budget.

    Args:
        problem: Has the budget scheme, which may test more.
        step: The sample of the plans.
        shifts: The shifts of that step whose plans are not verified yet.
        packets: All that has been received.
        basis: This agent's own shift and budget, if its neighbours could rely on them.

    Returns:
        The shifts whose plans have still not come, and a failure for each plan that breaks a commitment.
    """
    if not shifts:
        return shifts, []
    received = packets.get(step, NO_PACKETS)
    senders = [sender for sender in shifts if sender in received.plans]
    if not senders:
        return shifts, []

    scheme = problem.scheme
    stacked, basis = _select_senders(senders, shifts, basis if basis and basis.step == step else None)
    plans = np.array([received.plans[sender].states for sender in senders]).reshape(stacked.shape)
    updates = scheme.measured_update(plans, stacked).tolist()
    start_errors = trajectory_mismatch(plans[:, :1], stacked[:, :1]).tolist()
    violations = scheme.plan_violations(senders, stacked, plans, received.budgets, basis)

    failures = []
    for sender, update, start_error in zip(senders, updates, start_errors, strict=True):
        name = problem.coupling.names[sender]
        reported = received.plans[sender].measured_update
        budget = received.budgets[sender].budget if sender in received.budgets else scheme.max_budget
        if start_error > SHIFT_TOLERANCE:
            failures.append(f"{name}'s plan does not start where its shift does, by {start_error:.3g}")
        elif update > scheme.update_limit(budget) + problem.tolerance:
            failures.append(f"{name} exceeded its budget: it moved {update:.4g} and was allowed {budget:.4g}")
        elif sender in violations:
            failures.append(violations[sender])
        elif abs(update - reported) > problem.tolerance and sender in received.shifts:
            failures.append(f"{name} reported an update of {reported:.4g} but moved {update:.4g}")

    unverified = {sender: shift for sender, shift in shifts.items() if sender not in received.plans}
    return unverified, failures


def _select_senders(
    senders: list[int], shifts: KnownShifts, basis: HyperplaneBasis | None
) -> tuple[Array, HyperplaneBasis | None]:
    """Return the shifts of these senders, (n, H + 1, 13), and the basis of the hyperplanes to them alone."""
    if basis and senders == basis.pair_geometry.neighbours.tolist():  # every plan has come, as is usual
        return basis.pair_geometry.others, basis

    stacked = np.array([shifts[sender] for sender in senders])
    if basis is None:
        return stacked, None
    geometry = PairGeometry(basis.pair_geometry.agent, np.array(senders), basis.pair_geometry.shift, stacked)
    return stacked, basis._replace(pair_geometry=geometry)
