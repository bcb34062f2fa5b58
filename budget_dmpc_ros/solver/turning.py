"""The local problem of attitude alone, for plans whose translation is settled some other way."""

import dataclasses

import numpy as np

from budget_dmpc_ros.certificate.acceptance import allow
from budget_dmpc_ros.certificate.ball import Ball
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.induction import survey
from budget_dmpc_ros.certificate.limits import Limits
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.state import ACCELERATION, INPUT_SIZE, POSITION, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import Cost, Weights
from budget_dmpc_ros.model.pattern import Pattern
from budget_dmpc_ros.model.space import Space
from budget_dmpc_ros.model.terminals.rest import RestTerminal
from budget_dmpc_ros.solver.problem import LocalProblem

FAR = 1e9  # m


class Turning:
    """Poses it as that of an `agent` which rests at the origin, far from all others, within these `limits`."""

    def __init__(self, terms: Terms, agent: int, weights: Weights, pattern: Pattern) -> None:
        own, whole = terms.limits[agent], terms.coupling
        dynamics = dataclasses.replace(own.dynamics, mean_motion=0.0)
        terminal, nowhere = RestTerminal(dynamics, own.actuator.inner_box), Space(None, (), False)
        self.limits = Limits(own.horizon, dynamics, own.actuator, terminal, own.on_rotation, nowhere, own.tolerance)
        edges = tuple(edge for edge in whole.further if not edge.per_metre)
        coupling = Coupling(whole.names, whole.neighbours, whole.separation, edges, 1.0, whole.tolerance, False)
        budgets = Ball(coupling, 0.999 * terms.budgets.maximum / whole.attitude_length)
        limits = (self.limits,) * len(terms.limits)
        self._terms = dataclasses.replace(terms, limits=limits, coupling=coupling, budgets=budgets)
        self._cost, self._agent = Cost(weights, terminal, pattern, agent), agent

    def pose(self, situation: Situation, target: Array) -> LocalProblem:
        """It uses half of what each edge has in reserve, which leaves the neighbour the other half."""
        terms, (states, inputs) = self._terms, (part.copy() for part in situation.shift)
        others, target = situation.others.copy(), target.copy()
        states[:, TRANSLATION] = inputs[:, ACCELERATION] = others[..., TRANSLATION] = target[..., TRANSLATION] = 0.0
        others[..., POSITION] = FAR
        known = dict(zip(situation.neighbours.tolist(), others, strict=True)) if terms.coupling.further else {}
        alone = survey(terms, self._agent, Plan(states, inputs), known=known, established=True)
        allowance = allow(terms.budgets, self.limits, alone, terms.budgets.maximum, np.zeros(len(known)))
        objective = self._cost.about(
            target,
            states,
            neighbours=alone.neighbours[:0],
            others=alone.others[:0],
            previous_input=np.zeros(INPUT_SIZE),
        )
        return LocalProblem(allowance, objective, np.minimum(alone.reserve, 0.5 * alone.reserve), (False, True))
