"""The nearby agents' goals: where their references are, who follows whom, and who has priority for a shared place.

Two references may come to rest too near to each other. If both agents steered to their places, they would push each
other off them for ever. So one gives way, in an order that depends only on the goals: a fixed pose has priority,
then the agent with fewer leaders above it, and then the one with the lower number.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import POSE_MASK, POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import leaders_above
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.nearby_agents import NearbyAgents


class FleetSurvey:
    """One agent's view of the nearby agents' goals, which it brings up to date every few samples.

    Attributes:
        leaders: The chain of agents to which this one's goal is relative.
        followers: The nearby agents whose goals are relative to this one, in a chain of any length.
        others: The goals of the rest of the nearby agents, resolved.
        holders: Those of them whose references rest too near to this agent's, and which have priority over it.
    """

    def __init__(self, context: GuidanceContext, table: GoalTable) -> None:
        self._context = context
        self._table = table
        self.forget()

    def forget(self) -> None:
        """Drop what the last survey found."""
        self.leaders: list[int] = []
        self.followers: list[int] = []
        self.others: dict[int, Goal] = {}
        self.holders: list[int] = []

    def update(self, goal: Goal, nearby: NearbyAgents, now: float, lookahead: float) -> Array:
        """Survey the `nearby` agents, and return the states to which the fleet's plans are heading, (N, 13).

        Args:
            goal: This agent's own goal, resolved.
            nearby: Where the other agents' plans end.
            now: The time of the present sample, in seconds from the start of the run.
            lookahead: The seconds for which a reference must stay put, to count as resting.
        """
        context = self._context
        goals = {agent: context.resolver.goal_of(agent) for agent in nearby.ends}
        self.leaders = self._leaders_of(context.agent)
        self.followers = [agent for agent in goals if context.agent in self._leaders_of(agent)]
        self.others = {agent: goals[agent] for agent in goals if agent not in self.followers}

        plan_end = now + 0.5 * context.horizon * context.sample_time
        states = self._table.states.copy()
        for agent, each in (goals | {context.agent: goal}).items():
            if each.is_tracked:
                states[agent] = each.states(plan_end) * POSE_MASK

        self.holders = []
        place = states[context.agent, POSITION]
        for agent, other in goals.items():
            is_too_near = math.dist(place, states[agent, POSITION]) < nearby.least_distance(agent)
            if not (is_too_near and self._stays_put(other, now, lookahead)):
                continue
            if goal.is_tracked and self._rank(agent) < self._rank(context.agent):
                self.holders.append(agent)
            elif other.is_tracked:  # it gives way, so it is not heading for its place
                states[agent, POSITION] = nearby.ends[agent]
        return states

    def _leaders_of(self, agent: int) -> list[int]:
        goals = self._table.goals
        return leaders_above(goals, self._table.index, goals[agent].leader)

    def _rank(self, agent: int) -> tuple[bool, int, int]:
        """Return an agent's key in the order of priority. The least key has the highest priority."""
        return self._table.goals[agent].is_tracked, len(self._leaders_of(agent)), agent

    def _stays_put(self, goal: Goal, now: float, lookahead: float) -> bool:
        """Return whether a goal has no end still to come, and is at the same place after `lookahead` seconds."""
        if now < goal.end_time:
            return False
        present, later = goal.states(now + np.array([0.0, lookahead]))[:, POSITION]
        return math.dist(present, later) <= self._context.arrival.position
