"""The paper's dissipation inequality ΔV ≤ -α + d_num, evaluated at each transition of a run.

V is the sum of the agents' costs. The disturbance d_num = d_J + ζ has two parts: the change of the costs that comes
from the neighbours' new packets, and the cost that the shift's appended stage adds.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.study.runs import StudyRun
from budget_dmpc_ros.analysis.study.verification import goal_terminal, quadratic_cost, stage_state_weights
from budget_dmpc_ros.certificate.plan import Plan, shifted_states
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import Objective


class DissipationTerms(NamedTuple):
    """The terms of the Lyapunov decrease condition ΔV ≤ -α + d_num, as time series over a run of T steps.

    V is the sum of the agents' MPC costs, and d_num = d_J + ζ is what can make it rise. The study checks the condition
    with these.

    Attributes:
        value: V at each step, (T,). The other series have one number for each transition, (T - 1,).
        alpha: α, the sum of the stage costs ℓ⁰ of the step's states and inputs.
        packet_term: d_J, the summed size of the changes of cost that the neighbours' new plans cause.
        zeta: ζ, the cost that extending the plans by one stage adds, or zero if it adds none.
        identity_error: By how much the inherited stages fail to cancel.
    """

    value: Array
    alpha: Array
    packet_term: Array
    zeta: Array
    identity_error: Array

    @property
    def disturbance(self) -> Array:
        """The disturbance d_num."""
        return self.packet_term + self.zeta

    @property
    def residual(self) -> Array:
        """ΔV + α - d_num, which the theory says is never positive."""
        return np.diff(self.value) + self.alpha - self.disturbance


def decompose(run: StudyRun) -> DissipationTerms:
    """Return the terms for a run. V is from the costs that the agents reported, and all else from their packets."""
    formation = run.formation
    terminals = [vehicle.terminal for vehicle in formation.vehicles]
    costs = run.reported("cost")

    terms = np.empty((len(costs) - 1, formation.size, 4))
    for step in range(len(terms)):
        shifted_twice = shifted_states(run.shifts[step], terminals)
        for agent in range(formation.size):
            terms[step, agent] = _agent_terms(run, step, agent, shifted_twice, costs[step, agent])

    alphas, packet_changes, terminal_residuals, identity_errors = np.moveaxis(terms, -1, 0)
    return DissipationTerms(
        value=costs.sum(axis=1),
        alpha=alphas.sum(axis=1),
        packet_term=np.abs(packet_changes).sum(axis=1),
        zeta=np.maximum(terminal_residuals.sum(axis=1), 0.0),
        identity_error=np.abs(identity_errors).sum(axis=1),
    )


def _agent_terms(run: StudyRun, step: int, agent: int, shifted_twice: Array, cost: float) -> Array:
    """Return one agent's ℓ⁰, Δ_J, terminal-shift residual and identity error, for the transition after a step.

    Args:
        run: The run.
        step: The step.
        agent: The agent's index.
        shifted_twice: S Y, the step's shifts shifted again, (N, H + 1, 13).
        cost: The cost that the agent reported in the step.
    """
    formation = run.formation
    terminal = goal_terminal(formation.problem, agent)
    neighbours = formation.problem.coupling.neighbours[agent]
    plan = Plan(run.plans.states[step, agent], run.plans.inputs[step, agent])
    candidate = plan.shifted(terminal)

    def objective(shifts: Array, previous_input: Array) -> Objective:
        return formation.costs[agent].build(
            terminal.goal,
            shifts[agent],
            neighbours=neighbours,
            others=shifts[neighbours],
            previous_input=previous_input,
        )

    applied_input = run.plans.inputs[step - 1, agent, 0] if step else np.zeros(INPUT_SIZE)
    stage_costs, terminal_cost = objective(run.shifts[step], applied_input).terms(*plan)

    # The appended stage, as a plan of one stage against the last states of the shifts.
    last_stage = objective(shifted_twice[:, -2:], plan.inputs[-1])
    terminal_residual = last_stage.value(candidate.states[-2:], candidate.inputs[-1:]) - terminal_cost

    with_old_packets = objective(shifted_twice, plan.inputs[0]).value(*candidate)
    with_new_packets = objective(run.shifts[step + 1], plan.inputs[0]).value(*candidate)
    identity_error = with_old_packets - cost - (terminal_residual - stage_costs[0])

    alpha = quadratic_cost(terminal, stage_state_weights(formation.weights), plan.states[0], plan.inputs[0])
    return np.array([alpha, with_new_packets - with_old_packets, terminal_residual, identity_error])
