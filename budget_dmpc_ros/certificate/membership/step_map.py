"""A step for each agent of a fleet, in a space and time that do not grow with the fleet while most are alike."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple


class SparseStepMap(NamedTuple):
    """Of `size` agents, a few have a `special` one, and all the rest the `usual`."""

    size: int
    default: float
    exceptions: Mapping[int, float]

    def step_of(self, agent: int) -> float:
        """One agent's."""
        return self.exceptions.get(agent, self.default)

    def maximum(self, other: "SparseStepMap") -> "SparseStepMap":
        """For each agent, the later of its two. The `other` counts only where it is a number."""
        (size, old, olds), (_, new, news) = self, other
        usual, special = new if new > old else old, {}
        if not (olds or news):
            return SparseStepMap(size, usual, olds)
        for agent in news if olds.keys() <= news.keys() else olds.keys() | news.keys():
            mark, offered = olds.get(agent, old), news.get(agent, new)
            if (later := offered if offered > mark else mark) != usual:
                special[agent] = later
        return SparseStepMap(size, usual, special)

    def mapped(self, change: Callable[[float], float]) -> "SparseStepMap":
        """With the same `change` to each."""
        return SparseStepMap(
            self.size, change(self.default), {agent: change(mark) for agent, mark in self.exceptions.items()}
        )

    def agents_before(self, step: float) -> list[int]:
        """The agents whose marks are earlier than `step`, in order."""
        if self.default < step:
            return [agent for agent in range(self.size) if self.step_of(agent) < step]
        if not self.exceptions or min(self.exceptions.values()) >= step:
            return []
        return sorted([agent for agent, mark in self.exceptions.items() if mark < step])

    def earliest(self, step: float, *, excluding: Collection[int]) -> float:
        """Of `step` and the marks of all agents `but` those."""
        if not self.exceptions and len(excluding) < self.size:
            return min(step, self.default)
        marks = [mark for agent, mark in self.exceptions.items() if agent not in excluding]
        return min(step, *marks, self.default if len(marks) + len(excluding) < self.size else step)
