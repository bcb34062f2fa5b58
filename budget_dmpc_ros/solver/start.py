"""First plans: jointly admissible trajectories from which the induction starts."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from budget_dmpc_ros.certificate.acceptance import allow
from budget_dmpc_ros.certificate.ball import Ball
from budget_dmpc_ros.certificate.induction import start_faults, survey
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.errors import NoCertifiedStartError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import Cost
from budget_dmpc_ros.solver.attempt import admissible_plan, attempt
from budget_dmpc_ros.solver.problem import LocalProblem
from budget_dmpc_ros.solver.settings import SolverSettings
from budget_dmpc_ros.solver.solvers import make_solver

SWEEPS = 3
MOST_SEARCHES = 24  # beyond one for each agent
MOST_LISTED = 6
ROOMY, TIGHT = 0.5, 0.02  # budgets of reserve that a search tries to leave


def make_jointly_admissible(
    terms: Terms, guesses: Sequence[Plan], mend: Callable[[Situation, Array], Plan | None]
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
            if not start_faults(terms, agent, plans[agent], states) or searches >= MOST_SEARCHES + len(plans):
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
    if faults := [fault for agent, plan in enumerate(plans) for fault in start_faults(terms, agent, plan, states)]:
        listed = "; ".join(faults[:MOST_LISTED])
        if len(faults) > MOST_LISTED:
            listed += f"; and {len(faults) - MOST_LISTED} more"
        raise NoCertifiedStartError(f"no certified start was found: {listed}")
    return plans


def _among(terms: Terms, agent: int, plan: Plan, states: Array) -> Situation:
    """An agent's `plan` among the fleet's `states`. What it breaks must be mended, so it is not `recovering`."""
    others = {other: states[other] for other in terms.coupling.neighbours[agent].tolist()}
    return survey(terms, agent, plan, known=others, established=True)._replace(recovering=False)


def solve_for_start(terms: Terms, situation: Situation, cost: Cost, settings: SolverSettings) -> Plan | None:
    """Solve the local problem with no trust region, leaving reserve for a first budget if that can be done."""
    terms = dataclasses.replace(terms, budgets=Ball(terms.coupling, terms.budgets.maximum))  # the others stand still
    allowance = allow(
        terms.budgets, terms.limits[situation.agent], situation, math.inf, np.zeros(len(situation.neighbours))
    )
    limits, states = allowance.limits, situation.shift.states
    objective = cost.about(
        limits.terminal.centre(states[-1]),
        states,
        neighbours=situation.neighbours,
        others=situation.others,
        previous_input=np.zeros(INPUT_SIZE),
    )
    for share, method in ((ROOMY, "gauss_newton"), (TIGHT, "gauss_newton"), (TIGHT, "slsqp")):
        keep = allowance.required + share * terms.budgets.maximum * terms.coupling.lipschitz[:, None, None]
        problem = LocalProblem(allowance, objective, np.minimum(keep, np.maximum(situation.reserve[..., :1], 0.0)))
        solver = make_solver(limits, cost.weights, dataclasses.replace(settings, method=method))
        if plan := admissible_plan(problem, attempt(problem, solver).inputs):
            return plan
    return None
