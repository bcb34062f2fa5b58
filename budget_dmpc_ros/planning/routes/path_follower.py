"""One agent's way to its goal: its own shortest, or the one that it has been given among others'."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.vectors import NO_POINTS, TINY, Array, Indices, norm
from budget_dmpc_ros.planning.route_format import DONE, FREE, STALLED
from budget_dmpc_ros.planning.routes.roadmap import costs_to, sees
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.schedule import RouteSchedule
from budget_dmpc_ros.planning.routes.sliced_search import Search, SlicedSearch

SIGHT = (1.5, 5.0)  # strides ahead that it cuts corners: on a given route, and on its own
LOOKS = 5  # points within that sight to which a straight flight is tried
MOST_TICKS = 64  # that are looked ahead, waits included
HELD_UP = (15, 60)  # samples after which it leaves a given route: if it cannot follow it, and if nobody can
LONGEST_WAIT = 1500  # samples for routes that it was told to wait for


class SteeringTarget(NamedTuple):
    """Fly at the point `towards`, with so many metres `left` until the next stop. A `given` way is clear of members."""

    point: Array
    distance_to_stop: float
    is_scheduled: bool = False


class PathFollower:
    """It is `lost` if no way leads to its goal.

    `remaining` is the length of its own route, or None while it has none. It is `busy` while turns are being taken.
    """

    def __init__(self, atlas: RoadmapCache, agent: int) -> None:
        self._atlas, self._agent, self._stride = atlas, agent, float(atlas.step_lengths[agent])
        self._space = dataclasses.replace(atlas.spaces[agent], between_samples=True)
        self._roadmap = atlas.roadmap(agent) if self._space.keep_outs else None
        self._left = FREE
        self._schedule: RouteSchedule | None = None
        self._points: Array | None
        self._idle = self._all_idle = self.route_changes = 0
        self._goal = np.full(3, np.nan)
        self._field: SlicedSearch[tuple[Array, Indices]] | None = None
        self._follow(None)
        self.remaining_length: float | None = None
        self.is_goal_unreachable = False

    @property
    def has_schedule(self) -> bool:
        return self._schedule is not None

    @property
    def members(self) -> Indices:
        """The agents that it takes turns with."""
        return self._schedule.members if self._schedule else np.empty(0, np.intp)

    @property
    def progress(self) -> int:
        """What the others are told."""
        return self._tick if self._schedule else self._left

    @property
    def route(self) -> Array:
        """The points that are still ahead, if it is not flying straight."""
        return NO_POINTS if self._points is None else self._points[self._tick :]

    def set_goal(self, goal: Array) -> None:
        """A new goal ends any route."""
        if not np.array_equal(goal, self._goal):
            self._goal, self._field, self.is_goal_unreachable = goal, None, False
            self._leave(FREE)

    def follow(self, rows: Rows) -> None:
        """Take up the fleet's new routes. If they have none for this agent, it finds its own way."""
        schedule = RouteSchedule(rows, self._agent, self._atlas.separation)
        if schedule.waiting or schedule.points is not None:
            self._schedule = schedule
            self._idle = 0
            self._all_idle = 0
            self._follow(schedule.points)
        elif self._schedule or self._left != FREE:
            self._leave(FREE)

    def update_progress(self, progress: NDArray[np.int16]) -> None:
        """Take in the fleet's progress along those routes, (N,)."""
        if self._schedule and self._schedule.hear(progress):
            self._all_idle = 0

    def run_search_slice(self, seconds: float) -> None:
        """Search on, for about so long."""
        if self._field:
            self._field.run_for(seconds)

    def steering_target(self, end: Array) -> SteeringTarget:
        """For a plan with that `end`. Call it once in each sample in which the agent is free to move."""
        if self._schedule and (way := self._given(self._schedule, end)):
            return way
        self.remaining_length, straight = None, SteeringTarget(self._goal, math.dist(end.tolist(), self._goal.tolist()))
        if self._left == STALLED and straight.distance_to_stop < self._stride:
            self._left = FREE
        if self._roadmap is None or (
            self._points is None and (not straight.distance_to_stop or sees(self._space, end, self._goal))
        ):
            self.is_goal_unreachable = False
            return straight
        ahead = None if self._points is None else self._ahead(end, self._reach(SIGHT[1]))
        if ahead is None and self._find(end):
            ahead = self._ahead(end, self._reach(SIGHT[1]))
        if ahead is None or self._points is None:
            return SteeringTarget(end, 0.0)
        if ahead == len(self._points) - 1:
            self._points = None
            return straight
        self.remaining_length = math.dist(end, self._points[ahead]) + float(self._lengths[-1] - self._lengths[ahead])
        return SteeringTarget(self._towards(end, ahead, ahead + 1), self.remaining_length)

    def _given(self, schedule: RouteSchedule, end: Array) -> SteeringTarget | None:
        self._all_idle += 1
        if schedule.points is None:
            if self._all_idle > LONGEST_WAIT:
                self._leave(FREE)
            return SteeringTarget(end, 0.0, True)
        tick, last = self._tick, len(schedule.points) - 1
        turn = schedule.turn(tick, min(tick + MOST_TICKS, last))
        ahead = self._ahead(end, min(self._reach(SIGHT[0]), turn))
        self._idle = 0 if self._tick > tick or turn == tick else self._idle + 1
        if self._tick == last or max(self._idle / HELD_UP[0], self._all_idle / HELD_UP[1]) > self._slowness:
            self._leave(DONE if self._tick == last else STALLED)
            return None
        ahead = min(tick + 1, turn) if ahead is None else ahead
        left = math.dist(end, schedule.points[ahead]) + float(self._lengths[turn] - self._lengths[ahead])
        return SteeringTarget(self._towards(end, ahead, turn), left, True)

    def _towards(self, end: Array, ahead: int, furthest: int) -> Array:
        """The point of that tick. One that it has come to is not gone back to, if some of the next flight is seen."""
        assert self._points is not None
        if ahead > self._tick or ahead >= furthest:
            return self._points[ahead]
        points = np.linspace(self._points[ahead], self._points[ahead + 1], LOOKS, endpoint=False)
        return points[np.flatnonzero(sees(self._space, end, points)).max(initial=0)]

    def _leave(self, why: int) -> None:
        self._schedule, self._left, self.route_changes = None, why, self.route_changes + bool(self._schedule)
        self._follow(None)

    def _follow(self, points: Array | None) -> None:
        self._points, self._tick = points, 0
        self._lengths = np.zeros(1) if points is None else np.append(0.0, norm(np.diff(points, axis=0)).cumsum())
        self._slowness = max(float(np.diff(self._lengths).max(initial=0.0)) / (self._stride + TINY), 1.0)  # of a tick

    def _reach(self, strides: float) -> int:
        """The first tick beyond so many `strides`, and the waits that follow it."""
        lengths, last = self._lengths, len(self._lengths) - 1
        beyond = min(int(lengths.searchsorted(lengths[self._tick] + strides * self._stride)) + 1, last)
        return int(lengths.searchsorted(lengths[beyond], side="right")) - 1

    def _ahead(self, end: Array, furthest: int) -> int | None:
        """The last tick up to the `furthest` whose point the `end` sees. The nearest before that is where it is."""
        assert self._points is not None
        tick, span = self._tick, furthest - self._tick
        ticks = np.array(sorted({tick + min(span, 1), *(tick + round(span * n / (LOOKS - 1)) for n in range(LOOKS))}))
        if not len(seen := ticks[sees(self._space, end, self._points[ticks])]):
            return None
        ahead = int(seen[-1])
        self._tick = ahead - int(norm(self._points[self._tick : ahead + 1] - end)[::-1].argmin())
        return ahead

    def _find(self, end: Array) -> bool:
        """Lay its own route from `end`, once the costs to the goal are known."""
        roadmap, self._points = self._roadmap, None
        assert roadmap is not None
        self._field = self._field or SlicedSearch(self._costs())
        if not self._field.done or self.is_goal_unreachable:
            return False
        (costs, following), near = self._field.result, roadmap.ties(end)
        totals = costs[near] + norm(roadmap.points[near] - end)
        if not np.isfinite(totals).any():
            self.is_goal_unreachable = bool(self._space.clearance(np.array([end, end])) > -roadmap.berth)
            return False
        nodes = [int(near[totals.argmin()])]
        while following[nodes[-1]] >= 0:
            nodes.append(int(following[nodes[-1]]))
        self._follow(np.vstack([roadmap.points[nodes], self._goal]))
        self.route_changes += 1
        return True

    def _costs(self) -> Search[tuple[Array, Indices]]:
        assert self._roadmap is not None
        roadmap = yield from self._roadmap.including(self._goal[None])
        costs, following = costs_to(roadmap.costs(roadmap.tolls), goal := len(roadmap.points) - 1)
        return costs, np.where(following == goal, -1, following)
