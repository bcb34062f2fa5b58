"""How a `Release` carries the fleet's outlines: in few bytes, and in a large fleet only those near the receiver."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.membership import neighbourhood
from budget_dmpc_ros.certificate.membership.distance import UNKNOWN_STEP, NeighbourTable
from budget_dmpc_ros.certificate.packets import SPHERE_SIZE, Release
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import TINY, Array

END_STEPS = 127  # units of `Release.ends` in one radius
NO_SPHERE = 255  # in `Release.ages`, for an agent whose outline is not known
SINGLE_PRECISION = 3e-7  # more than the share of a number that a float32 can lose


def encode_spheres(outlines: Array) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
    """Return a release's `balls` and `ends` for the fleet's outlines, (N, 7).

    The balls are widened by their rounding, so they still hold the shifts. The ends are coarse, and only steer.
    """
    balls = outlines[:, :SPHERE_SIZE].copy()
    balls[:, 3] += SINGLE_PRECISION * np.abs(balls).sum(axis=1)
    radii = balls[:, 3:]
    ends = np.clip(outlines[:, SPHERE_SIZE:] - balls[:, :3], -radii, radii) / (radii + TINY)
    return balls.astype(np.float32).ravel(), np.rint(END_STEPS * ends).astype(np.int8).ravel()


def decode_neighbour_table(release: Release) -> NeighbourTable | None:
    """Return the roster in a release, or None if it has none."""
    ages = release.ages.tolist()
    if not ages:
        return None
    balls = release.balls.reshape(-1, SPHERE_SIZE).astype(float)
    ends = balls[:, :3] + balls[:, 3:] * release.ends.reshape(-1, 3) / END_STEPS
    agents = release.members.tolist() or range(len(ages))
    outlines = dict(zip(agents, zip(balls.tolist(), ends.tolist(), strict=True), strict=True))
    older = {}
    if any(ages):
        dated = zip(agents, ages, strict=True)
        older = {agent: UNKNOWN_STEP if age == NO_SPHERE else release.step - age for agent, age in dated if age}
    if release.members.size:
        return NeighbourTable(outlines, release.step, release.clearing.tolist(), older)
    return NeighbourTable(outlines, release.step, older_steps=older)


def releases_by_agent(terms: TightenedProblem, release: Release) -> list[Release]:
    """Return a release for each agent, whose size does not grow with the fleet.

    Each lists every agent whose outline is not of this step, so that its silence is known. Those agents get the whole
    roster, and so does the coordinator while routes are wanted, since it finds them.
    """
    size = len(terms.coupling.names)
    if release.ages.size <= neighbourhood.MIN_LISTED_AGENTS:
        return [release] * size
    balls = release.balls.reshape(size, -1)
    ends = release.ends.reshape(size, -1)
    exact_balls = balls.astype(float)
    stale = release.ages > 0
    gets_all = stale.copy()
    if release.progress.size:
        gets_all[release.coordinator] = True
    releases = []
    for agent in range(size):
        members, clearing = neighbourhood.select_neighbourhood(terms, exact_balls, agent, stale | gets_all[agent])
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
