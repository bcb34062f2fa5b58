"""Prioritised planning: the budget scheme for plans that end on a drift-free ellipse.

A small burn moves an ellipse far, so a ball or a hyperplane about the shift would throttle every burn near a neighbour.
Here an agent plans first, and announces the plan itself: its offer.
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

MOST_OFFERS_TRIED = 64
# The agent that goes first advances by the golden section of the fleet in each step. So every order comes up, even
# among agents that replan only in every k-th step.
_GOLDEN_NUMERATOR = 40503
_GOLDEN_DENOMINATOR = 65536


@dataclass(frozen=True, eq=False)
class PrioritisedPlanning(BudgetScheme):
    """Each agent offers one plan that is clear of all shifts, and takes it if it is clear of the offers ahead of it.

    Otherwise the agent keeps its shift. Plans are checked against each other as they are, so no reserve is set aside
    and there is no cap.
    """

    def higher_priority(self, step: int, agent: int, others: Indices) -> Indices:
        """Return those of the `others` that have priority over `agent` in `step`. Of any two agents, one has."""
        size = len(self.coupling.names)
        first = step * _GOLDEN_NUMERATOR % _GOLDEN_DENOMINATOR * size // _GOLDEN_DENOMINATOR
        return others[(others - first) % size < (agent - first) % size]

    def caps(self, reserve: Array) -> Array:
        return np.full(reserve.shape, np.inf)

    def announce(
        self, limits: AgentLimits, situation: NeighbourShifts, cap: float, request: float, offers: Iterable[Array]
    ) -> tuple[float, AcceptedPlan | None]:
        """Return the first offer that passes every check against the shifts. Its update is the budget."""
        allowance = self._offer_allowance(limits, situation)
        for inputs in itertools.islice(offers, MOST_OFFERS_TRIED):
            if offer := _checked(allowance, inputs):
                return min(offer.measured_update, allowance.radius), offer
        return 0.0, None

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        return np.zeros(reserve.shape)

    def choose(
        self,
        allowance: FeasibleSet,
        proposal: Proposal,
        offer: AcceptedPlan | None,
        step: int,
        heard: Mapping[int, Budget],
    ) -> AcceptedPlan:
        """Return the offer if it is unopposed, and else the shift. Only the cost of the `proposal` is used."""
        if offer is None or not self._is_unopposed(step, allowance.neighbour_shifts.agent, offer.plan.states, heard):
            return accept(allowance, {}, proposal.cost)
        (cost,) = proposal.cost(offer.plan.states[None], offer.plan.inputs[None]).tolist()
        return offer._replace(cost=cost)

    def plan_violations(
        self,
        senders: Sequence[int],
        shifts: Array,
        plans: Array,
        heard: Mapping[int, Budget],
        stance: HyperplaneBasis | None,
    ) -> dict[int, str]:
        """Name each neighbour that took a plan which it had not offered."""
        failures = {}
        for sender, shift, plan in zip(senders, shifts, plans, strict=True):
            if sender not in heard:
                continue
            offer = heard[sender].offer
            promised = [shift, state_rows(offer)] if offer.size else [shift]
            if trajectory_mismatch(np.array(promised), plan[None]).min() > SHIFT_TOLERANCE:
                failures[sender] = f"{self.coupling.names[sender]}'s plan is neither its shift nor its offer"
        return failures

    def guaranteed_reserve(self, budgets: Array, updates: Array) -> Array:
        return np.zeros((len(self.coupling.edges), len(budgets)))

    def _offer_allowance(self, limits: AgentLimits, situation: NeighbourShifts) -> FeasibleSet:
        """Return what an offer must keep.

        An edge asks nothing from the stage at which it is broken already, since the way out may lead through worse.
        """
        allowance = build_feasible_set(self, limits, situation, self.max_budget, np.zeros(len(situation.neighbours)))
        if not situation.is_recovering:
            return allowance
        broken = np.logical_or.accumulate(situation.reserve < -self.coupling.reserve_tolerance, axis=-1)
        return allowance._replace(required=np.where(broken, -np.inf, 0.0))

    def _is_unopposed(self, step: int, agent: int, states: Array, heard: Mapping[int, Budget]) -> bool:
        """Whether every neighbour ahead of `agent` has been heard, and the plan `states` is clear of their offers."""
        ahead = self.higher_priority(step, agent, self.coupling.neighbours[agent]).tolist()
        if not all(other in heard for other in ahead):
            return False
        rivals = [other for other in ahead if heard[other].offer.size]
        if not rivals:
            return True
        offers = np.array([state_rows(heard[other].offer) for other in rivals])
        reserves = self.coupling.reserves(agent, np.array(rivals), states, offers)
        return all_true(reserves >= -self.coupling.tolerance)


def _checked(allowance: FeasibleSet, inputs: Array) -> AcceptedPlan | None:
    """Return the plan that `inputs` fly, if it passes the acceptance rule."""
    with np.errstate(all="ignore"):  # a value that overflows becomes NaN or infinite, and fails its check
        plan = roll_out_inputs(allowance.limits, allowance.neighbour_shifts.shift.states[0], inputs)
        if plan is None:
            return None
        choice = accept(allowance, {OPTIMISER: plan}, _shift_last)
    return choice if choice.source == OPTIMISER else None


def _shift_last(states: Array, inputs: Array) -> Array:
    """A cost that prefers any other plan to the shift, which is the first."""
    return -np.arange(len(states), dtype=float)
