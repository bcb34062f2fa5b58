"""First plans: jointly admissible trajectories from which the induction starts."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from budget_dmpc_ros.certificate.acceptance import build_feasible_set
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.induction import compare_shifts, first_plan_failures
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.errors import NoCertifiedStartError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import ObjectiveBuilder
from budget_dmpc_ros.solver.attempt import admissible_plan, attempt_solve
from budget_dmpc_ros.solver.problem import LocalProblem
from budget_dmpc_ros.solver.settings import SolverSettings
from budget_dmpc_ros.solver.solvers import make_solver

SWEEPS = 3
MOST_SEARCHES = 24  # beyond one for each agent
MOST_LISTED = 6
ROOMY, TIGHT = 0.5, 0.02  # budgets of reserve that a search tries to leave


def make_jointly_admissible(
    terms: TightenedProblem, guesses: Sequence[Plan], mend: Callable[[NeighbourShifts, Array], Plan | None]
) -> list[Plan]:
    """Return plans that pass every check together, by replacing in turn each agent's guess that does not.

    Args:
        terms: The limits and edges that the plans must keep.
        guesses: A plan for each agent.
        mend: Searches for a plan of one agent, given its situation and the fleet's states, (N, H + 1, 13).

    Raises:
        NoCertifiedStartError: The search failed. The message lists what is still broken.
    """
    plans = list(guesses)
    states = np.array([plan.states for plan in plans])
    searches = 0
    for _ in range(SWEEPS):
        mended = False
        for agent in range(len(plans)):
            if not first_plan_failures(terms, agent, plans[agent], states) or searches >= MOST_SEARCHES + len(plans):
                continue
            searches += 1
            if found := mend(_among(terms, agent, plans[agent], states), states):
                plans[agent] = found
                states[agent] = found.states
                mended = True
        if not mended:
            break
    if not searches:  # every plan passed at once
        return plans
    if faults := [
        fault for agent, plan in enumerate(plans) for fault in first_plan_failures(terms, agent, plan, states)
    ]:
        listed = "; ".join(faults[:MOST_LISTED])
        if len(faults) > MOST_LISTED:
            listed += f"; and {len(faults) - MOST_LISTED} more"
        raise NoCertifiedStartError(f"no certified start was found: {listed}")
    return plans


def _among(terms: TightenedProblem, agent: int, plan: Plan, states: Array) -> NeighbourShifts:
    """An agent's `plan` among the fleet's `states`. What it breaks must be mended, so it is not `recovering`."""
    others = {other: states[other] for other in terms.coupling.neighbours[agent].tolist()}
    return compare_shifts(terms, agent, plan, known=others, established=True)._replace(is_recovering=False)


def solve_for_start(
    terms: TightenedProblem, situation: NeighbourShifts, cost: ObjectiveBuilder, settings: SolverSettings
) -> Plan | None:
    """Solve the local problem with no trust region, leaving reserve for a first budget if that can be done."""
    terms = dataclasses.replace(
        terms, scheme=BallBudget(terms.coupling, terms.scheme.max_budget)
    )  # the others stand still
    allowance = build_feasible_set(
        terms.scheme, terms.limits[situation.agent], situation, math.inf, np.zeros(len(situation.neighbours))
    )
    limits, states = allowance.limits, situation.shift.states
    objective = cost.build(
        limits.terminal.centre(states[-1]),
        states,
        neighbours=situation.neighbours,
        others=situation.others,
        previous_input=np.zeros(INPUT_SIZE),
    )
    for share, method in ((ROOMY, "gauss_newton"), (TIGHT, "gauss_newton"), (TIGHT, "slsqp")):
        keep = allowance.required + share * terms.scheme.max_budget * terms.coupling.lipschitz[:, None, None]
        problem = LocalProblem(allowance, objective, np.minimum(keep, np.maximum(situation.reserve[..., :1], 0.0)))
        solver = make_solver(limits, cost.weights, dataclasses.replace(settings, method=method))
        if plan := admissible_plan(problem, attempt_solve(problem, solver).inputs):
            return plan
    return None
