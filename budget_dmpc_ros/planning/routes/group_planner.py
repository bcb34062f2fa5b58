"""The search for routes on which agents take turns, for all who are in each other's way."""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm
from budget_dmpc_ros.planning.route_format import FIXED
from budget_dmpc_ros.planning.routes.roadmap import Roadmap, costs_to
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.schedule import rows_of
from budget_dmpc_ros.planning.routes.sliced_search import Search
from budget_dmpc_ros.planning.routes.space_time_search import PathQuery, take_turns

MOST_MEMBERS = 48
CIRCLE = 3.0  # separations from a stalled agent's way within which others take part, in a world without keep-outs
SLOWEST = 0.1  # share of a stalled agent's stride below which another is not waited for, and counts as fixed


class FleetPositions(NamedTuple):
    """The `ends` of the fleet's plans, NaN if unknown, their `goals`, and rows of x y z radius that are `taken`."""

    plan_ends: Array
    goals: Array
    obstacles: Array


class GroupPlanner:
    """Chooses the agents that take turns, and finds their routes. They keep `room` in hand, in metres."""

    def __init__(self, atlas: RoadmapCache, room: float) -> None:
        self._atlas = atlas
        self._room = room

    def group(self, survey: FleetPositions, stalled: int, progress: np.ndarray) -> Indices:
        """Those that can move, nearest to the way of one that is `stalled` first."""
        atlas, (ends, goals, _) = self._atlas, survey
        way = np.array([ends[stalled], goals[stalled]])
        gaps = norm(nearest_on_chords(way - np.stack([ends, goals], axis=1)[..., None, :]))[..., 0].min(axis=1)
        able = np.not_equal(progress, FIXED) & (atlas.step_lengths >= SLOWEST * atlas.step_lengths[stalled])
        near = gaps < (np.inf if atlas.spaces[stalled].keep_outs else CIRCLE * atlas.separation.largest_limit)
        order = np.argsort(gaps, kind="stable")
        return np.sort(order[(able & near)[order]][:MOST_MEMBERS])

    def search(self, survey: FleetPositions, members: Indices, progress: np.ndarray, seed: int) -> Search[Rows | None]:
        """Find routes for the `members`, from the ends of their plans. Gives None if there are none."""
        atlas, (ends, goals, _), separation = self._atlas, survey, self._atlas.separation
        members = members[np.isfinite(ends[members, 0])]
        roadmaps: dict[object, Roadmap] = {}
        places, trips = np.concatenate([ends[members], goals[members]]), []
        for number, agent in enumerate(members.tolist()):
            if (space := atlas.spaces[agent]) not in roadmaps:
                roadmap = yield from atlas.roadmap_round(agent, places)
                roadmaps[space] = roadmap = yield from roadmap.including(places)
            roadmap = roadmaps[space]
            start = len(roadmap.points) - len(places) + number
            barred = self._barred(roadmap, agent, survey, members, progress)
            barred[start] = False
            goal = start + len(members)
            if barred.any() or roadmap.regions[start] != roadmap.regions[goal]:
                reached = np.isfinite(costs_to(roadmap.costs(np.where(barred, np.inf, 1.0)), start)[0][goal])
                goal = goal if reached else start  # it can only make way
                yield roadmap.effort
            trips.append(PathQuery(roadmap, start, goal, barred))
        limits = np.broadcast_to(separation.limits(members[:, None], members), (len(members), len(members), 1))[..., 0]
        routes = trips and (yield from take_turns(trips, limits + separation.margin, self._room, seed))
        return rows_of(dict(zip(members.tolist(), routes, strict=True))) if routes else None

    def _barred(
        self, roadmap: Roadmap, agent: int, survey: FleetPositions, members: Indices, progress: np.ndarray
    ) -> np.ndarray:
        """The nodes that are taken by a thing, or by an agent that has no part and is not going anywhere soon."""
        atlas, (ends, goals, taken) = self._atlas, survey
        slow = atlas.step_lengths < SLOWEST * atlas.step_lengths[agent]
        staying = ((progress == FIXED) | slow | (norm(ends - goals) < atlas.separation.distance)) & np.isfinite(
            ends[:, 0]
        )
        others = np.setdiff1d(np.flatnonzero(staying), members)
        radii = np.broadcast_to(
            np.ravel(atlas.separation.limits(agent, others)) + atlas.separation.margin, others.shape
        )
        barred = np.zeros(len(roadmap.points), dtype=bool)
        for *centre, radius in np.vstack([taken, np.column_stack([ends[others], radii])]).tolist():
            barred[roadmap.tree.query_ball_point(centre, radius)] = True
        return barred
