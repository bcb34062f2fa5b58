"""What the reserves between the shifts imply: the caps, the fallback, and how reachable tubes count among them."""

import math
from collections.abc import Mapping

import numpy as np

from budget_dmpc_ros.certificate.acceptance import FeasibleSet
from budget_dmpc_ros.certificate.commitments import KnownShifts
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.hold import overlapping_tubes
from budget_dmpc_ros.certificate.induction import compare_shifts
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube, WrittenOffTubes
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.round_results import CommittedShift, Failures
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array, all_true, fast_min


def admitted_caps(scheme: BudgetScheme, shifts: NeighbourShifts, written_off: WrittenOffTubes | None = None) -> Array:
    """Return the cap that each neighbour sets on an agent's budget, (n,), in metres. No cap is negative.

    A written-off neighbour may still be listening, and tests this agent's budget against its own true plan. So the
    reserve against its tube, of radius R, is reduced by LR.

    An edge that is broken already sets no cap, or neither agent could move to mend it.
    """
    reserve = shifts.reserve
    if not reserve.size:
        return NO_VALUES

    if written_off:
        tubes = [written_off.get(other) for other in shifts.neighbours.tolist()]
        radii = np.array([tube.radius if tube else 0.0 for tube in tubes])
        reserve = reserve - scheme.coupling.lipschitz[:, None, None] * radii[:, None]
    if shifts.is_recovering:
        reserve = np.where(shifts.broken[..., None], math.inf, reserve)
    return np.maximum(scheme.pair_caps(reserve), 0.0)


def compare_with_tubes(
    problem: TightenedProblem,
    agent: int,
    commitment: CommittedShift,
    known: KnownShifts,
    tubes: Mapping[int, ReachableTube],
) -> tuple[NeighbourShifts, list[int]]:
    """Compare an agent's shift with the `known` shifts, and with the reachable `tubes` of written-off neighbours.

    The centre of a tube stands for a shift. If the agent's shift overlaps a tube, there are two cases.
        - The tube may still narrow. The agent holds and waits for that. If its invariant held, it is safe where it is,
          however wide the tube, so the tube is left out of the comparison. An infinite tube is always left out.
        - The tube was observed, and will get no narrower. It counts as a broken edge, so that the agent backs away,
          uncertified.

    Returns:
        The comparison, and the agents whose tubes this agent must wait for.
    """
    shift = commitment.shift
    invariant_held = commitment.certificate_state.invariant_holds
    if not tubes:
        return compare_shifts(problem, agent, shift, known=known, invariant_held=invariant_held), []

    overlapping = overlapping_tubes(problem, agent, shift.states, tubes)
    narrowing = [other for other in overlapping if not tubes[other].is_observed]
    final = [other for other in overlapping if tubes[other].is_observed]
    left_out = [other for other in narrowing if invariant_held or math.isinf(tubes[other].radius)]

    centres = {other: tube.states for other, tube in tubes.items() if other not in left_out}
    trajectories = {**known, **centres}
    shifts = compare_shifts(problem, agent, shift, known=trajectories, invariant_held=invariant_held)

    if final:
        radii = np.array([tubes[other].radius if other in final else 0.0 for other in trajectories])
        is_short = shifts.reserve.min(axis=2) < problem.coupling.lipschitz[:, None] * radii
        shifts = shifts._replace(broken=shifts.broken | (is_short & (radii > 0)), is_recovering=True)
    return shifts, narrowing


def invariant_failures(coupling: Coupling, shifts: NeighbourShifts) -> Failures:
    """Return the failures of an agent whose invariant does not hold. They name its worst broken edge, if it has one."""
    unproved = "its plan is not yet shown to be clear of all others"
    if shifts.broken.any() and shifts.reserve.min() < 0:
        edge = coupling.describe_worst_edge(shifts.agent, shifts.neighbours, shifts.reserve)
        return f"the shifts break {edge}", unproved
    return (unproved,)


def check_fallback(feasible_set: FeasibleSet) -> tuple[float, Failures]:
    """Check that the shift keeps the tightening, so that the agent has a plan whatever its solver does.

    That follows if every neighbour's budget is within the cap.

    Returns:
        The least reserve that the shift keeps beyond the tightening, or NaN, and a failure if that is too little.
    """
    scheme = feasible_set.scheme
    shifts = feasible_set.neighbour_shifts
    if scheme.uncertifiable_reason:
        return math.nan, (scheme.uncertifiable_reason,)
    if not shifts.reserve.size:
        return math.nan, ()

    slack = shifts.reserve - feasible_set.tightening
    least = fast_min(slack, math.inf)
    if least >= 0 or all_true(slack >= -scheme.coupling.reserve_tolerance):
        return least, ()
    if shifts.broken.any():  # the review has reported that already
        return least, ()
    edge = scheme.coupling.describe_worst_edge(shifts.agent, shifts.neighbours, slack)
    return least, (f"cannot certify its fallback: a budget above the cap leaves the shift short of {edge}",)
