"""Routes among keep-outs as rows, and the rule by which an agent waits its turn on them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.planning.route_format import BEHIND, DONE, RowKind
from budget_dmpc_ros.planning.routes.rows import AGENT, STEP, VECTOR, Rows, of_kind, waiting_agents
from budget_dmpc_ros.planning.routes.space_time_search import TimedPath


def rows_of(routes: Mapping[int, TimedPath]) -> Rows:
    """Return a waypoint for each corner of each agent's route, rounded to single precision."""
    rows = [
        [agent, RowKind.WAYPOINT, tick, *route.points[tick]]
        for agent, route in routes.items()
        for tick in route.corners
    ]
    return np.array(rows, np.float32).astype(float)


class RouteSchedule:
    """What the `rows` say to one `agent`: it is `waiting`, or has the `points` of a route, one a tick, or neither."""

    def __init__(self, rows: Rows, agent: int, separation: Separation) -> None:
        self.waiting = agent in waiting_agents(rows)
        table = of_kind(rows, RowKind.WAYPOINT)
        self.members: Indices = np.unique(table[:, AGENT]).astype(np.intp)
        routes = {member: _points(table[table[:, AGENT] == member]) for member in self.members.tolist()}
        self.points = routes.pop(agent, None)
        self._places = np.concatenate([np.empty((0, 3)), *routes.values()])
        self._owners = np.repeat(np.array(list(routes), np.intp), [len(route) for route in routes.values()])
        self._ticks = np.concatenate([np.empty(0), *(np.arange(len(route)) for route in routes.values())])
        self._limits = np.broadcast_to(np.ravel(separation.limits(agent, self._owners)), self._ticks.shape)
        self._passed = np.zeros(self.members.max(initial=0) + 1)

    def hear(self, progress: NDArray[np.int16]) -> bool:
        """Take in the fleet's. Returns whether any member has got further. One that has left its route has passed."""
        own, before = progress[self.members], self._passed[self.members]
        self._passed[self.members] = np.maximum(before, np.where((own < 0) & (own != BEHIND), DONE, own))
        return bool((self._passed[self.members] > before).any())

    def turn(self, first: int, last: int) -> int:
        """The latest tick from `first` to `last` that can be flown to: all who were to be there before have gone on."""
        assert self.points is not None
        due = (self._ticks >= self._passed[self._owners]) & (self._ticks < last)
        ticks = np.arange(first + 1, last + 1)[:, None]
        near = norm(self.points[ticks] - self._places[due]) < self._limits[due]
        blocked = (near & (self._ticks[due] < ticks)).any(axis=1)
        return first + int(blocked.argmax()) if blocked.any() else last


def _points(rows: Array) -> Array:
    ticks = np.arange(rows[:, STEP].max() + 1)
    return np.column_stack([np.interp(ticks, rows[:, STEP], axis) for axis in rows[:, VECTOR].T])
