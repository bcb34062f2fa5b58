"""The part of a large fleet that one agent needs to know: those near it, and a sphere that no other enters."""

import math

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import Roster
from budget_dmpc_ros.certificate.packets import BALL_SIZE
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm

FEWEST = 24  # agents that a roster lists, if the fleet has so many
SIGHT = 10  # drifts; a pair with so much to spare is proved clear for four samples more


def surroundings(terms: Terms, balls: Array, agent: int, listed: Mask | bool = False) -> tuple[Indices, Array]:
    """The agents near one, with those that must be `listed`, and a clearing that all the other `balls` lie outside.

    Any choice would be safe, since the clearing ends at the nearest ball that is left out. If none is, it is infinite.
    """
    centre, separation = balls[agent, :3], terms.coupling.separation
    gaps = norm(balls[:, :3] - centre) - balls[:, 3]
    sight = balls[agent, 3] + separation.largest + separation.margin + SIGHT * terms.budgets.drift
    fewest = min(FEWEST, len(gaps)) - 1
    left_out = (gaps > max(sight, np.partition(gaps, fewest)[fewest])) & np.logical_not(listed)
    return np.flatnonzero(~left_out), np.append(centre, gaps.min(where=left_out, initial=math.inf))


def first_roster(terms: Terms, outlines: Array, agent: int) -> Roster:
    """From the `outlines`, (N, 7), of the fleet's plans for step 0."""
    members, clearing = surroundings(terms, outlines[:, :BALL_SIZE], agent)
    listed = zip(members.tolist(), outlines[members].tolist(), strict=True)
    roster = Roster({member: (outline[:BALL_SIZE], outline[BALL_SIZE:]) for member, outline in listed}, 0)
    return roster._replace(clearing=clearing.tolist()) if len(members) < len(outlines) else roster
