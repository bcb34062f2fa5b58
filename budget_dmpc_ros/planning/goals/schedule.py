"""The goals that a scenario gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.phase import Phase


@dataclass(frozen=True)
class GoalSchedule:
    """The fleet's first goals, their timed changes and the phases, which every agent knows before a run.

    Attributes:
        first: Each agent's goal at the start.
        changes: The new goals, by step in rising order, and then by agent.
        phases: In their order.
        foreseen: For each phase, the goals that it gives if no agent is written off, by agent. Their time 0 is the
            phase's beginning. Settings are derived from these, and nothing in flight depends on them.
        standby: The agents that stay where they are until they are given a goal. Their `first` goals are not flown.
    """

    first: Sequence[Goal]
    changes: Mapping[int, Mapping[int, Goal]]
    phases: Sequence[Phase] = ()
    foreseen: Sequence[Mapping[int, Goal]] = ()
    standby: Collection[int] = ()

    @property
    def later(self) -> list[Mapping[int, Goal]]:
        """The new goals of each timed change, and then of each phase, by agent."""
        return [*self.changes.values(), *self.foreseen]

    def of_agent(self, agent: int) -> list[Goal]:
        """Return all the goals of one agent: its first, those of the timed changes, and those of the phases."""
        later_goals = [goals[agent] for goals in self.later if agent in goals]
        return [self.first[agent], *later_goals]
