"""Writes routes among keep-outs as rows, and holds the rule by which an agent waits its turn on them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.planning.route_format import BEHIND, DONE, RowKind
from budget_dmpc_ros.planning.routes.rows import AGENT, STEP, VECTOR, Rows, of_kind, waiting_agents
from budget_dmpc_ros.planning.routes.space_time_search import TimedPath


def waypoint_rows(paths: Mapping[int, TimedPath]) -> Rows:
    """Return a waypoint for each corner of each agent's path, rounded to single precision."""
    rows = []
    for agent, path in paths.items():
        rows += [[agent, RowKind.WAYPOINT, tick, *path.points[tick]] for tick in path.corners]
    return np.array(rows, np.float32).astype(float)


class RouteSchedule:
    """One agent's copy of its group's timed routes, which says how far it may go before it must wait for the others.

    A *tick* is one time step of the search that found the routes. The agents keep the order of the ticks and not their
    times. So each enters a place only after every agent that was to be there earlier has reported that it has passed.

    Attributes:
        waiting: Whether the agent has been told to stop and wait for routes.
        members: The agents that have routes.
        points: The agent's own position in each tick, (ticks, 3). None if it has no route.
    """

    def __init__(self, rows: Rows, agent: int, separation: Separation) -> None:
        self.waiting = agent in waiting_agents(rows)
        waypoints = of_kind(rows, RowKind.WAYPOINT)
        self.members: Indices = np.unique(waypoints[:, AGENT]).astype(np.intp)
        routes = {member: _interpolate(waypoints[waypoints[:, AGENT] == member]) for member in self.members.tolist()}
        self.points = routes.pop(agent, None)

        # The other members' visits: an entry for each tick of each route.
        lengths = [len(route) for route in routes.values()]
        self._visit_points = np.concatenate([np.empty((0, 3)), *routes.values()])
        self._visit_agents = np.repeat(np.array(list(routes), np.intp), lengths)
        self._visit_ticks = np.concatenate([np.empty(0), *map(np.arange, lengths)])
        limits = np.ravel(separation.limits(agent, self._visit_agents))
        self._visit_limits = np.broadcast_to(limits, self._visit_ticks.shape)

        self._reached_ticks = np.zeros(self.members.max(initial=0) + 1)  # by agent

    def update_progress(self, progress: NDArray[np.int16]) -> bool:
        """Take in the fleet's progress, (N,), and return whether any member has got further.

        A member that has left its route counts as having finished it.
        """
        reported = progress[self.members]
        has_left = (reported < 0) & (reported != BEHIND)
        before = self._reached_ticks[self.members]
        self._reached_ticks[self.members] = np.maximum(before, np.where(has_left, DONE, reported))
        return bool((self._reached_ticks[self.members] > before).any())

    def last_permitted_tick(self, first: int, last: int) -> int:
        """Return the latest tick from `first` to `last` to which the agent may fly without waiting for another."""
        assert self.points is not None
        pending = (self._visit_ticks >= self._reached_ticks[self._visit_agents]) & (self._visit_ticks < last)
        ticks = np.arange(first + 1, last + 1)[:, None]
        is_near = norm(self.points[ticks] - self._visit_points[pending]) < self._visit_limits[pending]
        is_blocked = (is_near & (self._visit_ticks[pending] < ticks)).any(axis=1)
        return first + int(is_blocked.argmax()) if is_blocked.any() else last


def _interpolate(waypoints: Rows) -> Array:
    """Return the position in each tick, (ticks, 3), on the straight lines between one agent's waypoints."""
    ticks = np.arange(waypoints[:, STEP].max() + 1)
    return np.column_stack([np.interp(ticks, waypoints[:, STEP], axis) for axis in waypoints[:, VECTOR].T])
