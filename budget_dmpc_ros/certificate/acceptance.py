"""The acceptance rule: the test that a plan must pass before an agent flies it.

With shift x̄, budget ρ and tolerance τ, a plan x is accepted only if

    1. x starts where x̄ does, and follows the model;
    2. x keeps the agent's own limits;
    3. its update μ = max over stages of d(x, x̄) is at most ρ + τ;
    4. against each neighbour's shift, x keeps the tightening, less τ.

The solver is not trusted. Only its inputs are used, and they are rolled out here, which gives 1. The rest is measured.
If no plan passes, the agent keeps its shift.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits, failed_checks
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array, all_true, fast_min, freeze

if TYPE_CHECKING:  # the schemes call this module
    from budget_dmpc_ros.certificate.scheme import BudgetScheme

# The sources of a plan. A terminal set may add others.
SHIFT = "shift"
OPTIMISER = "optimiser"

# Gives the costs of K plans, (K,), from their states (K, H + 1, 13) and inputs (K, H, 6).
PlanCost = Callable[[Array, Array], Array]


class FeasibleSet(NamedTuple):
    """The set of plans that one agent may accept in one sample.

    Attributes:
        limits: The agent's own limits.
        scheme: The budget scheme, which measures a plan's update and its reserves.
        neighbour_shifts: The agent's shift and its neighbours'.
        radius: The largest update μ that a plan may have, m.
        tightening: The reserves that leave room for the neighbours' budgets, (Q, n, H or 1).
        required: The reserves that a plan must keep, (Q, n, H or 1). They are the tightening, except on edges that
            are broken already.
    """

    limits: AgentLimits
    scheme: "BudgetScheme"
    neighbour_shifts: NeighbourShifts
    radius: float
    tightening: Array
    required: Array


class Proposal(NamedTuple):
    """The untrusted proposer's suggestion for one sample: the solver's inputs, and a cost to rank plans by.

    Attributes:
        cost: Ranks the plans that pass, and bars one if it is not finite. It can never admit a plan.
        wants_to_move: Whether anything but the shift is worth trying.
        inputs: The solver's answer, (H, 6), if it has one.
    """

    cost: PlanCost
    wants_to_move: bool
    inputs: Array | None


class AcceptedPlan(NamedTuple):
    """The plan that the acceptance rule chose, and how the other candidates fared.

    Attributes:
        source: Where the plan came from, such as `SHIFT` or `OPTIMISER`.
        measured_update: μ, its distance from the shift, m.
        tried: The sources of all candidates.
        admissible: The sources of those that passed.
        shift_violations: The agent's own limits that the shift breaks, by name, with the excess of each.
    """

    source: str
    plan: Plan
    cost: float
    measured_update: float
    tried: list[str]
    admissible: list[str]
    shift_violations: dict[str, float]


def build_feasible_set(
    scheme: "BudgetScheme",
    limits: AgentLimits,
    shifts: NeighbourShifts,
    own_budget: float,
    neighbour_budgets: Array,
    tube_radii: Array | None = None,
) -> FeasibleSet:
    """Tighten each edge for its neighbour's budget, and return the plans that are left.

    The plan of a neighbour that is written off is known only to within the radius R of its reachable tube. That can
    change the edge by LR, which is added to the tightening.

    An edge that is broken already is uncertified. A plan may make it no worse at the stages where it is broken, and
    may use half of the reserve at the others.

    Args:
        scheme: The budget scheme.
        limits: The agent's own limits.
        shifts: The agent's shift and its neighbours'.
        own_budget: ρ, m.
        neighbour_budgets: ρⱼ, (n,), m.
        tube_radii: R, (n,), m, if any neighbour is written off. It is zero for the others.
    """
    radius = scheme.update_limit(own_budget)
    reserve = shifts.reserve
    if not reserve.size:
        return FeasibleSet(limits, scheme, shifts, radius, tightening=reserve, required=reserve)

    tightening = scheme.tightening(neighbour_budgets, reserve)
    required = tightening
    uncertainty: Array | float = 0.0
    if tube_radii is not None:
        uncertainty = scheme.coupling.lipschitz[:, None, None] * tube_radii[:, None]
    if tube_radii is not None or shifts.is_recovering or tightening.shape != reserve.shape:
        tightening = tightening + uncertainty
        required = np.empty(reserve.shape)
        required[:] = tightening

    if shifts.is_recovering:
        no_worse = np.minimum(reserve, 0.5 * (reserve + uncertainty))
        required[shifts.broken] = no_worse[shifts.broken]

    freeze(tightening, required)
    return FeasibleSet(limits, scheme, shifts, radius, tightening, required)


def roll_out_inputs(limits: AgentLimits, start: Array, inputs: Array) -> Plan | None:
    """Return the plan that `inputs` fly from the state `start`, or None if they are malformed or too large."""
    if inputs.shape != (limits.horizon, INPUT_SIZE):
        return None

    # The exact input set may depend on the attitudes, so it is checked later, with the plan.
    box = limits.actuator.outer_box
    if not all_true(np.abs(inputs) <= box):
        if not all_true(np.abs(inputs) <= box + limits.tolerance):
            return None
        inputs = np.clip(inputs, -box, box)

    inputs = inputs.copy()  # the solver may still write to its own array
    try:
        states = limits.dynamics.roll_out(start, inputs)
        return Plan(*limits.terminal.correct_last_input(states, inputs))
    except (ArithmeticError, ValueError):  # a tumble too fast to integrate
        return None


def candidate_plans(feasible_set: FeasibleSet, proposal: Proposal) -> dict[str, Plan]:
    """Return the plans to try beside the shift, by source. Each starts where the shift does, and follows the model."""
    if not proposal.wants_to_move:
        return {}
    limits = feasible_set.limits
    start = feasible_set.neighbour_shifts.shift.states[0]

    plans = {}
    if proposal.inputs is not None:
        solved = roll_out_inputs(limits, start, proposal.inputs)
        if solved is not None:
            plans[OPTIMISER] = solved
    for source, (states, inputs) in limits.terminal.candidates(start, limits.horizon).items():
        plans[source] = Plan(states, inputs)
    return plans


def accept(feasible_set: FeasibleSet, candidates: Mapping[str, Plan], cost: PlanCost) -> AcceptedPlan:
    """Return the cheapest plan in the feasible set, among the shift and the `candidates`. If none is, the shift."""
    shift = feasible_set.neighbour_shifts.shift
    sources = [SHIFT, *candidates]
    plans = [shift, *candidates.values()]
    if candidates:
        states = np.array([plan.states for plan in plans])
        inputs = np.array([plan.inputs for plan in plans])
    else:
        states = shift.states[None]
        inputs = shift.inputs[None]

    keeps_limits, shift_violations = _check_own_limits(feasible_set, states, inputs)
    keeps_commitments, updates = _check_budget_and_edges(feasible_set, states)
    costs = cost(states, inputs).tolist()

    passed = [
        number
        for number in range(len(plans))
        if keeps_limits[number] and keeps_commitments[number] and math.isfinite(costs[number])
    ]
    best = min(passed, key=costs.__getitem__, default=0)
    admissible = [sources[number] for number in passed]
    freeze(*plans[best])  # the proposer is shown the plan, and must not change what has been checked
    return AcceptedPlan(sources[best], plans[best], costs[best], updates[best], sources, admissible, shift_violations)


def _check_own_limits(feasible_set: FeasibleSet, states: Array, inputs: Array) -> tuple[list[bool], dict[str, float]]:
    """Return whether each plan keeps the agent's own limits, and the limits that the shift breaks.

    The shift is the first plan of the stack.
    """
    limits = feasible_set.limits
    excess = limits.excess(states, inputs)
    passed = _passes_every_check(excess)
    shift_violations = {} if passed[0] else failed_checks(excess, 0)

    if feasible_set.neighbour_shifts.is_recovering:
        # The step is uncertified already, so a candidate need only be no worse than the shift.
        for name in limits.escapable_checks & shift_violations.keys():
            excess[name] = excess[name] - (shift_violations[name] + limits.tolerance)
        passed = _passes_every_check(excess)
    return passed, shift_violations


def _passes_every_check(excess: dict[str, Array]) -> list[bool]:
    """Return, for each plan, whether no excess is positive or NaN."""
    worst_excess = functools.reduce(np.maximum, excess.values())
    return [worst <= 0 for worst in worst_excess.tolist()]


def _check_budget_and_edges(feasible_set: FeasibleSet, states: Array) -> tuple[list[bool], list[float]]:
    """Return whether each plan keeps its budget and the tightened edges, and the update μ of each.

    The shift is the first plan of the stack. It inherits the tolerances of the sample before, so it passes at
    (1 + L)τ. A new plan passes at τ, so tolerances do not accumulate.
    """
    scheme = feasible_set.scheme
    shifts = feasible_set.neighbour_shifts
    required = feasible_set.required
    tolerance = feasible_set.limits.tolerance
    is_alone = not shifts.reserve.size

    shift_passes = is_alone or all_true(shifts.reserve >= required - scheme.coupling.reserve_tolerance)
    passed = [shift_passes]

    new_plans = states[1:]
    updates = scheme.measured_update(new_plans, shifts.shift.states).tolist() if len(new_plans) else []
    for plan, update in zip(new_plans, updates, strict=True):
        slack = 0 if is_alone else fast_min(scheme.plan_reserves(shifts.pair_geometry, plan) - required, 0)
        passed.append(slack >= -tolerance and update <= feasible_set.radius + tolerance)
    return passed, [0.0, *updates]
