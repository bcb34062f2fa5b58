"""The others as one agent's guidance knows them: where their plans end, where they are bound, and the room they get.

It holds only those in the roster, as plain floats: most samples concern too few of them to repay a call of NumPy.
"""

import math
from collections.abc import Collection

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import NO_NEIGHBOUR_TABLE, NeighbourTable
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, Point
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.planning.proposers.context import GuidanceContext

CROWDED = 0.8  # share of the room below which an agent backs away
AT_GOALS = (0.8, 0.5)  # shares of the reserve at the goals that is kept there, on a distance and on other edges
CLEARANCE_GROWTH = 0.3  # more room for each metre by which either of a pair is off its goal


class NearbyAgents:
    """`wanted` is the reserve that an unhurried agent keeps on each edge.

    In each sample, `errand` is how far this agent is from its goal, and it keeps a `share` of the room: on separation,
    a further one of `shares` for some agents.
    """

    def __init__(self, briefing: GuidanceContext, wanted: list[float]) -> None:
        self._agent, self._edges, self.preferred_clearances = briefing.agent, briefing.coupling.edges, wanted
        self._separation, self._limits = briefing.coupling.separation, dict[int, float]()
        self._distances = [(n, edge) for n, edge in enumerate(self._edges) if isinstance(edge, DistanceEdge)]
        self._growth = [CLEARANCE_GROWTH * isinstance(edge, DistanceEdge) for edge in self._edges]
        self._roster, self._linked = NO_NEIGHBOUR_TABLE, briefing.coupling.closed_neighbourhood(briefing.agent)
        self._ends: dict[int, Point] | None = None
        self.near: dict[int, Point] = {}  # the ends of the neighbours whose shifts are held
        self._absent: Collection[int] = ()
        self.errand, self.share, self.shares = 0.0, 1.0, dict[int, float]()
        self.retarget(briefing.goals)

    def retarget(self, goals: Array) -> None:
        """Take note of the fleet's goals, (N, 13)."""
        self.goals, self._places, self._at_goals = goals, dict[int, Point](), dict[int, list[float]]()

    def see_fleet(self, roster: NeighbourTable) -> None:
        """Those that the `roster` leaves out are forgotten."""
        self._roster, self._ends = roster, None

    def see(self, neighbours: Indices, shifts: Array, absent: Collection[int]) -> None:
        """Their `shifts` say more exactly where they end. The `absent` are dodged instead."""
        ends = shifts[:, -1, POSITION].tolist() if len(shifts) else []
        self.near = {agent: end for agent, end in zip(neighbours.tolist(), ends, strict=True) if agent not in absent}
        self._absent, self._ends = absent, None

    @property
    def ends(self) -> dict[int, Point]:
        """Of all the others that are known."""
        if self._ends is None:
            older = self._roster.older_steps
            self._ends = {
                agent: end
                for agent, (_, end) in self._roster.bounding_spheres.items()
                if agent in self._linked and not (agent in older and older[agent] < 0)
            } | self.near
            for agent in (self._agent, *self._absent):
                self._ends.pop(agent, None)
        return self._ends

    def table(self) -> Array:
        """The ends of the whole fleet, (N, 3), with NaN for those unknown."""
        ends = np.full((len(self.goals), 3), np.nan)
        ends[list(self.ends)] = np.reshape(list(self.ends.values()), (-1, 3))
        return ends

    def goal(self, agent: int) -> Point:
        """Its position."""
        if agent not in self._places:
            self._places[agent] = self.goals[agent, POSITION].tolist()
        return self._places[agent]

    def distance(self, agent: int) -> float:
        """What the plans of this agent and that one must keep between them."""
        if agent not in self._limits:
            self._limits[agent] = float(np.max(self._separation.limits(self._agent, agent))) + self._separation.margin
        return self._limits[agent]

    def clearance(self, agent: int, end: Point | None, edge: int = 0) -> float:
        """The reserve to keep from an `agent` whose plan has that `end`.

        Near their goals, agents keep less than the goals leave, or they would never arrive.
        """
        growth, room = self._growth[edge], self.preferred_clearances[edge]
        if growth * self.errand < room:
            errand = max(math.dist(end, self.goal(agent)), self.errand) if end else self.errand
            room = min(room, growth * errand + self._left_at_goals(agent)[edge])
        return room * self.share * (1.0 if edge else self.shares.get(agent, 1.0))

    def _left_at_goals(self, agent: int) -> list[float]:
        if agent not in self._at_goals:
            pair = self.goals[self._agent, None, None], self.goals[agent, None, None], self._agent, np.array([agent])
            self._at_goals[agent] = [
                max(-edge.margin - edge.value_at(*pair).item(), 1e-12) * AT_GOALS[not isinstance(edge, DistanceEdge)]
                for edge in self._edges
            ]
        return self._at_goals[agent]

    def push(self, here: Point, but: Collection[int]) -> Point:
        """Away from each neighbour, `but` those, that leaves too little room; by up to one for each."""
        push = [0.0, 0.0, 0.0]
        for agent, end in self.near.items():
            apart = math.dist(end, here)
            for number, edge in self._distances:
                reserve = edge.sign * (edge.distance - apart) - edge.margin if number else apart - self.distance(agent)
                if reserve < self.preferred_clearances[number] and agent not in but:
                    least = CROWDED * self.clearance(agent, end, number)
                    by = edge.sign * min(max(least - reserve, 0.0) / (least + TINY), 1.0) / (apart + 1e-12)
                    push = [sum_ + by * (b - a) for sum_, a, b in zip(push, here, end, strict=True)]
        return push
