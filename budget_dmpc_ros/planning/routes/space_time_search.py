"""Prioritised space-time search: paths on a roadmap that keep several agents apart.

The agents plan one after another. Each runs a beam search over pairs of node and time, round the paths that those
before it have reserved. If one fails, the order is changed and all begin again.

Time is in *ticks*, one for each edge that is flown. Ticks only order the agents, and nobody flies by the clock.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm
from budget_dmpc_ros.planning.routes.roadmap import CONTACT_TOLERANCE, Roadmap, costs_to_go
from budget_dmpc_ros.planning.routes.sliced_search import UNIT_EFFORT, Search

NARROW_BEAM = 48  # nodes that are kept for each tick
WIDE_BEAM = 900  # the same, if the narrow beam leads nowhere
WAIT_COST = 0.7  # spacings that a tick of waiting costs
HEURISTIC_WEIGHT = 1.05  # on the cost to go, so that of two equal paths the one that is further along is kept
ENDPOINT_COST = 3.0  # the extra cost of a metre where an agent of lower priority starts or ends
MAX_ATTEMPTS = 24  # orders of priority that are tried
PLAIN_ATTEMPTS = 4  # the first of them, whose costs are not randomised
CLEARANCE_SHARES = (1.0, 1.0, 1.0, 0.3)  # of the preferred clearance, in successive attempts. The last is then kept
MAX_TICKS = 30_000
# After the other paths have ended, a search goes on for so many times the ticks of its shortest path, and some more.
DETOUR_FACTOR = 3
SPARE_TICKS = 60
NODES_PER_UNIT_EFFORT = 700
MAX_SHORTCUT_DEVIATION = 0.6  # spacings by which a shortcut may move a path
SHORTCUT_TICKS = (48, 32, 20, 12, 8, 5, 3, 2)  # the lengths of the shortcuts that are tried


class PathQuery(NamedTuple):
    """One agent's path-finding problem on a roadmap: its start, its goal, and the nodes that it may not use.

    Attributes:
        roadmap: The graph to search.
        start: The node at which the agent is.
        goal: The node that it is to reach.
        blocked: Whether each node is taken by a body that will not move, (n,).
    """

    roadmap: Roadmap
    start: int
    goal: int
    blocked: Mask


class TimedPath(NamedTuple):
    """One agent's path through space and time, as a position for each time step (tick) of the search for routes.

    Attributes:
        points: Those positions, (ticks, 3).
        corners: The ticks at which the path bends or changes speed. It is straight between them.
    """

    points: Array
    corners: list[int]


def plan_prioritised(
    queries: Sequence[PathQuery], limits: Array, clearance: float, seed: int
) -> Search[list[TimedPath] | None]:
    """Return a path for each query such that the agents keep apart, or None if none were found.

    The longest trip goes first. An agent that finds no path moves up the order for the next attempt. The agents of
    high priority then also set out later, which leaves the others time to get out of their way.

    Args:
        queries: One for each of n agents.
        limits: The distance that each pair must keep, m, (n, n).
        clearance: How much more they keep if they can, m.
        seed: Of the random choices in later attempts.
    """
    random = np.random.default_rng(seed)
    endpoints = np.array([query.roadmap.points[[query.start, query.goal]] for query in queries])
    # A pair cannot be asked for more clearance than it has at its starts or at its goals.
    endpoint_distances = norm(endpoints[:, None] - endpoints).min(axis=2) * (1 - 1e-6)
    order = np.argsort(-norm(endpoints[:, 0] - endpoints[:, 1]), kind="stable").tolist()

    for attempt in range(MAX_ATTEMPTS):
        share = CLEARANCE_SHARES[min(attempt, len(CLEARANCE_SHARES) - 1)]
        distances = np.minimum(limits + clearance * share, np.maximum(endpoint_distances, limits))
        delay = _random_delay(random, len(queries)) if attempt else 0
        cost_noise = random if attempt >= PLAIN_ATTEMPTS else None

        paths: dict[int, TimedPath] = {}
        for rank, agent in enumerate(order):
            later = order[rank + 1 :]
            cost_factors = _cost_factors(queries[agent], endpoints[later], distances[agent, later], cost_noise)
            reservations = _ReservationTable([path.points for path in paths.values()], distances[agent, list(paths)])
            path = yield from _find_path(queries[agent], cost_factors, reservations, delay * len(later))
            if path is None:
                # Every third attempt picks any higher rank, so that the orders do not go round in a cycle.
                new_rank = int(random.integers(max(rank, 1))) if attempt % 3 == 2 else 0
                order.insert(new_rank, order.pop(rank))
                break
            paths[agent] = path
        else:
            return [paths[agent] for agent in range(len(queries))]
    return None


def _random_delay(random: np.random.Generator, agents: int) -> int:
    """Return the ticks by which an agent sets out late, for each agent of lower priority."""
    longest = max(60 // agents, 6)
    return int(random.choice([1, 2, 4, longest]))


def _cost_factors(query: PathQuery, endpoints: Array, distances: Array, noise: np.random.Generator | None) -> Array:
    """Return the cost of a metre at each node, which is higher near the starts and goals of agents that plan later.

    Args:
        query: The agent's own.
        endpoints: The start and goal of each of k later agents, (k, 2, 3).
        distances: How far to keep from each of those agents, (k,).
        noise: If given, a smooth random field scales the costs, so that some side is favoured by chance.
    """
    roadmap = query.roadmap
    factors = np.where(query.blocked, np.inf, roadmap.cost_factors)
    for start_and_goal, distance in zip(endpoints, distances.tolist(), strict=True):
        for position in start_and_goal:
            near = roadmap.tree.query_ball_point(position, distance)
            factors[near] += ENDPOINT_COST * (1 - norm(roadmap.points[near] - position) / distance)

    if noise:
        wave_vectors = noise.normal(0, 0.15 / roadmap.spacing, (3, 3))
        phases = roadmap.points @ wave_vectors + noise.uniform(0, 7, 3)
        factors *= 2 + np.sin(phases).mean(axis=1)
    return factors


class _ReservationTable:
    """The positions that agents of higher priority occupy in each time step (tick), which a new path must avoid.

    Each position is also reserved for the tick before and the tick after. An agent stays at its goal for ever.

    Args:
        paths: The points of each of k paths.
        distances: How far to keep from each, (k,).

    Attributes:
        last_tick: The tick from which no reservation changes.
    """

    def __init__(self, paths: Sequence[Array], distances: Array) -> None:
        self.last_tick = max(map(len, paths), default=0)
        ticks = np.arange(-1, self.last_tick + 2)
        padded = np.array([path[np.clip(ticks, 0, len(path) - 1)] for path in paths]).reshape(-1, len(ticks), 3)
        self._positions = np.concatenate([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]]).swapaxes(0, 1)  # by tick
        self._distances = np.tile(distances, 3)

    def are_free_at(self, points: Array, tick: int) -> Mask:
        """Return whether each of the `points` is clear of the reservations of one tick."""
        reserved = self._positions[min(tick, self.last_tick)]
        distances = self._distances[:, None]
        in_box = (reserved > points.min(axis=0) - distances) & (reserved < points.max(axis=0) + distances)
        near = in_box.all(axis=1)
        return np.asarray((norm(points[:, None] - reserved[near]) >= self._distances[near]).all(axis=1))

    def are_free_along(self, points: Array, first_tick: int) -> Mask:
        """Return whether each of the `points` is clear, if they are visited in successive ticks from `first_tick`."""
        reserved = self._positions[np.minimum(first_tick + np.arange(len(points)), self.last_tick)]
        return np.asarray((norm(points[:, None] - reserved) >= self._distances).all(axis=1))


def _find_path(
    query: PathQuery, cost_factors: Array, reservations: _ReservationTable, delay: int
) -> Search[TimedPath | None]:
    """Return one agent's path round the reservations, or None. If it can, it first waits for `delay` ticks."""
    roadmap = query.roadmap
    edge_costs = roadmap.edge_costs(cost_factors)
    to_go, _ = costs_to_go(edge_costs, query.goal)
    yield roadmap.effort

    ticks = reservations.last_tick + delay + 1
    at_goal = np.tile(roadmap.points[query.goal], (ticks, 1))
    goal_taken = np.flatnonzero(~reservations.are_free_along(at_goal, 0))
    earliest_arrival = goal_taken.max(initial=-1) + 1
    if np.isinf(to_go[query.start]) or earliest_arrival > reservations.last_tick:
        return None

    at_start = np.tile(roadmap.points[query.start], (delay, 1))
    if not reservations.are_free_along(at_start, 1).all():
        delay = 0

    options = [(NARROW_BEAM, 0), (WIDE_BEAM, 0)]
    if delay:
        options.insert(0, (NARROW_BEAM, delay))
    for width, first_tick in options:
        nodes = yield from _beam_search(
            query,
            edge_costs,
            to_go,
            reservations,
            width=width,
            first_tick=first_tick,
            earliest_arrival=earliest_arrival,
        )
        if nodes:
            points = roadmap.points[[query.start] * first_tick + nodes]
            return (yield from _shortcut(roadmap, points, reservations))
    return None


