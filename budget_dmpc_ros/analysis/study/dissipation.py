"""The decomposition ΔV ≤ -α + d_num of the value's change, transition by transition."""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.study.runs import StudyRun
from budget_dmpc_ros.analysis.study.verification import goal_terminal, quadratic_cost, stage_state_weights
from budget_dmpc_ros.certificate.plan import Plan, shifted_states
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import Objective


class DissipationTerms(NamedTuple):
    """`value` has V for each of T steps. The others have one number for each of the T - 1 transitions."""

    value: Array
    alpha: Array  # Σ ℓ⁰ of the step's states and inputs
    packet_term: Array  # d_J = Σ |Δ_J|
    zeta: Array  # the positive part of the terminal-shift residual
    identity_error: Array  # by how much the inherited stages fail to cancel

    @property
    def disturbance(self) -> Array:
        """d_num."""
        return self.packet_term + self.zeta

    @property
    def residual(self) -> Array:
        """ΔV + α - d_num, which the theory says is never positive."""
        return np.diff(self.value) + self.alpha - self.disturbance


def decompose(flight: StudyRun) -> DissipationTerms:
    """V is the sum of the costs that the agents reported. All else is computed anew from their packets."""
    formation, costs = flight.formation, flight.reported("cost")
    terms = []
    for step in range(len(costs) - 1):
        aged = shifted_states(flight.shifts[step], [vehicle.terminal for vehicle in formation.vehicles])
        terms.append([_agent_terms(flight, step, agent, aged, costs[step, agent]) for agent in range(formation.size)])
    alpha, packet, terminal, identity = np.moveaxis(np.array(terms), -1, 0)
    return DissipationTerms(
        costs.sum(axis=1),
        alpha.sum(axis=1),
        np.abs(packet).sum(axis=1),
        np.maximum(terminal.sum(axis=1), 0.0),
        np.abs(identity).sum(axis=1),
    )


def _agent_terms(flight: StudyRun, step: int, agent: int, aged: Array, cost: float) -> Array:
    """ℓ⁰, Δ_J, the terminal-shift residual and the identity's error. `aged` is S Y, the shifts shifted again."""
    formation, shifts = flight.formation, flight.shifts[step]
    terminal, neighbours = goal_terminal(formation.problem, agent), formation.problem.coupling.neighbours[agent]
    plan = Plan(flight.plans.states[step, agent], flight.plans.inputs[step, agent])
    candidate = plan.shifted(terminal)

    def objective(packets: Array, previous_input: Array) -> Objective:
        return formation.costs[agent].build(
            terminal.goal,
            packets[agent],
            neighbours=neighbours,
            others=packets[neighbours],
            previous_input=previous_input,
        )

    applied = flight.plans.inputs[step - 1, agent, 0] if step else np.zeros(INPUT_SIZE)
    stages, end = objective(shifts, applied).terms(*plan)
    # The appended stage, as a plan of one stage against the last states of the shifts.
    appended = objective(aged[:, -2:], plan.inputs[-1]).value(candidate.states[-2:], candidate.inputs[-1:])
    with_old = objective(aged, plan.inputs[0]).value(*candidate)
    with_new = objective(flight.shifts[step + 1], plan.inputs[0]).value(*candidate)
    alpha = quadratic_cost(terminal, stage_state_weights(formation.weights), plan.states[0], plan.inputs[0])
    return np.array([alpha, with_new - with_old, appended - end, with_old - cost - (appended - end - stages[0])])
