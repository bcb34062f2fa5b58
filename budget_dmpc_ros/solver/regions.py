"""A local problem's rows, gathered from its budget, its edges, its space and its terminal set."""

import numpy as np

from budget_dmpc_ros.certificate.acceptance import Allowance
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.model.edges.base import Edge, Encounter
from budget_dmpc_ros.model.regions import Balls, Planes, Reach, Region, joined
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
                keep, walled = problem.keep[number][near], allowance.budgets.walled
                encounter = Encounter(situation.agent, situation.neighbours, situation.others, near, keep, walled)
                found.append((coupling.edges[number], encounter))
    return found


def position_regions(problem: LocalProblem, separation: bool = True) -> tuple[Balls, Planes | None]:
    """Where the positions may go, with or without `separation`. The first H balls are the trust region, if any."""
    reach, limits = _reach(problem.allowance), problem.limits
    regions: list[Region] = [problem.allowance.budgets.trust_region(reach.shift[1:, POSITION], reach.metres)]
    for edge, encounter in _encounters(problem, separation):
        regions += edge.position_regions(reach, encounter)
    regions += limits.space.regions(reach) + limits.terminal.position_regions(reach)
    if problem.avoid:
        regions.append(problem.avoid)
    planes = [region for region in regions if isinstance(region, Planes)]
    balls = joined([region for region in regions if isinstance(region, Balls)])
    return balls, joined(planes) if planes else None


def attitude_regions(problem: LocalProblem) -> Balls:
    """Where the attitudes may go: geodesic balls. The first H are the trust region, if there is one."""
    reach = _reach(problem.allowance)
    balls = [problem.allowance.budgets.trust_region(reach.shift[1:, ATTITUDE], reach.radians)]
    for edge, encounter in _encounters(problem, separation=False):
        balls += edge.attitude_regions(reach, encounter)
    return joined(balls + problem.limits.terminal.attitude_regions(reach))
