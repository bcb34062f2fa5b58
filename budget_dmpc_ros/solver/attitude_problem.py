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

FAR_AWAY = 1e9  # m along each axis, at which the neighbours are put so that no distance binds
BUDGET_SHARE = 0.999  # of the largest budget, so that a turn stays strictly within it


class AttitudeProblemBuilder:
    """A builder of local problems in which only one agent's attitude is optimised.

    The agent is treated as resting at the origin, far from all others. Only its limits on rotation and its edges on
    attitude are kept, and the coupling metric is in radians.

    Attributes:
        limits: The agent's limits in those problems, for which the solver must be made.
    """

    def __init__(self, problem: TightenedProblem, agent: int, weights: CostWeights, pattern: FormationPattern) -> None:
        own = problem.limits[agent]
        dynamics = dataclasses.replace(own.dynamics, mean_motion=0.0)
        terminal = RestTerminal(dynamics, own.actuator.inner_box)
        open_space = FreeSpace(None, (), False)
        self.limits = AgentLimits(
            own.horizon, dynamics, own.actuator, terminal, own.rotation_constraints, open_space, own.tolerance
        )

        full = problem.coupling
        attitude_edges = tuple(edge for edge in full.further_edges if not edge.per_metre)
        coupling = Coupling(full.names, full.neighbours, full.separation, attitude_edges, 1.0, full.tolerance, False)
        scheme = BallBudget(coupling, BUDGET_SHARE * problem.scheme.max_budget / full.attitude_length)
        fleet_limits = (self.limits,) * len(problem.limits)

        self._problem = dataclasses.replace(problem, limits=fleet_limits, coupling=coupling, scheme=scheme)
        self._objective_builder = ObjectiveBuilder(weights, terminal, pattern, agent)
        self._agent = agent

    def build(self, neighbour_shifts: NeighbourShifts, target: Array) -> LocalProblem:
        """Return the problem of turning towards `target`, a state (13,) or a trajectory (H + 1, 13).

        The turn may use half of each edge's reserve, which leaves the other half to the neighbour.
        """
        shifts = self._without_translation(neighbour_shifts)
        scheme = self._problem.scheme
        neighbour_budgets = np.zeros(len(shifts.neighbours))
        feasible_set = build_feasible_set(scheme, self.limits, shifts, scheme.max_budget, neighbour_budgets)

        target = target.copy()
        target[..., TRANSLATION] = 0.0
        objective = self._objective_builder.build(
            target,
            shifts.shift.states,
            neighbours=shifts.neighbours[:0],
            others=shifts.others[:0],
            previous_input=np.zeros(INPUT_SIZE),
        )
        kept_reserves = np.minimum(shifts.reserve, 0.5 * shifts.reserve)
        return LocalProblem(feasible_set, objective, kept_reserves, moving=(False, True))

    def _without_translation(self, neighbour_shifts: NeighbourShifts) -> NeighbourShifts:
        """Return the shifts with the agent at rest at the origin, and its neighbours at rest far away."""
        states = neighbour_shifts.shift.states.copy()
        states[:, TRANSLATION] = 0.0
        inputs = neighbour_shifts.shift.inputs.copy()
        inputs[:, ACCELERATION] = 0.0

        others = neighbour_shifts.others.copy()
        others[..., TRANSLATION] = 0.0
        others[..., POSITION] = FAR_AWAY
        known = {}
        if self._problem.coupling.further_edges:
            known = dict(zip(neighbour_shifts.neighbours.tolist(), others, strict=True))
        return compare_shifts(self._problem, self._agent, Plan(states, inputs), known=known, invariant_held=True)
