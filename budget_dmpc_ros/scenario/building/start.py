"""Finds the plans with which a formation begins."""

from budget_dmpc_ros.certificate.plan import Plan, terminal_law_plan
from budget_dmpc_ros.errors import NoCertifiedStartError
from budget_dmpc_ros.scenario.building.planners.choice import planner_builder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.solver.start import make_jointly_admissible


def first_plans(formation: Formation) -> list[Plan]:
    """Return a plan for each agent, from the scenario's starts, such that all pass every check together.

    Raises `NoCertifiedStartError`, with advice, if none are found.
    """
    problem = formation.problem
    guesses = [terminal_law_plan(vehicle.terminal, vehicle.start, problem.horizon) for vehicle in formation.vehicles]
    try:
        return make_jointly_admissible(problem, guesses, planner_builder(formation).repair_first_plan)
    except NoCertifiedStartError as error:
        raise NoCertifiedStartError(f"{error}. {formation.mode.start_advice}") from None
