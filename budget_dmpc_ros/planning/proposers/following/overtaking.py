"""The way back to the course, round the agents that are between."""

import math

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.planning.proposers.nearby_agents import SEPARATION_EDGE, NearbyAgents
from budget_dmpc_ros.planning.proposers.passing import HeadingSelector

IN_THE_WAY = 0.95  # share of its least distance within which another agent is gone round


def passing_offset(nearby: NearbyAgents, selector: HeadingSelector, end: Array, course_end: Array) -> Array | None:
    """Return where to head for, from the course, (3,), or None if no agent is in the way.

    The others are taken to move along with the course, as in a formation.

    Args:
        nearby: Where the other agents' plans end.
        selector: Chooses the side to pass on.
        end: Where the agent's own plan ends, (3,).
        course_end: Where it should, (3,).
    """
    way = course_end - end
    spheres = []
    is_blocked = False
    for agent, other_end in nearby.ends.items():
        radius = nearby.least_distance(agent)
        if math.dist(other_end, course_end) <= IN_THE_WAY * radius:  # no way leads round one that is on the course
            continue
        offset = np.array(other_end) - end
        spheres.append((*offset.tolist(), radius + nearby.preferred_clearances[SEPARATION_EDGE], 0.0, 0.0, 0.0))
        miss = nearest_on_chords(np.array([offset, offset - way]))[0]
        is_blocked = is_blocked or bool(norm(miss) < IN_THE_WAY * radius)
    if not is_blocked:
        return None

    distance = float(norm(way))
    heading = selector.steer(end.tolist(), (way / distance).tolist(), distance, spheres)
    return distance * np.array(heading) - way
