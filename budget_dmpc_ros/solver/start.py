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

MAX_SWEEPS = 3  # passes over the fleet
MAX_EXTRA_SEARCHES = 24  # beyond one for each agent
MAX_LISTED_FAILURES = 6
# The searches for one plan, in order: the reserve that each tries to leave, in largest budgets, and its solver.
SEARCHES = ((0.5, "gauss_newton"), (0.02, "gauss_newton"), (0.02, "slsqp"))


def make_jointly_admissible(
    problem: TightenedProblem, guesses: Sequence[Plan], repair: Callable[[NeighbourShifts, Array], Plan | None]
) -> list[Plan]:
    """Return plans that pass every check together, by replacing in turn each agent's guess that does not.

    Args:
        problem: The limits and edges that the plans must keep.
        guesses: A plan for each agent.
        repair: Searches for one agent's plan, given its neighbours' plans and the fleet's states, (N, H + 1, 13).

    Raises:
        NoCertifiedStartError: The search failed. The message lists what is still broken.
    """
    plans = list(guesses)
    states = np.array([plan.states for plan in plans])
    max_searches = MAX_EXTRA_SEARCHES + len(plans)
    searches = 0
    for _ in range(MAX_SWEEPS):
        has_repaired = False
        for agent in range(len(plans)):
            if not first_plan_failures(problem, agent, plans[agent], states) or searches >= max_searches:
                continue
            searches += 1
            repaired = repair(_compare_with_fleet(problem, agent, plans[agent], states), states)
            if repaired:
                plans[agent] = repaired
                states[agent] = repaired.states
                has_repaired = True
        if not has_repaired:
            break

    if searches:  # otherwise every plan has passed already
        _require_admissible(problem, plans, states)
    return plans


def solve_for_start(
    problem: TightenedProblem, neighbour_shifts: NeighbourShifts, cost: ObjectiveBuilder, settings: SolverSettings
) -> Plan | None:
    """Solve the local problem with no trust region, leaving reserve for a first budget if that can be done."""
    # The others keep their plans meanwhile, so their budgets are balls of radius zero.
    scheme = BallBudget(problem.coupling, problem.scheme.max_budget)
    neighbour_budgets = np.zeros(len(neighbour_shifts.neighbours))
    own_limits = problem.limits[neighbour_shifts.agent]
    feasible_set = build_feasible_set(scheme, own_limits, neighbour_shifts, math.inf, neighbour_budgets)

    limits = feasible_set.limits
    states = neighbour_shifts.shift.states
    objective = cost.build(
        limits.terminal.centre(states[-1]),
        states,
        neighbours=neighbour_shifts.neighbours,
        others=neighbour_shifts.others,
        previous_input=np.zeros(INPUT_SIZE),
    )

    first_stage_reserves = np.maximum(neighbour_shifts.reserve[..., :1], 0.0)
    for budgets, method in SEARCHES:
        wanted = feasible_set.required + budgets * scheme.max_budget * problem.coupling.lipschitz[:, None, None]
        local_problem = LocalProblem(feasible_set, objective, np.minimum(wanted, first_stage_reserves))
        solver = make_solver(limits, cost.weights, dataclasses.replace(settings, method=method))
        plan = admissible_plan(local_problem, attempt_solve(local_problem, solver).inputs)
        if plan:
            return plan
    return None


def _compare_with_fleet(problem: TightenedProblem, agent: int, plan: Plan, states: Array) -> NeighbourShifts:
    """Return an agent's `plan` among the fleet's `states`. It is not recovering, since it must mend what it breaks."""
    others = {other: states[other] for other in problem.coupling.neighbours[agent].tolist()}
    return compare_shifts(problem, agent, plan, known=others, invariant_held=True)._replace(is_recovering=False)


def _require_admissible(problem: TightenedProblem, plans: Sequence[Plan], states: Array) -> None:
    """Raise NoCertifiedStartError if any of the first plans fails a check."""
    failures: list[str] = []
    for agent, plan in enumerate(plans):
        failures += first_plan_failures(problem, agent, plan, states)
    if not failures:
        return

    listed = "; ".join(failures[:MAX_LISTED_FAILURES])
    if len(failures) > MAX_LISTED_FAILURES:
        listed += f"; and {len(failures) - MAX_LISTED_FAILURES} more"
    raise NoCertifiedStartError(f"no certified start was found: {listed}")
