"""The part of a large fleet that one agent needs to know: the agents near it, and a sphere that no other enters."""

import math

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import NeighbourTable
from budget_dmpc_ros.certificate.packets import SPHERE_SIZE
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm

MIN_LISTED_AGENTS = 24  # in a neighbour table, if the fleet has so many
# A pair is listed unless it has so many times `max_plan_change` to spare. That proves it far for four samples more.
LISTED_PLAN_CHANGES = 10


def select_neighbourhood(
    problem: TightenedProblem, spheres: Array, agent: int, always_listed: Mask | bool = False
) -> tuple[Indices, Array]:
    """Choose the agents that one agent's neighbour table lists.

    Any choice would be safe, since the empty sphere ends at the nearest sphere that is left out.

    Args:
        problem: Has the separation edge, and `max_plan_change`.
        spheres: The fleet's bounding spheres, (N, 4).
        agent: The agent that the table is for.
        always_listed: Whether each agent must be listed, however far it is, (N,).

    Returns:
        The listed agents, and the empty sphere, (4,). Its radius is infinite if nobody is left out.
    """
    separation = problem.coupling.separation
    centre = spheres[agent, :3]
    gaps = norm(spheres[:, :3] - centre) - spheres[:, 3]

    required = spheres[agent, 3] + separation.largest_limit + separation.margin
    near_range = required + LISTED_PLAN_CHANGES * problem.scheme.max_plan_change
    last_rank = min(MIN_LISTED_AGENTS, len(gaps)) - 1
    listed_range = max(near_range, np.partition(gaps, last_rank)[last_rank])

    left_out = (gaps > listed_range) & np.logical_not(always_listed)
    empty_radius = gaps.min(where=left_out, initial=math.inf)
    return np.flatnonzero(~left_out), np.append(centre, empty_radius)


def first_neighbour_table(problem: TightenedProblem, bounding_spheres: Array, agent: int) -> NeighbourTable:
    """Return an agent's table for step 0, from the bounding spheres of the fleet's first plans, (N, 7)."""
    members, empty_sphere = select_neighbourhood(problem, bounding_spheres[:, :SPHERE_SIZE], agent)
    rows = zip(members.tolist(), bounding_spheres[members].tolist(), strict=True)
    listed = {member: (row[:SPHERE_SIZE], row[SPHERE_SIZE:]) for member, row in rows}
    if len(members) == len(bounding_spheres):
        return NeighbourTable(listed, step=0)
    return NeighbourTable(listed, step=0, empty_sphere=empty_sphere.tolist())
