"""The local problem of attitude alone, for plans whose translation is settled some other way."""

import dataclasses

import numpy as np

from budget_dmpc_ros.certificate.acceptance import build_feasible_set
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.induction import compare_shifts
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import ACCELERATION, INPUT_SIZE, POSITION, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.objective import CostWeights, ObjectiveBuilder
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.model.terminals.rest import RestTerminal
from budget_dmpc_ros.solver.problem import LocalProblem

FAR = 1e9  # m


class AttitudeProblemBuilder:
    """Poses it as that of an `agent` which rests at the origin, far from all others, within these `limits`."""

    def __init__(self, terms: TightenedProblem, agent: int, weights: CostWeights, pattern: FormationPattern) -> None:
        own, whole = terms.limits[agent], terms.coupling
        dynamics = dataclasses.replace(own.dynamics, mean_motion=0.0)
        terminal, nowhere = RestTerminal(dynamics, own.actuator.inner_box), FreeSpace(None, (), False)
        self.limits = AgentLimits(
            own.horizon, dynamics, own.actuator, terminal, own.rotation_constraints, nowhere, own.tolerance
        )
        edges = tuple(edge for edge in whole.further_edges if not edge.per_metre)
        coupling = Coupling(whole.names, whole.neighbours, whole.separation, edges, 1.0, whole.tolerance, False)
        budgets = BallBudget(coupling, 0.999 * terms.scheme.max_budget / whole.attitude_length)
        limits = (self.limits,) * len(terms.limits)
        self._terms = dataclasses.replace(terms, limits=limits, coupling=coupling, scheme=budgets)
        self._cost, self._agent = ObjectiveBuilder(weights, terminal, pattern, agent), agent

    def build(self, situation: NeighbourShifts, target: Array) -> LocalProblem:
        """It uses half of what each edge has in reserve, which leaves the neighbour the other half."""
        terms, (states, inputs) = self._terms, (part.copy() for part in situation.shift)
        others, target = situation.others.copy(), target.copy()
        states[:, TRANSLATION] = inputs[:, ACCELERATION] = others[..., TRANSLATION] = target[..., TRANSLATION] = 0.0
        others[..., POSITION] = FAR
        known = dict(zip(situation.neighbours.tolist(), others, strict=True)) if terms.coupling.further_edges else {}
        alone = compare_shifts(terms, self._agent, Plan(states, inputs), known=known, established=True)
        allowance = build_feasible_set(terms.scheme, self.limits, alone, terms.scheme.max_budget, np.zeros(len(known)))
        objective = self._cost.build(
            target,
            states,
            neighbours=alone.neighbours[:0],
            others=alone.others[:0],
            previous_input=np.zeros(INPUT_SIZE),
        )
        return LocalProblem(allowance, objective, np.minimum(alone.reserve, 0.5 * alone.reserve), (False, True))
