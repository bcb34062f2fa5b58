"""Prioritised planning: the budget scheme for plans that end on a drift-free ellipse.

A small burn moves an ellipse far, so a ball or a hyperplane about the shift would throttle every burn near a neighbour.
Here an agent plans first, and announces the plan itself: its offer.

1. The offer must pass the agent's own limits, and every edge against every neighbour's shift.
2. The step's number puts the agents in an order. An agent takes its offer only if it has heard from all who are ahead
   of it, and the offer passes against their offers too. Otherwise it keeps its shift.

So of any pair, either both keep their shifts, or one has checked its plan against the very plan that the other flies.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.acceptance import (
    OPTIMISER,
    AcceptedPlan,
    FeasibleSet,
    Proposal,
    accept,
    build_feasible_set,
    roll_out_inputs,
)
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis, NeighbourShifts
from budget_dmpc_ros.certificate.packets import Budget, state_rows
from budget_dmpc_ros.certificate.plan import SHIFT_TOLERANCE, trajectory_mismatch
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.geometry.vectors import Array, Indices, all_true

MOST_OFFERS_TRIED = 64  # in one sample
# The agent that goes first advances by the golden section of the fleet in each step. So every order comes up, even
# among agents that replan only in every k-th step.
_GOLDEN_NUMERATOR = 40503
_GOLDEN_DENOMINATOR = 65536


@dataclass(frozen=True, eq=False)
class PrioritisedPlanning(BudgetScheme):
    """The budget scheme in which each agent offers one plan, and gives it up if it conflicts with a higher priority.

    Plans are checked against each other as they are, so no reserve is set aside and there is no cap.
    """

    def higher_priority(self, step: int, agent: int, others: Indices) -> Indices:
        """Return those of the `others` that have priority over `agent` in `step`. Of any two agents, one has."""
        size = len(self.coupling.names)
        phase = (step * _GOLDEN_NUMERATOR) % _GOLDEN_DENOMINATOR
        first = (phase * size) // _GOLDEN_DENOMINATOR
        own_rank = (agent - first) % size
        return others[(others - first) % size < own_rank]

    def caps(self, reserve: Array) -> Array:
        """Return infinity: no reserve limits an offer's size."""
        return np.full(reserve.shape, np.inf)

    def announce(
        self, limits: AgentLimits, shifts: NeighbourShifts, cap: float, request: float, offers: Iterable[Array]
    ) -> tuple[float, AcceptedPlan | None]:
        """Return the first offer that passes every check against the shifts. Its update is the budget."""
        feasible_set = self._feasible_offers(limits, shifts)
        for inputs in itertools.islice(offers, MOST_OFFERS_TRIED):
            offer = _check_offer(feasible_set, inputs)
            if offer is not None:
                return min(offer.measured_update, feasible_set.radius), offer
        return 0.0, None

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        """Return zero: an offer may use the whole of every reserve."""
        return np.zeros(reserve.shape)

    def choose(
        self,
        feasible_set: FeasibleSet,
        proposal: Proposal,
        offer: AcceptedPlan | None,
        step: int,
        announcements: Mapping[int, Budget],
    ) -> AcceptedPlan:
        """Return the offer if it is unopposed, and else the shift. The `proposal` only gives the reported cost."""
        agent = feasible_set.neighbour_shifts.agent
        if offer is None or not self._is_unopposed(step, agent, offer.plan.states, announcements):
            return accept(feasible_set, {}, proposal.cost)
        (cost,) = proposal.cost(offer.plan.states[None], offer.plan.inputs[None]).tolist()
        return offer._replace(cost=cost)

    def plan_violations(
        self,
        senders: Sequence[int],
        shifts: Array,
        plans: Array,
        announcements: Mapping[int, Budget],
        basis: HyperplaneBasis | None,
    ) -> dict[int, str]:
        """Return a failure for each neighbour that took a plan which it had not offered."""
        failures = {}
        for sender, shift, plan in zip(senders, shifts, plans, strict=True):
            if sender not in announcements:
                continue
            offer = announcements[sender].offer
            allowed = [shift, state_rows(offer)] if offer.size else [shift]
            if trajectory_mismatch(np.array(allowed), plan[None]).min() > SHIFT_TOLERANCE:
                failures[sender] = f"{self.coupling.names[sender]}'s plan is neither its shift nor its offer"
        return failures

    def guaranteed_reserve(self, budgets: Array, updates: Array) -> Array:
        """Return zero: two plans may just touch their limit."""
        return np.zeros((len(self.coupling.edges), len(budgets)))

    def _feasible_offers(self, limits: AgentLimits, shifts: NeighbourShifts) -> FeasibleSet:
        """Return what an offer must keep.

        An edge asks nothing from the stage at which it is broken already, since the way out may lead through worse.
        """
        feasible_set = build_feasible_set(self, limits, shifts, self.max_budget, np.zeros(len(shifts.neighbours)))
        if not shifts.is_recovering:
            return feasible_set
        broken = np.logical_or.accumulate(shifts.reserve < -self.coupling.reserve_tolerance, axis=-1)
        return feasible_set._replace(required=np.where(broken, -np.inf, 0.0))

    def _is_unopposed(self, step: int, agent: int, states: Array, announcements: Mapping[int, Budget]) -> bool:
        """Whether every neighbour ahead of `agent` has been heard, and the plan `states` is clear of their offers."""
        ahead = self.higher_priority(step, agent, self.coupling.neighbours[agent]).tolist()
        if not all(other in announcements for other in ahead):
            return False
        rivals = [other for other in ahead if announcements[other].offer.size]
        if not rivals:
            return True
        offers = np.array([state_rows(announcements[other].offer) for other in rivals])
        reserves = self.coupling.reserves(agent, np.array(rivals), states, offers)
        return all_true(reserves >= -self.coupling.tolerance)


def _check_offer(feasible_set: FeasibleSet, inputs: Array) -> AcceptedPlan | None:
    """Return the plan that `inputs` fly, if it passes the acceptance rule."""
    with np.errstate(all="ignore"):  # a value that overflows becomes NaN or infinite, and fails its check
        plan = roll_out_inputs(feasible_set.limits, feasible_set.neighbour_shifts.shift.states[0], inputs)
        if plan is None:
            return None
        choice = accept(feasible_set, {OPTIMISER: plan}, _shift_last)
    return choice if choice.source == OPTIMISER else None


def _shift_last(states: Array, inputs: Array) -> Array:
    """A cost that prefers any other plan to the shift, which is the first."""
    return -np.arange(len(states), dtype=float)
