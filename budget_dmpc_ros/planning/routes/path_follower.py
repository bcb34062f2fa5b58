"""Leads one agent along a route to its goal: its own shortest, or the one that it was given in a group's schedule."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.vectors import NO_POINTS, TINY, Array, Indices, norm
from budget_dmpc_ros.planning.route_format import DONE, FREE, STALLED
from budget_dmpc_ros.planning.routes.roadmap import costs_to_go, is_visible
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.schedule import RouteSchedule
from budget_dmpc_ros.planning.routes.sliced_search import Search, SlicedSearch

# How many step lengths ahead the agent looks for a point to fly straight at, which cuts corners.
SCHEDULED_LOOKAHEAD = 1.5
OWN_LOOKAHEAD = 5.0
LOOKAHEAD_POINTS = 5  # within that distance, to which a straight flight is tried
MAX_LOOKAHEAD_TICKS = 64  # waits included

# A route is found anew once the goal has moved by this share of the length that is left, and by a step length.
STALE_SHARE = 0.5
RETRY_MOVE = 0.1  # step lengths by which an unreachable goal must move before it is tried again

# After how many samples, for each that a tick takes, the agent leaves a scheduled route.
MAX_OWN_IDLE = 15  # if it may go on but does not
MAX_GROUP_IDLE = 60  # if no member of its group gets further
MAX_WAIT = 1500  # samples, for routes that the agent was told to wait for


class SteeringTarget(NamedTuple):
    """The point on its route at which an agent should fly next, with the distance that is left before it must stop.

    Attributes:
        point: That position, (3,).
        distance_to_stop: The length of the route up to the next stop, m.
        is_scheduled: Whether the route is part of a group's schedule, and so clear of the other members.
    """

    point: Array
    distance_to_stop: float
    is_scheduled: bool = False


class PathFollower:
    """One agent's path tracker, which gives its guidance a look-ahead point on a route round the keep-outs.

    The route is the one in its group's schedule, if there is one. Otherwise it is the straight line to the goal, or
    where that is blocked the shortest path on the roadmap.

    Attributes:
        is_goal_unreachable: Whether no path leads to the goal.
        remaining_length: The length that is left of the agent's own route, m. None while it has none.
        route_changes: How many times the agent has found a route of its own, or left a schedule.
    """

    def __init__(self, roadmaps: RoadmapCache, agent: int) -> None:
        self.is_goal_unreachable = False
        self.remaining_length: float | None = None
        self.route_changes = 0
        self._agent = agent
        self._separation = roadmaps.separation
        self._step_length = float(roadmaps.step_lengths[agent])
        self._space = dataclasses.replace(roadmaps.spaces[agent], between_samples=True)
        self._roadmap = roadmaps.roadmap(agent) if self._space.keep_outs else None
        self._goal = np.full(3, np.nan)
        self._cost_search: SlicedSearch[tuple[Array, Indices]] | None = None  # of each node's cost to the goal
        self._searched_goal = self._goal  # where the goal was when that search began
        self._is_search_used = False  # whether a route has been sought with its result

        self._schedule: RouteSchedule | None = None
        self._unscheduled_progress = FREE  # what the agent reports while it has no schedule
        self._own_idle = 0  # samples
        self._group_idle = 0  # samples

        self._points: Array | None = None  # of the present route, one for each tick
        self._tick = 0  # that the agent has reached on it
        self._arc_lengths = np.zeros(1)  # up to each tick
        self._samples_per_tick = 1.0  # that its longest tick takes

    @property
    def has_schedule(self) -> bool:
        """Whether the agent is following its group's routes, or waiting for them."""
        return self._schedule is not None

    @property
    def members(self) -> Indices:
        """The agents that have routes in the schedule."""
        return self._schedule.members if self._schedule else np.empty(0, np.intp)

    @property
    def progress(self) -> int:
        """What the agent reports to the fleet: its tick in the schedule, or else `FREE`, `STALLED` or `DONE`."""
        return self._tick if self._schedule else self._unscheduled_progress

    @property
    def route(self) -> Array:
        """The points that are still ahead, (k, 3). There are none while the agent flies straight."""
        return NO_POINTS if self._points is None else self._points[self._tick :]

    def set_goal(self, goal: Array) -> None:
        """Set the goal's position. A new goal ends any route."""
        if np.array_equal(goal, self._goal):
            return
        self._goal = goal
        self._cost_search = None
        self.is_goal_unreachable = False
        self._leave_route(FREE)

    def move_goal(self, goal: Array) -> None:
        """Take note that the goal has moved by a little. A route is kept while it still leads most of the way."""
        self._goal = goal
        if self._schedule or self._points is None or self.remaining_length is None:
            return
        if math.dist(goal, self._searched_goal) > max(STALE_SHARE * self.remaining_length, self._step_length):
            self._set_route(None)

    def follow(self, rows: Rows) -> None:
        """Take up the fleet's new routes. If they have none for this agent, it finds its own."""
        schedule = RouteSchedule(rows, self._agent, self._separation)
        if schedule.waiting or schedule.points is not None:
            self._schedule = schedule
            self._own_idle = 0
            self._group_idle = 0
            self._set_route(schedule.points)
        elif self._schedule or self._unscheduled_progress != FREE:
            self._leave_route(FREE)

    def update_progress(self, progress: NDArray[np.int16]) -> None:
        """Take in the fleet's progress along those routes, (N,)."""
        if self._schedule and self._schedule.update_progress(progress):
            self._group_idle = 0

    def run_search_slice(self, seconds: float) -> None:
        """Go on with any search for the agent's own route, for an effort of about so many seconds."""
        if self._cost_search:
            self._cost_search.run_for(seconds)

    def steering_target(self, plan_end: Array) -> SteeringTarget:
        """Return where to fly from the position `plan_end`. Call it once in each sample in which the agent may move."""
        if self._schedule and (target := self._scheduled_target(self._schedule, plan_end)):
            return target

        self.remaining_length = None
        distance = math.dist(plan_end.tolist(), self._goal.tolist())
        straight = SteeringTarget(self._goal, distance)
        if self._unscheduled_progress == STALLED and distance < self._step_length:
            self._unscheduled_progress = FREE

        if self._roadmap is None or (self._points is None and self._can_fly_straight(plan_end, distance)):
            self.is_goal_unreachable = False
            return straight
        return self._own_target(plan_end, straight)

    def _can_fly_straight(self, plan_end: Array, distance: float) -> bool:
        return not distance or bool(is_visible(self._space, plan_end, self._goal))

    def _own_target(self, plan_end: Array, straight: SteeringTarget) -> SteeringTarget:
        """Return the target on the agent's own route, which is found anew if none of it can be seen."""
        ahead = None
        if self._points is not None:
            ahead = self._look_ahead(plan_end, self._lookahead_tick(OWN_LOOKAHEAD))
        if ahead is None and self._find_own_route(plan_end):
            ahead = self._look_ahead(plan_end, self._lookahead_tick(OWN_LOOKAHEAD))
        if ahead is None or self._points is None:
            return SteeringTarget(plan_end, 0.0)

        if ahead == len(self._points) - 1:  # the goal is in sight
            self._points = None
            return straight
        beyond = float(self._arc_lengths[-1] - self._arc_lengths[ahead])
        self.remaining_length = math.dist(plan_end, self._points[ahead]) + beyond
        return SteeringTarget(self._target_point(plan_end, ahead, ahead + 1), self.remaining_length)

    def _scheduled_target(self, schedule: RouteSchedule, plan_end: Array) -> SteeringTarget | None:
        """Return the target on the scheduled route, or None if the agent has just finished it or given it up."""
        self._group_idle += 1
        if schedule.points is None:
            if self._group_idle > MAX_WAIT:
                self._leave_route(FREE)
            return SteeringTarget(plan_end, 0.0, is_scheduled=True)

        tick_before = self._tick
        last_tick = len(schedule.points) - 1
        permitted = schedule.last_permitted_tick(tick_before, min(tick_before + MAX_LOOKAHEAD_TICKS, last_tick))
        ahead = self._look_ahead(plan_end, min(self._lookahead_tick(SCHEDULED_LOOKAHEAD), permitted))

        has_moved = self._tick > tick_before
        must_wait = permitted == tick_before
        self._own_idle = 0 if has_moved or must_wait else self._own_idle + 1
        if self._tick == last_tick:
            self._leave_route(DONE)
            return None
        if max(self._own_idle / MAX_OWN_IDLE, self._group_idle / MAX_GROUP_IDLE) > self._samples_per_tick:
            self._leave_route(STALLED)
            return None

        if ahead is None:
            ahead = min(tick_before + 1, permitted)
        beyond = float(self._arc_lengths[permitted] - self._arc_lengths[ahead])
        distance_to_stop = math.dist(plan_end, schedule.points[ahead]) + beyond
        return SteeringTarget(self._target_point(plan_end, ahead, permitted), distance_to_stop, is_scheduled=True)

    def _target_point(self, plan_end: Array, tick: int, furthest_tick: int) -> Array:
        """Return the point of `tick`. If the agent has reached it, return the last visible one of the next edge."""
        assert self._points is not None
        if tick > self._tick or tick >= furthest_tick:
            return self._points[tick]
        points = np.linspace(self._points[tick], self._points[tick + 1], LOOKAHEAD_POINTS, endpoint=False)
        return points[np.flatnonzero(is_visible(self._space, plan_end, points)).max(initial=0)]

    def _leave_route(self, progress: int) -> None:
        """Drop any route and schedule, and report `progress` from now on."""
        if self._schedule:
            self.route_changes += 1
        self._schedule = None
        self._unscheduled_progress = progress
        self._set_route(None)

    def _set_route(self, points: Array | None) -> None:
        self._points = points
        self._tick = 0
        if points is None:
            self._arc_lengths = np.zeros(1)
        else:
            self._arc_lengths = np.append(0.0, norm(np.diff(points, axis=0)).cumsum())
        longest_edge = float(np.diff(self._arc_lengths).max(initial=0.0))
        self._samples_per_tick = max(longest_edge / (self._step_length + TINY), 1.0)

    def _lookahead_tick(self, step_lengths: float) -> int:
        """Return the first tick beyond so many step lengths ahead, or the last of any waits that follow that tick."""
        lengths = self._arc_lengths
        reach = lengths[self._tick] + step_lengths * self._step_length
        beyond = min(int(lengths.searchsorted(reach)) + 1, len(lengths) - 1)
        return int(lengths.searchsorted(lengths[beyond], side="right")) - 1

    def _look_ahead(self, plan_end: Array, furthest_tick: int) -> int | None:
        """Return the last tick up to `furthest_tick` whose point is visible from `plan_end`, or None if none is.

        The agent's own tick moves on to that of the nearest point up to there.
        """
        assert self._points is not None
        span = furthest_tick - self._tick
        offsets = {round(span * number / (LOOKAHEAD_POINTS - 1)) for number in range(LOOKAHEAD_POINTS)}
        offsets.add(min(span, 1))
        ticks = np.array([self._tick + offset for offset in sorted(offsets)])
        visible = ticks[is_visible(self._space, plan_end, self._points[ticks])]
        if not len(visible):
            return None

        ahead = int(visible[-1])
        distances = norm(self._points[self._tick : ahead + 1] - plan_end)
        self._tick = ahead - int(distances[::-1].argmin())  # of equally near points, as in a wait, the last
        return ahead

    def _find_own_route(self, plan_end: Array) -> bool:
        """Take the shortest path from `plan_end` as the route, once the costs are known. Return whether it was done."""
        roadmap = self._roadmap
        assert roadmap is not None
        self._points = None
        least_move = RETRY_MOVE * self._step_length if self.is_goal_unreachable else 0.0
        is_outdated = self._is_search_used and math.dist(self._goal, self._searched_goal) > least_move
        if self._cost_search is None or is_outdated:
            self._searched_goal = self._goal
            self._is_search_used = False
            self._cost_search = SlicedSearch(self._search_costs())
        if not self._cost_search.done or (self.is_goal_unreachable and self._is_search_used):
            return False

        self._is_search_used = True
        costs, next_nodes = self._cost_search.result
        entries = roadmap.visible_nodes(plan_end)
        totals = costs[entries] + norm(roadmap.points[entries] - plan_end)
        if not np.isfinite(totals).any():
            # From deep inside a keep-out no node is visible, which says nothing about the goal.
            clearance = self._space.clearance(np.array([plan_end, plan_end]))
            self.is_goal_unreachable = bool(clearance > -roadmap.preferred_clearance)
            return False

        nodes = [int(entries[totals.argmin()])]
        while next_nodes[nodes[-1]] >= 0:
            nodes.append(int(next_nodes[nodes[-1]]))
        self._set_route(np.vstack([roadmap.points[nodes], self._searched_goal]))
        self.is_goal_unreachable = False
        self.route_changes += 1
        return True

    def _search_costs(self) -> Search[tuple[Array, Indices]]:
        """Return each node's cost to the goal, and its next node. That is negative where the goal comes next."""
        assert self._roadmap is not None
        roadmap = yield from self._roadmap.with_nodes(self._searched_goal[None])
        goal = len(roadmap.points) - 1
        costs, next_nodes = costs_to_go(roadmap.edge_costs(roadmap.cost_factors), goal)
        return costs, np.where(next_nodes == goal, -1, next_nodes)
