"""The part of a large fleet that one agent needs to know: those near it, and a sphere that no other enters."""

import math

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import NeighbourTable
from budget_dmpc_ros.certificate.packets import SPHERE_SIZE
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm

MIN_LISTED_AGENTS = 24  # agents that a roster lists, if the fleet has so many
LISTED_PLAN_CHANGES = 10  # drifts; a pair with so much to spare is proved clear for four samples more


def select_neighbourhood(
    terms: TightenedProblem, balls: Array, agent: int, listed: Mask | bool = False
) -> tuple[Indices, Array]:
    """The agents near one, with those that must be `listed`, and a clearing that all the other `balls` lie outside.

    Any choice would be safe, since the clearing ends at the nearest ball that is left out. If none is, it is infinite.
    """
    centre, separation = balls[agent, :3], terms.coupling.separation
    gaps = norm(balls[:, :3] - centre) - balls[:, 3]
    sight = (
        balls[agent, 3]
        + separation.largest_limit
        + separation.margin
        + LISTED_PLAN_CHANGES * terms.scheme.max_plan_change
    )
    fewest = min(MIN_LISTED_AGENTS, len(gaps)) - 1
    left_out = (gaps > max(sight, np.partition(gaps, fewest)[fewest])) & np.logical_not(listed)
    return np.flatnonzero(~left_out), np.append(centre, gaps.min(where=left_out, initial=math.inf))


def first_neighbour_table(terms: TightenedProblem, outlines: Array, agent: int) -> NeighbourTable:
    """From the `outlines`, (N, 7), of the fleet's plans for step 0."""
    members, clearing = select_neighbourhood(terms, outlines[:, :SPHERE_SIZE], agent)
    listed = zip(members.tolist(), outlines[members].tolist(), strict=True)
    roster = NeighbourTable({member: (outline[:SPHERE_SIZE], outline[SPHERE_SIZE:]) for member, outline in listed}, 0)
    return roster._replace(empty_sphere=clearing.tolist()) if len(members) < len(outlines) else roster
