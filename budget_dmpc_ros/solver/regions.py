"""A local problem's rows, gathered from its budget, its edges, the agent's constraints and its terminal set."""

import numpy as np

from budget_dmpc_ros.certificate.acceptance import FeasibleSet
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.model.constraints.pairwise.base import Edge, EdgeActiveSet
from budget_dmpc_ros.model.solver_rows import (
    BallRows,
    HalfSpaceRows,
    PositionRows,
    StateRows,
    TrustRegion,
    concatenate_rows,
)
from budget_dmpc_ros.solver.budgets import edge_position_regions, trust_region
from budget_dmpc_ros.solver.problem import LocalProblem


def _reach(allowance: FeasibleSet) -> TrustRegion:
    situation, radius = allowance.neighbour_shifts, allowance.radius
    radians = radius / allowance.scheme.coupling.attitude_length
    return TrustRegion(situation.shift.states, radius, radians, situation.is_recovering)


def _encounters(problem: LocalProblem, separation: bool) -> list[tuple[Edge, EdgeActiveSet]]:
    """Each edge that the trust region reaches, with or without `separation`, and where it does."""
    allowance, coupling = problem.feasible_set, problem.coupling
    if not (separation or coupling.further_edges):
        return []
    situation, found = allowance.neighbour_shifts, []
    reached = situation.reserve - problem.kept_reserves < (coupling.lipschitz * allowance.radius)[:, None, None]
    if np.count_nonzero(reached):
        for number in range(0 if separation else 1, len(reached)):
            near = reached[number].nonzero()
            if len(near[0]):
                keep = problem.kept_reserves[number][near]
                encounter = EdgeActiveSet(situation.agent, situation.neighbours, situation.others, near, keep)
                found.append((coupling.edges[number], encounter))
    return found


def position_rows(problem: LocalProblem, separation: bool = True) -> tuple[BallRows | None, HalfSpaceRows | None]:
    """Where the positions may go, with or without `separation`, but for the trust region."""
    reach, limits = _reach(problem.feasible_set), problem.limits
    regions: list[PositionRows] = []
    for edge, encounter in _encounters(problem, separation):
        regions += edge_position_regions(problem.feasible_set.scheme, edge, reach, encounter)
    for constraint in limits.translation_constraints:
        regions += constraint.position_regions(reach)
    regions += limits.terminal.position_regions(reach)
    if problem.avoid:
        regions.append(problem.avoid)
    if not regions:
        return None, None
    balls = [region for region in regions if isinstance(region, BallRows)]
    planes = [region for region in regions if isinstance(region, HalfSpaceRows)]
    return concatenate_rows(balls) if balls else None, concatenate_rows(planes) if planes else None


def state_rows(problem: LocalProblem) -> list[StateRows]:
    """Return the rows of the agent's own constraints that are neither balls nor half-spaces."""
    reach = _reach(problem.feasible_set)
    return [rows for constraint in problem.limits.constraints for rows in constraint.state_rows(reach)]


def attitude_rows(problem: LocalProblem) -> BallRows | None:
    """Likewise for the attitudes: geodesic balls."""
    reach, balls = _reach(problem.feasible_set), []
    for edge, encounter in _encounters(problem, separation=False):
        balls += edge.attitude_regions(reach, encounter)
    balls += problem.limits.terminal.attitude_regions(reach)
    return concatenate_rows(balls) if balls else None


def position_regions(problem: LocalProblem) -> tuple[BallRows, HalfSpaceRows | None]:
    """All the rows of the positions. The first H balls are the trust region, if there is one."""
    reach, (balls, planes) = _reach(problem.feasible_set), position_rows(problem)
    trust = trust_region(reach.shift[1:, POSITION], reach.metres)
    return concatenate_rows([trust, balls]) if balls else trust, planes


def attitude_regions(problem: LocalProblem) -> BallRows:
    """Likewise of the attitudes."""
    reach, balls = _reach(problem.feasible_set), attitude_rows(problem)
    trust = trust_region(reach.shift[1:, ATTITUDE], reach.radians)
    return concatenate_rows([trust, balls]) if balls else trust
