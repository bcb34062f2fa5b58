"""The other agents as steering knows them: where their plans end, their goals, and the clearance to keep from each.

Only those in the neighbour table are held, as plain floats: most samples concern too few to repay a call of NumPy.
"""

import math
from collections.abc import Collection

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import NO_NEIGHBOUR_TABLE, NeighbourTable
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, Point
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.planning.proposers.context import GuidanceContext

BACK_AWAY_SHARE = 0.8  # share of the clearance below which an agent backs away
CLEARANCE_GROWTH = 0.3  # more clearance for each metre by which either agent of a pair is off its goal
# The shares of a pair's reserve at its goals that are kept as clearance there: on a distance, and on other edges.
GOAL_SHARE_OF_DISTANCE = 0.8
GOAL_SHARE_OF_OTHER_EDGE = 0.5
MIN_GOAL_RESERVE = 1e-12  # keeps a clearance above zero
MIN_DISTANCE = 1e-12  # m, added to a distance that is divided by
SEPARATION_EDGE = 0  # the index of the edge of least distance


class NearbyAgents:
    """One agent's record of where the others' plans end, which gives the extra distance (clearance) to keep from each.

    Attributes:
        preferred_clearances: The reserve that an unhurried agent keeps on each edge.
        goals: The states of the fleet's goals, (N, 13).
        neighbour_ends: The last position of each neighbour's shift, but for those that are written off.
        distance_to_goal: From the end of this agent's plan, in metres. Steering sets this and the next two each sample.
        clearance_share: The share of every clearance that the agent keeps.
        separation_shares: For some agents, a further share that applies to the clearance on separation.
    """

    def __init__(self, context: GuidanceContext, preferred_clearances: list[float]) -> None:
        self.preferred_clearances = preferred_clearances
        self.neighbour_ends: dict[int, Point] = {}
        self.distance_to_goal = 0.0
        self.clearance_share = 1.0
        self.separation_shares: dict[int, float] = {}

        coupling = context.coupling
        self._agent = context.agent
        self._edges = coupling.edges
        self._separation = coupling.separation
        self._linked_agents = coupling.closed_neighbourhood(context.agent)
        self._distance_edges = [
            (index, edge) for index, edge in enumerate(self._edges) if isinstance(edge, DistanceEdge)
        ]
        self._growth = [CLEARANCE_GROWTH if isinstance(edge, DistanceEdge) else 0.0 for edge in self._edges]

        self._neighbour_table = NO_NEIGHBOUR_TABLE
        self._written_off: Collection[int] = ()
        self._ends: dict[int, Point] | None = None  # worked out when first needed in a sample
        self._least_distances: dict[int, float] = {}
        self.set_goals(context.goals)

    def set_goals(self, goals: Array) -> None:
        """Take the states of the fleet's goals, (N, 13)."""
        self.goals = goals
        self._goal_positions: dict[int, Point] = {}
        self._goal_clearances: dict[int, list[float]] = {}

    def observe_fleet(self, neighbour_table: NeighbourTable) -> None:
        """Take a new neighbour table. The agents that it leaves out are forgotten."""
        self._neighbour_table = neighbour_table
        self._ends = None

    def observe_neighbours(self, neighbours: Indices, shifts: Array, written_off: Collection[int]) -> None:
        """Take the neighbours' `shifts`, (n, H + 1, 13), which say more exactly than the table where they end.

        The agents that are written off are left out, since they are avoided as obstacles.
        """
        ends = shifts[:, -1, POSITION].tolist() if len(shifts) else []
        pairs = zip(neighbours.tolist(), ends, strict=True)
        self.neighbour_ends = {agent: end for agent, end in pairs if agent not in written_off}
        self._written_off = written_off
        self._ends = None

    @property
    def ends(self) -> dict[int, Point]:
        """The last position of the plan of each other agent that is known."""
        if self._ends is None:
            self._ends = self._ends_in_table() | self.neighbour_ends
            for agent in (self._agent, *self._written_off):
                self._ends.pop(agent, None)
        return self._ends

    def ends_array(self) -> Array:
        """Return the last positions of the whole fleet's plans, (N, 3), with NaN for those unknown."""
        ends = np.full((len(self.goals), 3), np.nan)
        ends[list(self.ends)] = np.reshape(list(self.ends.values()), (-1, 3))
        return ends

    def goal_position(self, agent: int) -> Point:
        """Return the position of an agent's goal."""
        if agent not in self._goal_positions:
            self._goal_positions[agent] = self.goals[agent, POSITION].tolist()
        return self._goal_positions[agent]

    def least_distance(self, agent: int) -> float:
        """Return the metres that this agent's plans must keep from those of another, with the margin."""
        if agent not in self._least_distances:
            limit = float(np.max(self._separation.limits(self._agent, agent)))
            self._least_distances[agent] = limit + self._separation.margin
        return self._least_distances[agent]

    def clearance(self, agent: int, end: Point | None, edge: int = SEPARATION_EDGE) -> float:
        """Return the reserve to keep on one `edge` from an `agent` whose plan has that `end`, if the end is known.

        Near their goals, agents keep less than the goals leave, or they would never arrive.
        """
        growth = self._growth[edge]
        clearance = self.preferred_clearances[edge]
        if growth * self.distance_to_goal < clearance:
            further_to_go = self.distance_to_goal
            if end:
                further_to_go = max(math.dist(end, self.goal_position(agent)), further_to_go)
            clearance = min(clearance, growth * further_to_go + self._clearances_at_goals(agent)[edge])

        pair_share = self.separation_shares.get(agent, 1.0) if edge == SEPARATION_EDGE else 1.0
        return clearance * self.clearance_share * pair_share

    def repulsion(self, own_end: Point, ignored: Collection[int]) -> Point:
        """Return the sum of a push, of length up to 1, from each neighbour that leaves too little clearance.

        A push leads away from a neighbour that is too near, and towards one that is nearly out of range.
        """
        push = [0.0, 0.0, 0.0]
        for agent, end in self.neighbour_ends.items():
            distance = math.dist(end, own_end)
            for index, edge in self._distance_edges:
                if index == SEPARATION_EDGE:
                    reserve = distance - self.least_distance(agent)
                else:
                    reserve = edge.sign * (edge.distance - distance) - edge.margin
                if reserve < self.preferred_clearances[index] and agent not in ignored:
                    threshold = BACK_AWAY_SHARE * self.clearance(agent, end, index)
                    strength = min(max(threshold - reserve, 0.0) / (threshold + TINY), 1.0)
                    gain = edge.sign * strength / (distance + MIN_DISTANCE)
                    push = [total + gain * (other - own) for total, own, other in zip(push, own_end, end, strict=True)]
        return push

    def _ends_in_table(self) -> dict[int, Point]:
        """Return the ends of the agents in the neighbour table that share an edge with this one and have been heard."""
        older_steps = self._neighbour_table.older_steps
        ends = {}
        for agent, (_, end) in self._neighbour_table.bounding_spheres.items():
            is_unheard = agent in older_steps and older_steps[agent] < 0
            if agent in self._linked_agents and not is_unheard:
                ends[agent] = end
        return ends

    def _clearances_at_goals(self, agent: int) -> list[float]:
        """Return the clearance on each edge for when this agent and another are both at their goals."""
        if agent not in self._goal_clearances:
            own_goal = self.goals[self._agent, None, None]
            other_goal = self.goals[agent, None, None]
            clearances = []
            for edge in self._edges:
                reserve = -edge.margin - edge.value_at(own_goal, other_goal, self._agent, np.array([agent])).item()
                share = GOAL_SHARE_OF_DISTANCE if isinstance(edge, DistanceEdge) else GOAL_SHARE_OF_OTHER_EDGE
                clearances.append(max(reserve, MIN_GOAL_RESERVE) * share)
            self._goal_clearances[agent] = clearances
        return self._goal_clearances[agent]
