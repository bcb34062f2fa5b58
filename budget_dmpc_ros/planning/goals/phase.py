"""A phase of a mission, and the assignment of its slots."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.looking_at import PointingGoal
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.goals.trajectory import Trajectory


@dataclass(frozen=True)
class Phase:
    """A set of goals that the fleet is given at one time. Their time 0 is the beginning of the phase.

    Attributes:
        goals: The goals of particular agents, by agent.
        slots: Goals of which each other agent takes one, except an agent that a slot follows or looks at.
        wait: The seconds for which the phase is held after all have arrived.
    """

    goals: Mapping[int, Goal]
    slots: Sequence[Goal] = ()
    wait: float = 0.0

    @property
    def all_goals(self) -> list[Goal]:
        """The goals of particular agents, and then the slots."""
        return [*self.goals.values(), *self.slots]

    def slot_takers(self, names: Sequence[str]) -> list[int]:
        """Return the agents that take slots, in a fleet with these `names`."""
        if not self.slots:
            return []
        named = {name for slot in self.slots for name in (slot.leader, slot.look_body)}
        return [agent for agent, name in enumerate(names) if agent not in self.goals and name not in named]


def assign_slots(positions: Array, slots: Array, blocked: Collection[int] = ()) -> dict[int, int]:
    """Return the assignment with the least sum of squared distances: the row of a slot, by the row of a position.

    Args:
        positions: Those of the agents, (n, 3).
        slots: Those of the slots, (m, 3). If they are fewer than the agents, some agents get none.
        blocked: The slots that are to be taken only if the others do not suffice.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and only slots need it

    costs = np.square(positions[:, None] - slots).sum(axis=-1)
    costs[:, list(blocked)] += len(positions) * costs.max(initial=0.0) + 1.0
    rows, columns = linear_sum_assignment(costs)
    return dict(zip(rows.tolist(), columns.tolist(), strict=True))


def begun_at_time(goal: Goal, time: float) -> Goal:
    """Return a phase's `goal` for a phase that begins at `time`, in s. An orbit keeps the run's time."""
    match goal:
        case PointingGoal():
            return replace(goal, course=begun_at_time(goal.course, time))
        case RelativeGoal():
            return replace(goal, offset=begun_at_time(goal.offset, time))
        case Trajectory():
            return replace(goal, start_time=time)
    return goal
