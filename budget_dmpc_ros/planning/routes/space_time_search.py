"""Routes for several agents that keep them apart: each in turn searches space and time round those before it.

Time is in *ticks*, one for each flight along the roadmap. Ticks only order the agents; nobody flies by the clock.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm
from budget_dmpc_ros.planning.routes.roadmap import GRAZING, Roadmap, costs_to
from budget_dmpc_ros.planning.routes.sliced_search import SLICE, Search

BEAMS = (48, 900)  # nodes that are kept for each tick, and more if those lead nowhere
WAITING = 0.7  # spacings that a tick of waiting costs
EAGER = 1.05  # of two equal ways, the one that is further along is kept
SHUNNING = 3.0  # more toll where an agent that plans later begins or ends
MOST_ATTEMPTS = 24
MOST_TICKS = 30_000
ROOMS = (1.0, 1.0, 1.0, 0.3)  # shares of the wanted room with which successive attempts begin; then the last
STRAY = 0.6  # spacings by which straightening may move a route
RUNS = (48, 32, 20, 12, 8, 5, 3, 2)  # ticks that it tries to fly straight


class PathQuery(NamedTuple):
    """From the node `start` of a `roadmap` to the node `goal`. Nodes that are `barred` are taken by something else."""

    roadmap: Roadmap
    start: int
    goal: int
    barred: Mask


class TimedPath(NamedTuple):
    """A position for each tick, on straight lines between the ticks of its `corners`."""

    points: Array
    corners: list[int]


def take_turns(trips: Sequence[PathQuery], limits: Array, room: float, seed: int) -> Search[list[TimedPath] | None]:
    """Routes that keep the `limits`, (n, n), and if they can that much `room` more; None if none were found.

    An agent that finds no way goes first in the next attempt. Then the earlier ones also set out later, which leaves
    the others time to get out of their way.
    """
    random = np.random.default_rng(seed)
    ends = np.array([trip.roadmap.points[[trip.start, trip.goal]] for trip in trips])
    apart = norm(ends[:, None] - ends).min(axis=2) * (1 - 1e-6)
    order = np.argsort(-norm(ends[:, 0] - ends[:, 1]), kind="stable").tolist()
    for attempt in range(MOST_ATTEMPTS):
        kept = np.minimum(limits + room * ROOMS[min(attempt, len(ROOMS) - 1)], np.maximum(apart, limits))
        delay = attempt and int(random.choice([1, 2, 4, max(60 // len(trips), 6)]))
        routes: dict[int, TimedPath] = {}
        for rank, agent in enumerate(order):
            later = order[rank + 1 :]
            tolls = _tolls(trips[agent], ends[later], kept[agent, later], random if attempt > 3 else None)
            traffic = _Traffic([route.points for route in routes.values()], kept[agent, list(routes)])
            if not (route := (yield from _route(trips[agent], tolls, traffic, delay * len(later)))):
                order.insert(0 if attempt % 3 < 2 else int(random.integers(max(rank, 1))), order.pop(rank))
                break
            routes[agent] = route
        else:
            return [routes[agent] for agent in range(len(trips))]
    return None


def _tolls(trip: PathQuery, others: Array, distances: Array, random: np.random.Generator | None) -> Array:
    """Ways that pass wide of the `others`' ends are cheaper. A `random` one favours some side for no reason."""
    roadmap = trip.roadmap
    tolls = np.where(trip.barred, np.inf, roadmap.tolls)
    for places, distance in zip(others, distances.tolist(), strict=True):
        for place in places:
            near = roadmap.tree.query_ball_point(place, distance)
            tolls[near] += SHUNNING * (1 - norm(roadmap.points[near] - place) / distance)
    if random:
        waves = roadmap.points @ random.normal(0, 0.15 / roadmap.spacing, (3, 3)) + random.uniform(0, 7, 3)
        tolls *= 2 + np.sin(waves).mean(axis=1)
    return tolls


class _Traffic:
    """The routes that are settled, and the `distances` to keep from them. A place is theirs for a tick either side."""

    def __init__(self, routes: Sequence[Array], distances: Array) -> None:
        self.last = max(map(len, routes), default=0)
        ticks = np.arange(-1, self.last + 2)
        table = np.array([route[np.clip(ticks, 0, len(route) - 1)] for route in routes]).reshape(-1, len(ticks), 3)
        self._places = np.concatenate([table[:, :-2], table[:, 1:-1], table[:, 2:]]).swapaxes(0, 1)  # by tick
        self._distances = np.tile(distances, 3)

    def clear_of(self, points: Array, tick: int) -> Mask:
        places, distances = self._places[min(tick, self.last)], self._distances[:, None]
        near = ((places > points.min(axis=0) - distances) & (places < points.max(axis=0) + distances)).all(axis=1)
        return np.asarray((norm(points[:, None] - places[near]) >= self._distances[near]).all(axis=1))

    def clear_along(self, points: Array, first: int) -> Mask:
        """For `points` at successive ticks from the `first`."""
        places = self._places[np.minimum(first + np.arange(len(points)), self.last)]
        return np.asarray((norm(points[:, None] - places) >= self._distances).all(axis=1))


