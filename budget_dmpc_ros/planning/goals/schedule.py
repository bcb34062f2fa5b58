"""The goals that a scenario gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from budget_dmpc_ros.planning.goals.base import Goal


@dataclass(frozen=True)
class GoalSchedule:
    """The fleet's first goals and their timed changes, which every agent knows before a run.

    Attributes:
        first: Each agent's goal at the start.
        changes: The new goals, by step in rising order, and then by agent.
    """

    first: Sequence[Goal]
    changes: Mapping[int, Mapping[int, Goal]]

    def of_agent(self, agent: int) -> list[Goal]:
        """Return all the goals of one agent, in order."""
        later_goals = [goals[agent] for goals in self.changes.values() if agent in goals]
        return [self.first[agent], *later_goals]
