"""Gathers a local problem's constraint rows from its budget, its edges, the agent's limits and its terminal set."""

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


def position_regions(problem: LocalProblem) -> tuple[BallRows, HalfSpaceRows | None]:
    """Return all the balls and half-spaces on the positions. The first H balls are the trust region, if any."""
    trust = _trust_region_of(problem.feasible_set)
    balls, planes = position_rows(problem)
    trust_balls = trust_region(trust.shift[1:, POSITION], trust.metres)
    if balls:
        return concatenate_rows([trust_balls, balls]), planes
    return trust_balls, planes


def attitude_regions(problem: LocalProblem) -> BallRows:
    """Return all the geodesic balls on the attitudes. The first H are the trust region, if there is one."""
    trust = _trust_region_of(problem.feasible_set)
    balls = attitude_rows(problem)
    trust_balls = trust_region(trust.shift[1:, ATTITUDE], trust.radians)
    return concatenate_rows([trust_balls, balls]) if balls else trust_balls


def position_rows(problem: LocalProblem, separation: bool = True) -> tuple[BallRows | None, HalfSpaceRows | None]:
    """Return the balls and half-spaces on the positions, apart from the trust region. Either may be None.

    Args:
        problem: The local problem.
        separation: Whether to include the rows of the least distance between agents.
    """
    trust = _trust_region_of(problem.feasible_set)
    limits = problem.limits
    regions: list[PositionRows] = []
    for edge, active_set in _active_edges(problem, separation):
        regions += edge_position_regions(problem.feasible_set.scheme, edge, trust, active_set)
    for constraint in limits.translation_constraints:
        regions += constraint.position_regions(trust)
    regions += limits.terminal.position_regions(trust)
    if problem.avoid:
        regions.append(problem.avoid)
    if not regions:
        return None, None

    balls = [region for region in regions if isinstance(region, BallRows)]
    planes = [region for region in regions if isinstance(region, HalfSpaceRows)]
    all_balls = concatenate_rows(balls) if balls else None
    all_planes = concatenate_rows(planes) if planes else None
    return all_balls, all_planes


def attitude_rows(problem: LocalProblem) -> BallRows | None:
    """Return the geodesic balls on the attitudes, apart from the trust region, or None if there are none."""
    trust = _trust_region_of(problem.feasible_set)
    balls = []
    for edge, active_set in _active_edges(problem, separation=False):
        balls += edge.attitude_regions(trust, active_set)
    balls += problem.limits.terminal.attitude_regions(trust)
    return concatenate_rows(balls) if balls else None


def state_rows(problem: LocalProblem) -> list[StateRows]:
    """Return the rows of the agent's own constraints that are neither balls nor half-spaces."""
    trust = _trust_region_of(problem.feasible_set)
    rows: list[StateRows] = []
    for constraint in problem.limits.constraints:
        rows += constraint.state_rows(trust)
    return rows


def _trust_region_of(feasible_set: FeasibleSet) -> TrustRegion:
    """Return how far a plan may lie from the shift, in metres and in radians."""
    shifts = feasible_set.neighbour_shifts
    metres = feasible_set.radius
    radians = metres / feasible_set.scheme.coupling.attitude_length
    return TrustRegion(shifts.shift.states, metres, radians, shifts.is_recovering)


def _active_edges(problem: LocalProblem, separation: bool) -> list[tuple[Edge, EdgeActiveSet]]:
    """Return each edge that a move within the trust region could break, with the neighbours and stages concerned."""
    coupling = problem.coupling
    if not (separation or coupling.further_edges):
        return []

    shifts = problem.feasible_set.neighbour_shifts
    largest_changes = coupling.lipschitz * problem.feasible_set.radius
    is_active = shifts.reserve - problem.kept_reserves < largest_changes[:, None, None]
    if not np.count_nonzero(is_active):
        return []

    active_edges = []
    first_edge = 0 if separation else 1  # the first edge is separation
    for index in range(first_edge, len(is_active)):
        rows_and_stages = is_active[index].nonzero()
        if len(rows_and_stages[0]):
            kept_reserves = problem.kept_reserves[index][rows_and_stages]
            active_set = EdgeActiveSet(shifts.agent, shifts.neighbours, shifts.others, rows_and_stages, kept_reserves)
            active_edges.append((coupling.edges[index], active_set))
    return active_edges
