"""The wire format of the neighbour table in a `Release`.

The bounding spheres take few bytes each, and in a large fleet each agent is sent only those near it.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.membership import neighbourhood
from budget_dmpc_ros.certificate.membership.distance import UNKNOWN_STEP, NeighbourTable
from budget_dmpc_ros.certificate.packets import SPHERE_SIZE, Release
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import TINY, Array

END_UNITS_PER_RADIUS = 127  # of `Release.ends`, which are 8-bit integers
NO_SPHERE = 255  # in `Release.ages`, for an agent whose bounding sphere is not known
FLOAT32_ERROR = 3e-7  # more than the relative error of rounding to single precision


def encode_spheres(bounding_spheres: Array) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
    """Return the `balls` and `ends` of a release.

    The spheres are widened by their rounding error, so they still hold the shifts. The ends are coarse, and are used
    only for steering.

    Args:
        bounding_spheres: For each agent, x y z radius of its sphere and x y z of its shift's end, (N, 7).
    """
    spheres = bounding_spheres[:, :SPHERE_SIZE].copy()
    spheres[:, 3] += FLOAT32_ERROR * np.abs(spheres).sum(axis=1)
    radii = spheres[:, 3:]
    end_offsets = bounding_spheres[:, SPHERE_SIZE:] - spheres[:, :3]
    relative_ends = np.clip(end_offsets, -radii, radii) / (radii + TINY)
    return spheres.astype(np.float32).ravel(), np.rint(END_UNITS_PER_RADIUS * relative_ends).astype(np.int8).ravel()


def decode_neighbour_table(release: Release) -> NeighbourTable | None:
    """Return the neighbour table in a release, or None if it has none."""
    ages = release.ages.tolist()
    if not ages:
        return None

    spheres = release.balls.reshape(-1, SPHERE_SIZE).astype(float)
    ends = spheres[:, :3] + spheres[:, 3:] * release.ends.reshape(-1, 3) / END_UNITS_PER_RADIUS
    agents = release.members.tolist() or range(len(ages))
    entries = zip(spheres.tolist(), ends.tolist(), strict=True)
    bounding_spheres = dict(zip(agents, entries, strict=True))

    older_steps = {}
    if any(ages):
        for agent, age in zip(agents, ages, strict=True):
            if age:
                older_steps[agent] = UNKNOWN_STEP if age == NO_SPHERE else release.step - age

    if release.members.size:
        return NeighbourTable(bounding_spheres, release.step, release.empty_sphere.tolist(), older_steps)
    return NeighbourTable(bounding_spheres, release.step, older_steps=older_steps)


def releases_by_agent(problem: TightenedProblem, release: Release) -> list[Release]:
    """Return for each agent an excerpt of the release, whose size does not grow with the fleet.

    Every excerpt lists each agent whose bounding sphere is not of this step, so that its silence is known. Those
    agents get the whole table. So does the route coordinator while routes are wanted, since it finds them. An agent
    that gets the whole table is given the `release` object itself.
    """
    size = len(problem.coupling.names)
    if release.ages.size <= neighbourhood.MIN_LISTED_AGENTS:
        return [release] * size

    spheres = release.balls.reshape(size, -1)
    ends = release.ends.reshape(size, -1)
    double_spheres = spheres.astype(float)
    is_stale = release.ages > 0
    gets_whole_table = is_stale.copy()
    if release.progress.size:
        gets_whole_table[release.coordinator] = True

    releases = []
    for agent in range(size):
        must_list = is_stale | gets_whole_table[agent]
        members, empty_sphere = neighbourhood.select_neighbourhood(problem, double_spheres, agent, must_list)
        excerpt = dataclasses.replace(
            release,
            ages=release.ages[members],
            balls=spheres[members].ravel(),
            ends=ends[members].ravel(),
            members=members.astype(np.uint16),
            empty_sphere=empty_sphere,
        )
        releases.append(excerpt if len(members) < size else release)
    return releases
