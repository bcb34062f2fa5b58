"""The induction hypothesis, that the own shift keeps its reserves against every other: its base, and its upkeep."""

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
    """What an agent carries from one sample to the next: its `shift` for `step`, and what is known of that."""

    step: int
    shift: Plan | None  # None until it has a chain of plans
    chain_start: int  # the step in which that chain began
    invariant_holds: bool  # the hypothesis is known to hold
    far_until: SparseStepMap  # for each agent, the last step for which it is proved to be far; infinite if no neighbour
    unverified_shifts: Mapping[int, KnownShifts]  # by step
    condition: int = ON_PLAN  # of its vehicle in the sample before; it goes out with the shift
    hyperplane_basis: HyperplaneBasis | None = None  # its last, if it was established and had a lease then
    frozen_until: int = 0  # it has promised not to change its plan before this step
    had_lease: bool = False  # it had a lease in the sample before
    is_relied_on: bool = False  # this chain has been established, so others may rely on it

    @classmethod
    def initial(cls, coupling: Coupling, agent: int) -> "CertificateState":
        """Of an agent that knows nothing yet."""
        size, linked = len(coupling.names), coupling.neighbours[agent].tolist()
        if len(linked) < size - 1:
            far_until = SparseStepMap(size, math.inf, dict.fromkeys(linked, NOT_PROVED))
        else:
            far_until = SparseStepMap(size, NOT_PROVED, {agent: math.inf})
        return cls(step=0, shift=None, chain_start=0, invariant_holds=False, far_until=far_until, unverified_shifts={})

    def restarted(self, step: int, shift: Plan, condition: int) -> "CertificateState":
        """A new chain of plans begins in `step`, and nothing that was proved of the old one holds."""
        far_until = self.far_until.mapped(lambda until: until if until == math.inf else NOT_PROVED)
        return CertificateState(step, shift, step, False, far_until, self.unverified_shifts, condition)

    def with_distance_proofs(self, far_until: SparseStepMap) -> "CertificateState":
        """With more proof of distance."""
        return self._replace(far_until=self.far_until.maximum(far_until))

    def without_distance_proofs(self, agents: Sequence[int]) -> "CertificateState":
        """With no proof of the distance of these `agents` beyond the present step."""
        far = self.far_until
        ending = {agent: min(far.step_of(agent), self.step) for agent in agents if far.step_of(agent) < math.inf}
        return self._replace(far_until=far._replace(exceptions={**far.exceptions, **ending}))

    def after_checks(self, established: bool, unverified: Mapping[int, KnownShifts]) -> "CertificateState":
        """After a round's checks."""
        return self._replace(
            invariant_holds=established, unverified_shifts=unverified, is_relied_on=self.is_relied_on or established
        )

    def advanced(self, shift: Plan, condition: int) -> "CertificateState":
        """In the next sample of the same chain."""
        return self._replace(step=self.step + 1, shift=shift, condition=condition)

    def near_neighbours(self, step: int) -> list[int]:
        """The neighbours that are not proved to be clear in `step`."""
        return self.far_until.agents_before(step)


def first_plan_failures(terms: TightenedProblem, agent: int, plan: Plan, states: Array) -> list[str]:
    """The base of the induction: what is wrong with an agent's first `plan` among the fleet's `states`."""
    coupling, excess = terms.coupling, failed_checks(terms.limits[agent].excess(*plan))
    faults = [f"{coupling.names[agent]} breaks its {name} constraint by {by:.3g}" for name, by in excess.items()]
    neighbours = coupling.neighbours[agent]
    reserve = coupling.reserves(agent, neighbours, plan.states, states[neighbours])
    if not (reserve >= -coupling.reserve_tolerance).all():
        faults.append("the first plans break " + coupling.describe_worst_edge(agent, neighbours, reserve))
    return faults


def compare_shifts(
    terms: TightenedProblem, agent: int, shift: Plan, *, known: KnownShifts, established: bool
) -> NeighbourShifts:
    """Test the hypothesis on the shifts that are `known`."""
    if known:
        neighbours, others = np.array(list(known), dtype=np.intp), np.array(list(known.values()))
        reserve, approach = terms.scheme.shift_reserves(agent, neighbours, shift.states, others)
        broken = ~np.logical_and.reduce(reserve >= -terms.coupling.reserve_tolerance, axis=2)
        freeze(neighbours, others, reserve, broken, *approach or ())
    else:
        neighbours = np.empty(0, np.intp)
        others = np.empty((0, terms.horizon + 1, STATE_SIZE))
        reserve = terms.coupling.reserves(agent, neighbours, shift.states, others)
        broken = np.empty(reserve.shape[:2], bool)
        approach = None
    any_broken = bool(known and np.count_nonzero(broken))
    # The acceptance rule checks every shift; one that is not known to be sound is checked before the budget, too.
    faults = {} if established and not any_broken else failed_checks(terms.limits[agent].excess(*shift))
    recovering, viable = any_broken or bool(faults), not faults or faults.keys() <= terms.limits[agent].escapable_checks
    return NeighbourShifts(agent, shift, neighbours, others, reserve, broken, recovering, viable, approach)


def invariant_holds(
    terms: TightenedProblem, situation: NeighbourShifts, step: int, *, standing: CertificateState, silent: Sequence[int]
) -> bool:
    """Whether the hypothesis holds in `step`, while the `silent` neighbours are unaccounted for.

    Once lost, it is regained only when every neighbour is accounted for, the agent has had a lease, so that it is not
    written off, and nobody relies on an abandoned chain any more. No chain came before one that began in step 0.
    """
    if situation.is_recovering:
        return False
    if not standing.invariant_holds:
        forgotten = standing.chain_start == 0 or step >= standing.chain_start + MEMORY
        return not silent and forgotten and (standing.had_lease or step == 0)
    # The stage that a silent neighbour's shift appends cannot be checked, so it must be safe by design.
    agent, limits = situation.agent, terms.limits
    return not silent or all(
        limits[agent].terminal.preserves_edge(edge, limits[other].terminal, agent, other)
        for other in silent
        for edge in terms.coupling.edges
    )
