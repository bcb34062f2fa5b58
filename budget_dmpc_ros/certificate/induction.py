"""The invariant of the induction: its base case, its test in each sample, and the state that carries it.

The invariant of one agent is that its shift keeps its own limits, and has r ≥ -(1 + L)τ on every edge, at every
stage, against every neighbour's shift. It is tested on each shift that is known. For a neighbour that is not heard it
is inherited from the sample before, by the hold rule.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.commitments import KnownShifts
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import failed_checks
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NOT_PROVED
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis, NeighbourShifts
from budget_dmpc_ros.certificate.packets import ON_PLAN
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array, freeze


class CertificateState(NamedTuple):
    """The state that one agent's safety checks carry from one sample to the next.

    It holds the agent's shift, which is its last plan one sample later, and what has been proved of that. The invariant
    is that the shifts keep all their constraints. A lease is a majority's permission to change plans.

    Attributes:
        step: The sample that the shift is for.
        shift: None until the agent has a chain of plans.
        chain_start: The step in which that chain began.
        invariant_holds: Whether the invariant is known to hold.
        far_until: For each agent, the last step for which it is proved too far away to matter. It is infinite for an
            agent that is no neighbour.
        unverified_shifts: By step, the shifts of the neighbours whose plans have not been verified yet.
        condition: Of the vehicle in the sample before, such as `ON_PLAN`. It is sent with the shift.
        hyperplane_basis: What placed the last sample's separating planes, if the invariant held and the agent had a
            lease.
        frozen_until: The agent has committed not to change its plan before this step.
        had_lease: Whether it had a lease in the sample before.
        is_relied_on: Whether the invariant has ever held for this chain, so that others may rely on its plans.
    """

    step: int
    shift: Plan | None
    chain_start: int
    invariant_holds: bool
    far_until: SparseStepMap
    unverified_shifts: Mapping[int, KnownShifts]
    condition: int = ON_PLAN
    hyperplane_basis: HyperplaneBasis | None = None
    frozen_until: int = 0
    had_lease: bool = False
    is_relied_on: bool = False

    @classmethod
    def initial(cls, coupling: Coupling, agent: int) -> "CertificateState":
        """Return the state of an agent that has no plan, and has proved nothing."""
        size = len(coupling.names)
        neighbours = coupling.neighbours[agent].tolist()
        if len(neighbours) < size - 1:
            far_until = SparseStepMap(size, math.inf, dict.fromkeys(neighbours, NOT_PROVED))
        else:
            far_until = SparseStepMap(size, NOT_PROVED, {agent: math.inf})
        return cls(step=0, shift=None, chain_start=0, invariant_holds=False, far_until=far_until, unverified_shifts={})

    def restarted(self, step: int, shift: Plan, condition: int) -> "CertificateState":
        """Return the state of a new chain of plans that begins in `step`. Nothing proved of the old chain holds."""
        return CertificateState(
            step=step,
            shift=shift,
            chain_start=step,
            invariant_holds=False,
            far_until=self.far_until.mapped(lambda until: until if until == math.inf else NOT_PROVED),
            unverified_shifts=self.unverified_shifts,
            condition=condition,
        )

    def with_distance_proofs(self, far_until: SparseStepMap) -> "CertificateState":
        """Return this state with more proofs of distance. For each agent, the longer proof counts."""
        return self._replace(far_until=self.far_until.maximum(far_until))

    def without_distance_proofs(self, agents: Sequence[int]) -> "CertificateState":
        """Return this state with no proof, beyond the present step, that these `agents` are far."""
        exceptions = dict(self.far_until.exceptions)
        for agent in agents:
            until = self.far_until.step_of(agent)
            if until < math.inf:
                exceptions[agent] = min(until, self.step)
        return self._replace(far_until=self.far_until._replace(exceptions=exceptions))

    def after_checks(self, holds: bool, unverified_shifts: Mapping[int, KnownShifts]) -> "CertificateState":
        """Return this state after a test of whether the invariant `holds`."""
        return self._replace(
            invariant_holds=holds, unverified_shifts=unverified_shifts, is_relied_on=self.is_relied_on or holds
        )

    def advanced(self, shift: Plan, condition: int) -> "CertificateState":
        """Return the state for the next sample of the same chain."""
        return self._replace(step=self.step + 1, shift=shift, condition=condition)

    def near_neighbours(self, step: int) -> list[int]:
        """Return the neighbours that are not proved to be far in a step, and whose packets are therefore needed."""
        return self.far_until.agents_before(step)


def first_plan_failures(problem: TightenedProblem, agent: int, plan: Plan, states: Array) -> list[str]:
    """Test the base case of the induction for one agent, and return what fails.

    Args:
        problem: The limits and the edges.
        agent: The agent's index.
        plan: Its first plan.
        states: The states of the whole fleet's first plans, (N, H + 1, 13).
    """
    coupling = problem.coupling
    violations = failed_checks(problem.limits[agent].excess(*plan))
    failures = [
        f"{coupling.names[agent]} breaks its {name} constraint by {excess:.3g}" for name, excess in violations.items()
    ]

    neighbours = coupling.neighbours[agent]
    reserve = coupling.reserves(agent, neighbours, plan.states, states[neighbours])
    if not (reserve >= -coupling.reserve_tolerance).all():
        failures.append("the first plans break " + coupling.describe_worst_edge(agent, neighbours, reserve))
    return failures


def compare_shifts(
    problem: TightenedProblem, agent: int, shift: Plan, *, known: KnownShifts, invariant_held: bool
) -> NeighbourShifts:
    """Compute the reserves between an agent's shift and its neighbours' `known` shifts, and find the broken edges.

    The acceptance rule checks the own limits of every shift, in round 3. They are checked here too, before a budget is
    announced, if the invariant did not hold in the sample before or an edge is broken now.
    """
    coupling = problem.coupling
    if known:
        neighbours = np.array(list(known), dtype=np.intp)
        others = np.array(list(known.values()))
        reserve, approach = problem.scheme.shift_reserves(agent, neighbours, shift.states, others)
        broken = ~np.logical_and.reduce(reserve >= -coupling.reserve_tolerance, axis=2)
        has_broken_edge = bool(np.count_nonzero(broken))
        freeze(neighbours, others, reserve, broken, *(approach or ()))
    else:
        neighbours = np.empty(0, np.intp)
        others = np.empty((0, problem.horizon + 1, STATE_SIZE))
        reserve = coupling.reserves(agent, neighbours, shift.states, others)
        approach = None
        broken = np.empty(reserve.shape[:2], bool)
        has_broken_edge = False
        freeze(reserve)

    limits = problem.limits[agent]
    violations = {}
    if has_broken_edge or not invariant_held:
        violations = failed_checks(limits.excess(*shift))

    is_recovering = has_broken_edge or bool(violations)
    is_viable = not violations or violations.keys() <= limits.escapable_checks
    return NeighbourShifts(agent, shift, neighbours, others, reserve, broken, is_recovering, is_viable, approach)


def invariant_holds(
    problem: TightenedProblem, shifts: NeighbourShifts, step: int, *, state: CertificateState, silent: Sequence[int]
) -> bool:
    """Return whether the invariant holds in a step, while the `silent` neighbours are unaccounted for.

    Once lost, the invariant is regained only when
        - every neighbour is accounted for;
        - nobody relies on an abandoned chain any more, which takes `MEMORY` samples. A chain of step 0 follows none;
        - the agent has had a lease, so that it is not written off.
    """
    if shifts.is_recovering:
        return False

    if not state.invariant_holds:
        old_chain_has_expired = state.chain_start == 0 or step >= state.chain_start + MEMORY
        is_member = state.had_lease or step == 0
        return not silent and old_chain_has_expired and is_member

    # The stage that a silent neighbour's shift appends cannot be checked, so it must be safe by design.
    agent = shifts.agent
    for other in silent:
        own_terminal = problem.limits[agent].terminal
        other_terminal = problem.limits[other].terminal
        if not all(own_terminal.preserves_edge(edge, other_terminal, agent, other) for edge in problem.coupling.edges):
            return False
    return True
