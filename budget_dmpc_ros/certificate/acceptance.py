"""The acceptance rule. Of what a solver returns only the inputs are used, and they are rolled out anew."""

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

SHIFT, OPTIMISER = "shift", "optimiser"  # sources of a plan
PlanCost = Callable[[Array, Array], Array]  # of stacks of states and inputs


class FeasibleSet(NamedTuple):
    """What one agent may accept in one sample: plans within `radius` of its shift that keep the `required` reserves."""

    limits: AgentLimits
    scheme: "BudgetScheme"
    neighbour_shifts: NeighbourShifts
    radius: float
    tightening: Array  # (Q, n, H or 1), by the neighbours' budgets
    required: Array  # (Q, n, H): the tightening, but for edges that are broken already


class Proposal(NamedTuple):
    """What the untrusted side offers. The `cost` can rank or bar plans, and never admit one."""

    cost: PlanCost
    wants_to_move: bool  # anything but the shift is worth trying
    inputs: Array | None  # the solver's


class AcceptedPlan(NamedTuple):
    """The accepted plan. Of the sources `tried`, the `admissible` passed; `shift_faults` are the shift's own limits."""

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
    situation: NeighbourShifts,
    own: float,
    theirs: Array,
    radii: Array | None = None,
) -> FeasibleSet:
    """The allowance for the `own` budget and the neighbours', `theirs`. Promises stand within `radii` for plans."""
    reserve = required = tightening = situation.reserve
    if reserve.size:
        required = tightening = scheme.tightening(theirs, reserve)
        doubt = 0.0 if radii is None else scheme.coupling.lipschitz[:, None, None] * radii[:, None]
        if radii is not None or situation.is_recovering or tightening.shape != reserve.shape:
            tightening, required = tightening + doubt, np.empty(reserve.shape)
            required[:] = tightening
        if situation.is_recovering:
            # A broken edge gets no worse where it is broken, and each agent may use half of what is left elsewhere.
            required[situation.broken] = np.minimum(reserve, 0.5 * (reserve + doubt))[situation.broken]
        freeze(tightening, required)
    return FeasibleSet(limits, scheme, situation, scheme.update_limit(own), tightening, required)


def roll_out_inputs(limits: AgentLimits, start: Array, inputs: Array) -> Plan | None:
    """The plan that `inputs` fly from `start`; None if they are malformed or beyond their limits."""
    if inputs.shape != (limits.horizon, INPUT_SIZE):
        return None
    box = limits.actuator.outer_box  # the set itself is checked with the plan, since it may depend on the attitudes
    if not all_true(np.abs(inputs) <= box):
        if not all_true(np.abs(inputs) <= box + limits.tolerance):
            return None
        inputs = np.clip(inputs, -box, box)
    inputs = inputs.copy()  # the solver may still hold its own
    try:
        return Plan(*limits.terminal.correct_last_input(limits.dynamics.roll_out(start, inputs), inputs))
    except (ArithmeticError, ValueError):  # a tumble too fast to integrate
        return None


def candidate_plans(allowance: FeasibleSet, proposal: Proposal) -> dict[str, Plan]:
    """The plans to try beside the shift, by source. Each starts where the shift does, and follows the model."""
    limits, start = allowance.limits, allowance.neighbour_shifts.shift.states[0]
    plans: dict[str, Plan] = {}
    if proposal.wants_to_move:
        if proposal.inputs is not None and (plan := roll_out_inputs(limits, start, proposal.inputs)):
            plans[OPTIMISER] = plan
        for source, flown in limits.terminal.candidates(start, limits.horizon).items():
            plans[source] = Plan(*flown)
    return plans


def accept(allowance: FeasibleSet, others: Mapping[str, Plan], cost: PlanCost) -> AcceptedPlan:
    """The cheapest of the shift and the `others` that passes every hard check, else the shift."""
    shift = allowance.neighbour_shifts.shift
    sources, plans = [SHIFT, *others], [shift, *others.values()]
    if others:
        states, inputs = np.array([plan.states for plan in plans]), np.array([plan.inputs for plan in plans])
    else:
        states, inputs = shift.states[None], shift.inputs[None]
    within_limits, shift_faults = _keep_limits(allowance, states, inputs)
    within_promises, updates = _keep_promises(allowance, states)
    costs = cost(states, inputs).tolist()
    passed = [n for n in range(len(plans)) if within_limits[n] and within_promises[n] and math.isfinite(costs[n])]
    best = min(passed, key=costs.__getitem__) if passed else 0
    admissible = [sources[number] for number in passed]
    return AcceptedPlan(sources[best], plans[best], costs[best], updates[best], sources, admissible, shift_faults)


def _keep_limits(allowance: FeasibleSet, states: Array, inputs: Array) -> tuple[list[bool], dict[str, float]]:
    """Whether each plan keeps the agent's own limits, and those that the first, the shift, breaks."""
    limits = allowance.limits
    excess = limits.excess(states, inputs)
    passed = _all_pass(excess)
    shift_faults = {} if passed[0] else failed_checks(excess, 0)
    if allowance.neighbour_shifts.is_recovering:  # the step is uncertified already; a candidate need only be no worse
        for name in limits.escapable_checks & shift_faults.keys():
            excess[name] = excess[name] - (shift_faults[name] + limits.tolerance)
        passed = _all_pass(excess)
    return passed, shift_faults


def _all_pass(excess: dict[str, Array]) -> list[bool]:
    return [worst <= 0 for worst in functools.reduce(np.maximum, excess.values()).tolist()]


def _keep_promises(allowance: FeasibleSet, states: Array) -> tuple[list[bool], list[float]]:
    """Whether each plan keeps its budget, its walls and the tightened edges, and its μ. The first is the shift."""
    situation, coupling, tolerance = allowance.neighbour_shifts, allowance.scheme.coupling, allowance.limits.tolerance
    alone, updates = not situation.reserve.size, [0.0]
    passed = [alone or all_true(situation.reserve >= allowance.required - coupling.reserve_tolerance)]
    if len(moved := states[1:]):
        updates += allowance.scheme.measured_update(moved, situation.shift.states).tolist()
    for plan, update in zip(moved, updates[1:], strict=True):
        slack = (
            0
            if alone
            else fast_min(allowance.scheme.plan_reserves(situation.pair_geometry, plan) - allowance.required, 0)
        )
        passed.append(slack >= -tolerance and update <= allowance.radius + tolerance)
    return passed, updates
