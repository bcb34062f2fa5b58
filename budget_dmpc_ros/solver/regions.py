"""A local problem's rows, gathered from its budget, its edges, the agent's constraints and its terminal set."""

import numpy as np

from budget_dmpc_ros.certificate.acceptance import Allowance
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.model.constraints.pairwise.base import Edge, Encounter
from budget_dmpc_ros.model.regions import Balls, Planes, Reach, Region, StateRows, joined
from budget_dmpc_ros.solver.budgets import edge_position_regions, trust_region
from budget_dmpc_ros.solver.problem import LocalProblem


def _reach(allowance: Allowance) -> Reach:
    situation, radius = allowance.situation, allowance.radius
    radians = radius / allowance.budgets.coupling.attitude_length
    return Reach(situation.shift.states, radius, radians, situation.recovering)


def _encounters(problem: LocalProblem, separation: bool) -> list[tuple[Edge, Encounter]]:
    """Each edge that the trust region reaches, with or without `separation`, and where it does."""
    allowance, coupling = problem.allowance, problem.coupling
    if not (separation or coupling.further):
        return []
    situation, found = allowance.situation, []
    reached = situation.reserve - problem.keep < (coupling.lipschitz * allowance.radius)[:, None, None]
    if np.count_nonzero(reached):
        for number in range(0 if separation else 1, len(reached)):
            near = reached[number].nonzero()
            if len(near[0]):
                keep = problem.keep[number][near]
                encounter = Encounter(situation.agent, situation.neighbours, situation.others, near, keep)
                found.append((coupling.edges[number], encounter))
    return found


def position_rows(problem: LocalProblem, separation: bool = True) -> tuple[Balls | None, Planes | None]:
    """Where the positions may go, with or without `separation`, but for the trust region."""
    reach, limits = _reach(problem.allowance), problem.limits
    regions: list[Region] = []
    for edge, encounter in _encounters(problem, separation):
        regions += edge_position_regions(problem.allowance.budgets, edge, reach, encounter)
    for constraint in limits.on_translation:
        regions += constraint.position_regions(reach)
    regions += limits.terminal.position_regions(reach)
    if problem.avoid:
        regions.append(problem.avoid)
    if not regions:
        return None, None
    balls = [region for region in regions if isinstance(region, Balls)]
    planes = [region for region in regions if isinstance(region, Planes)]
    return joined(balls) if balls else None, joined(planes) if planes else None


def state_rows(problem: LocalProblem) -> list[StateRows]:
    """Return the rows of the agent's own constraints that are neither balls nor half-spaces."""
    reach = _reach(problem.allowance)
    return [rows for constraint in problem.limits.constraints for rows in constraint.state_rows(reach)]


def attitude_rows(problem: LocalProblem) -> Balls | None:
    """Likewise for the attitudes: geodesic balls."""
    reach, balls = _reach(problem.allowance), []
    for edge, encounter in _encounters(problem, separation=False):
        balls += edge.attitude_regions(reach, encounter)
    balls += problem.limits.terminal.attitude_regions(reach)
    return joined(balls) if balls else None


def position_regions(problem: LocalProblem) -> tuple[Balls, Planes | None]:
    """All the rows of the positions. The first H balls are the trust region, if there is one."""
    reach, (balls, planes) = _reach(problem.allowance), position_rows(problem)
    trust = trust_region(reach.shift[1:, POSITION], reach.metres)
    return joined([trust, balls]) if balls else trust, planes


def attitude_regions(problem: LocalProblem) -> Balls:
    """Likewise of the attitudes."""
    reach, balls = _reach(problem.allowance), attitude_rows(problem)
    trust = trust_region(reach.shift[1:, ATTITUDE], reach.radians)
    return joined([trust, balls]) if balls else trust
