"""The part of a large fleet's roster that one agent is sent, so that its traffic does not grow with the fleet."""

import dataclasses
import math

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import Roster, unpack
from budget_dmpc_ros.certificate.packets import BALL_SIZE, END_STEPS, Release
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, Mask, norm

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
    balls, ends = outlines[members, :BALL_SIZE], outlines[members, BALL_SIZE:]
    ends = END_STEPS * (ends - balls[:, :3]) / (balls[:, 3:] + TINY)
    roster = Roster(unpack(members, balls, ends), 0)
    return roster._replace(clearing=clearing.tolist()) if len(members) < len(outlines) else roster


def excerpts(terms: Terms, release: Release) -> list[Release]:
    """A `release` for each agent. Each lists all whose outlines are not of this step, so that their silence is known.

    Those get the whole roster, and so does the coordinator while routes are wanted, since it finds them.
    """
    size = len(terms.coupling.names)
    if release.ages.size <= FEWEST:
        return [release] * size
    balls, ends, stale = release.balls.reshape(size, -1), release.ends.reshape(size, -1), release.ages > 0
    whole, exact, releases = stale.copy(), balls.astype(float), []
    if release.progress.size:
        whole[release.coordinator] = True
    for agent in range(size):
        members, clearing = surroundings(terms, exact, agent, stale | whole[agent])
        excerpt = dataclasses.replace(
            release,
            ages=release.ages[members],
            balls=balls[members].ravel(),
            ends=ends[members].ravel(),
            members=members.astype(np.uint16),
            clearing=clearing,
        )
        releases.append(excerpt if len(members) < size else release)
    return releases