def _route(trip: PathQuery, tolls: Array, traffic: _Traffic, delay: int) -> Search[TimedPath | None]:
    roadmap = trip.roadmap
    costs = roadmap.costs(tolls)
    to_goal = costs_to(costs, trip.goal)[0]
    yield roadmap.effort
    start, goal = (np.tile(roadmap.points[node], (traffic.last + delay + 1, 1)) for node in (trip.start, trip.goal))
    taken = np.flatnonzero(~traffic.clear_along(goal, 0))
    if np.isinf(to_goal[trip.start]) or (len(taken) and taken[-1] >= traffic.last):
        return None
    delay = delay if traffic.clear_along(start[:delay], 1).all() else 0
    for beam, waits in dict.fromkeys([(BEAMS[0], delay), (BEAMS[0], 0), (BEAMS[1], 0)]):
        search = _search(trip, costs, to_goal, traffic, beam=beam, first=waits, earliest=taken.max(initial=-1) + 1)
        if nodes := (yield from search):
            return (yield from _straightened(roadmap, roadmap.points[[trip.start] * waits + nodes], traffic))
    return None


def _search(
    trip: PathQuery, costs: object, to_goal: Array, traffic: _Traffic, *, beam: int, first: int, earliest: int
) -> Search[list[int] | None]:
    """A node for each tick from the `first`, to a goal that is free from the `earliest`. A `beam` of nodes is kept."""
    roadmap, starts, ends, lengths = trip.roadmap, costs.indptr, costs.indices, costs.data  # type: ignore[attr-defined]
    nodes, spent = np.array([trip.start]), np.zeros(1)
    layers: list[tuple[Indices, Indices]] = [(nodes, nodes)]
    latest = min(max(traffic.last, first) + int(3 * to_goal[trip.start] / roadmap.spacing) + 60, MOST_TICKS)
    for tick in range(first, latest):
        if tick >= earliest and nodes[0] == trip.goal:
            return _way_back(layers)
        counts = starts[nodes + 1] - starts[nodes]
        parents = np.repeat(own := np.arange(len(nodes)), counts)
        flights = np.arange(len(parents)) + (starts[nodes] - counts.cumsum() + counts)[parents]
        waited = spent + WAITING * roadmap.spacing * (nodes != trip.goal)
        nodes, parents = np.concatenate([nodes, ends[flights]]), np.concatenate([own, parents])
        spent = np.concatenate([waited, spent[parents[len(own) :]] + lengths[flights]])
        promise = spent + EAGER * to_goal[nodes]
        ranked = promise.argsort(kind="stable")
        ranked = ranked[np.sort(np.unique(nodes[ranked], return_index=True)[1])]
        ranked = ranked[traffic.clear_of(roadmap.points[nodes[ranked]], tick + 1) & (promise[ranked] < np.inf)][:beam]
        yield SLICE * (1 + len(nodes) / 700)
        if not len(ranked):
            return None
        nodes, spent = nodes[ranked], spent[ranked]
        layers.append((nodes, parents[ranked]))
    return None


def _way_back(layers: list[tuple[Indices, Indices]]) -> list[int]:
    way, place = [], 0
    for nodes, parents in reversed(layers):
        way.append(int(nodes[place]))
        place = parents[place]
    return way[::-1]


def _straightened(roadmap: Roadmap, points: Array, traffic: _Traffic) -> Search[TimedPath]:
    """With the lattice's zigzag taken out, wherever that keeps the route as clear as it was."""
    space, corners = roadmap.space, [0]
    clearance = space.clearance(np.stack([points[:-1], points[1:]], axis=1), roadmap.berth)
    while (first := corners[-1]) < len(points) - 1:
        lasts = sorted({min(first + run, len(points) - 1) for run in RUNS}, reverse=True)
        gaps = space.clearance(points[np.array([[first, last] for last in lasts])], roadmap.berth)
        for last, gap in itertools.chain(zip(lasts, gaps.tolist(), strict=True), [(first + 1, np.inf)]):
            line = np.linspace(points[first], points[last], last - first + 1)
            near = norm(line - points[first : last + 1]).max() <= STRAY * roadmap.spacing
            if (
                near
                and gap >= 0.5 * clearance[first:last].min() - GRAZING
                and traffic.clear_along(line[1:-1], first + 1).all()
            ):
                break
        points[first : last + 1] = line
        corners.append(last)
        yield 6 * SLICE
    return TimedPath(points, corners)