def _beam_search(
    query: PathQuery,
    edge_costs: Any,
    to_go: Array,
    reservations: _ReservationTable,
    *,
    width: int,
    first_tick: int,
    earliest_arrival: int,
) -> Search[list[int] | None]:
    """Return a node for each tick from `first_tick` until the goal, or None if the beam finds no path.

    Args:
        query: The start and goal.
        edge_costs: The sparse matrix of the edges' costs.
        to_go: Each node's least cost to the goal, without the other agents. It is the heuristic.
        reservations: What the path must avoid.
        width: How many nodes are kept for each tick.
        first_tick: When the agent may leave its start.
        earliest_arrival: The tick from which the goal stays free.
    """
    roadmap = query.roadmap
    first_edges = edge_costs.indptr
    own_ticks = int(DETOUR_FACTOR * to_go[query.start] / roadmap.spacing) + SPARE_TICKS
    last_tick = min(max(reservations.last_tick, first_tick) + own_ticks, MAX_TICKS)

    nodes = np.array([query.start])
    spent = np.zeros(1)
    layers: list[tuple[Indices, Indices]] = [(nodes, nodes)]  # each tick's nodes, and their parents in the one before
    for tick in range(first_tick, last_tick):
        if tick >= earliest_arrival and nodes[0] == query.goal:
            return _backtrack(layers)

        # From each node of the beam the agent waits, or takes one of its edges.
        edge_counts = first_edges[nodes + 1] - first_edges[nodes]
        wait_parents = np.arange(len(nodes))
        move_parents = np.repeat(wait_parents, edge_counts)
        edges = np.arange(len(move_parents)) + (first_edges[nodes] - edge_counts.cumsum() + edge_counts)[move_parents]
        spent_waiting = spent + WAIT_COST * roadmap.spacing * (nodes != query.goal)
        spent_moving = spent[move_parents] + edge_costs.data[edges]
        nodes = np.concatenate([nodes, edge_costs.indices[edges]])
        parents = np.concatenate([wait_parents, move_parents])
        spent = np.concatenate([spent_waiting, spent_moving])

        # Keep the cheapest way to each node, and the best of those that are free.
        estimates = spent + HEURISTIC_WEIGHT * to_go[nodes]
        ranked = estimates.argsort(kind="stable")
        _, first_visits = np.unique(nodes[ranked], return_index=True)
        ranked = ranked[np.sort(first_visits)]
        is_free = reservations.are_free_at(roadmap.points[nodes[ranked]], tick + 1)
        ranked = ranked[is_free & (estimates[ranked] < np.inf)][:width]
        yield UNIT_EFFORT * (1 + len(nodes) / NODES_PER_UNIT_EFFORT)

        if not len(ranked):
            return None
        nodes = nodes[ranked]
        spent = spent[ranked]
        layers.append((nodes, parents[ranked]))
    return None


