"""Finds routes for a group of agents that are in each other's way."""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, nearest_on_chords, norm
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.planning.route_format import FIXED
from budget_dmpc_ros.planning.routes.roadmap import Roadmap, costs_to_go
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.schedule import waypoint_rows
from budget_dmpc_ros.planning.routes.sliced_search import Search
from budget_dmpc_ros.planning.routes.space_time_search import PathQuery, plan_prioritised

MAX_MEMBERS = 48  # of a group
GROUP_RADIUS = 3.0  # separations from a stalled agent's path within which others join, in a world without keep-outs
MIN_SPEED_RATIO = 0.1  # of a stalled agent's step length. A slower agent is not waited for, and counts as fixed


class FleetPositions(NamedTuple):
    """Where every agent is and wants to be, and what else is in the way, as the input of a search for routes.

    Attributes:
        plan_ends: The position at which each agent's plan ends, or NaN if that is not known, (N, 3).
        goals: Each agent's goal, (N, 3).
        obstacles: Rows of x y z radius, of spheres that routes must avoid.
    """

    plan_ends: Array
    goals: Array
    obstacles: Array


class GroupPlanner:
    """A multi-agent path planner that undoes a jam: it chooses a group of agents, and finds routes that keep apart.

    Args:
        roadmaps: The fleet's spaces and their roadmaps.
        clearance: What the routes keep beyond the least separation if they can, m.
    """

    def __init__(self, roadmaps: RoadmapCache, clearance: float) -> None:
        self._roadmaps = roadmaps
        self._clearance = clearance

    def choose_group(self, fleet: FleetPositions, stalled: int, progress: np.ndarray) -> Indices:
        """Return the agents that can move and whose straight paths are nearest to the `stalled` agent's, sorted."""
        cache = self._roadmaps
        stalled_path = np.array([fleet.plan_ends[stalled], fleet.goals[stalled]])
        endpoints = np.stack([fleet.plan_ends, fleet.goals], axis=1)
        distances = norm(nearest_on_chords(stalled_path - endpoints[..., None, :]))[..., 0].min(axis=1)

        is_fast_enough = cache.step_lengths >= MIN_SPEED_RATIO * cache.step_lengths[stalled]
        can_move = np.not_equal(progress, FIXED) & is_fast_enough
        radius = np.inf if cache.spaces[stalled].keep_outs else GROUP_RADIUS * cache.separation.largest_limit
        is_eligible = can_move & (distances < radius)

        order = np.argsort(distances, kind="stable")
        return np.sort(order[is_eligible[order]][:MAX_MEMBERS])

    def search(self, fleet: FleetPositions, members: Indices, progress: np.ndarray, seed: int) -> Search[Rows | None]:
        """Return routes for the `members` from the ends of their plans, or None if none were found."""
        members = members[np.isfinite(fleet.plan_ends[members, 0])]
        if not len(members):
            return None
        queries = yield from self._queries(fleet, members, progress)

        separation = self._roadmaps.separation
        size = len(members)
        limits = np.broadcast_to(separation.limits(members[:, None], members), (size, size, 1))[..., 0]
        paths = yield from plan_prioritised(queries, limits + separation.margin, self._clearance, seed)
        if not paths:
            return None
        return waypoint_rows(dict(zip(members.tolist(), paths, strict=True)))

    def _queries(self, fleet: FleetPositions, members: Indices, progress: np.ndarray) -> Search[list[PathQuery]]:
        """Return each member's query, on a roadmap whose last nodes are all the members' starts and then goals."""
        endpoints = np.concatenate([fleet.plan_ends[members], fleet.goals[members]])
        roadmaps: dict[FreeSpace, Roadmap] = {}
        queries = []
        for number, agent in enumerate(members.tolist()):
            space = self._roadmaps.spaces[agent]
            if space not in roadmaps:
                covering = yield from self._roadmaps.roadmap_covering(agent, endpoints)
                roadmaps[space] = yield from covering.with_nodes(endpoints)
            roadmap = roadmaps[space]

            start = len(roadmap.points) - len(endpoints) + number
            goal = start + len(members)
            blocked = self._blocked_nodes(roadmap, agent, fleet, members, progress)
            blocked[start] = False

            if blocked.any() or roadmap.components[start] != roadmap.components[goal]:
                costs, _ = costs_to_go(roadmap.edge_costs(np.where(blocked, np.inf, 1.0)), start)
                if not np.isfinite(costs[goal]):
                    goal = start  # the agent cannot reach its goal, and can only make way for the others
                yield roadmap.effort
            queries.append(PathQuery(roadmap, start, goal, blocked))
        return queries

    def _blocked_nodes(
        self, roadmap: Roadmap, agent: int, fleet: FleetPositions, members: Indices, progress: np.ndarray
    ) -> Mask:
        """Return which nodes are taken by an obstacle, or by an agent outside the group that will not soon move."""
        step_lengths = self._roadmaps.step_lengths
        separation = self._roadmaps.separation
        is_slow = step_lengths < MIN_SPEED_RATIO * step_lengths[agent]
        is_near_goal = norm(fleet.plan_ends - fleet.goals) < separation.distance
        is_staying = ((progress == FIXED) | is_slow | is_near_goal) & np.isfinite(fleet.plan_ends[:, 0])

        others = np.setdiff1d(np.flatnonzero(is_staying), members)
        radii = np.broadcast_to(np.ravel(separation.limits(agent, others)) + separation.margin, others.shape)
        spheres = np.vstack([fleet.obstacles, np.column_stack([fleet.plan_ends[others], radii])])

        blocked = np.zeros(len(roadmap.points), dtype=bool)
        for *centre, radius in spheres.tolist():
            blocked[roadmap.tree.query_ball_point(centre, radius)] = True
        return blocked
