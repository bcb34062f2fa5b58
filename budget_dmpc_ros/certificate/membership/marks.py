"""A step for each agent of a fleet, in a space and time that do not grow with the fleet while most are alike."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple


class Marks(NamedTuple):
    """Of `size` agents, a few have a `special` one, and all the rest the `usual`."""

    size: int
    usual: float
    special: Mapping[int, float]

    def of(self, agent: int) -> float:
        """One agent's."""
        return self.special.get(agent, self.usual)

    def raised(self, other: "Marks") -> "Marks":
        """For each agent, the later of its two. The `other` counts only where it is a number."""
        (size, old, olds), (_, new, news) = self, other
        usual, special = new if new > old else old, {}
        if not (olds or news):
            return Marks(size, usual, olds)
        for agent in news if olds.keys() <= news.keys() else olds.keys() | news.keys():
            mark, offered = olds.get(agent, old), news.get(agent, new)
            if (later := offered if offered > mark else mark) != usual:
                special[agent] = later
        return Marks(size, usual, special)

    def changed(self, change: Callable[[float], float]) -> "Marks":
        """With the same `change` to each."""
        return Marks(self.size, change(self.usual), {agent: change(mark) for agent, mark in self.special.items()})

    def before(self, step: float) -> list[int]:
        """The agents whose marks are earlier than `step`, in order."""
        if self.usual < step:
            return [agent for agent in range(self.size) if self.of(agent) < step]
        if not self.special or min(self.special.values()) >= step:
            return []
        return sorted([agent for agent, mark in self.special.items() if mark < step])

    def earliest(self, step: float, *, but: Collection[int]) -> float:
        """Of `step` and the marks of all agents `but` those."""
        if not self.special and len(but) < self.size:
            return min(step, self.usual)
        marks = [mark for agent, mark in self.special.items() if agent not in but]
        return min(step, *marks, self.usual if len(marks) + len(but) < self.size else step)