def _backtrack(layers: list[tuple[Indices, Indices]]) -> list[int]:
    """Return the nodes that lead to the best node of the last layer."""
    path = []
    index = 0
    for nodes, parents in reversed(layers):
        path.append(int(nodes[index]))
        index = parents[index]
    return path[::-1]


def _shortcut(roadmap: Roadmap, points: Array, reservations: _ReservationTable) -> Search[TimedPath]:
    """Replace the lattice's zigzag in `points` by straight lines, in place, and return the path.

    A shortcut must stay near the path, keep half of its clearance from the keep-outs, and avoid the reservations.
    """
    space = roadmap.space
    last_tick = len(points) - 1
    edge_clearances = space.clearance(np.stack([points[:-1], points[1:]], axis=1), roadmap.preferred_clearance)

    corners = [0]
    while corners[-1] < last_tick:
        first = corners[-1]
        candidates = sorted({min(first + ticks, last_tick) for ticks in SHORTCUT_TICKS}, reverse=True)
        chords = points[np.array([[first, last] for last in candidates])]
        clearances = space.clearance(chords, roadmap.preferred_clearance)

        corner = first + 1
        for last, clearance in zip(candidates, clearances.tolist(), strict=True):
            line = np.linspace(points[first], points[last], last - first + 1)
            deviation = norm(line - points[first : last + 1]).max()
            if (
                deviation <= MAX_SHORTCUT_DEVIATION * roadmap.spacing
                and clearance >= 0.5 * edge_clearances[first:last].min() - CONTACT_TOLERANCE
                and reservations.are_free_along(line[1:-1], first + 1).all()
            ):
                points[first : last + 1] = line
                corner = last
                break
        corners.append(corner)
        yield 6 * UNIT_EFFORT
    return TimedPath(points, corners)
