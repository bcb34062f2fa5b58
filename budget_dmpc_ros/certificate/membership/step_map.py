"""A step number for each agent of a fleet, in space and time that do not grow with the fleet."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple


class SparseStepMap(NamedTuple):
    """A step number for each agent, stored as a default and its exceptions.

    In a large fleet most agents share one value, so the map's size does not grow with the fleet.

    Attributes:
        size: The number of agents.
        default: The step of every agent that is no exception.
        exceptions: The other steps, by agent.
    """

    size: int
    default: float
    exceptions: Mapping[int, float]

    def step_of(self, agent: int) -> float:
        """Return one agent's step."""
        return self.exceptions.get(agent, self.default)

    def maximum(self, other: "SparseStepMap") -> "SparseStepMap":
        """Return the later step for each agent. A NaN in `other` is ignored."""
        size, own_default, own_steps = self
        _, other_default, other_steps = other
        default = other_default if other_default > own_default else own_default
        if not own_steps and not other_steps:
            return SparseStepMap(size, default, own_steps)

        agents: Collection[int] = other_steps
        if not own_steps.keys() <= other_steps.keys():
            agents = own_steps.keys() | other_steps.keys()

        exceptions = {}
        for agent in agents:
            own_step = own_steps.get(agent, own_default)
            other_step = other_steps.get(agent, other_default)
            later = other_step if other_step > own_step else own_step
            if later != default:
                exceptions[agent] = later
        return SparseStepMap(size, default, exceptions)

    def mapped(self, function: Callable[[float], float]) -> "SparseStepMap":
        """Return the map with a function applied to each agent's step."""
        exceptions = {agent: function(step) for agent, step in self.exceptions.items()}
        return SparseStepMap(self.size, function(self.default), exceptions)

    def agents_before(self, step: float) -> list[int]:
        """Return the agents whose steps are earlier than `step`, in order."""
        if self.default < step:
            return [agent for agent in range(self.size) if self.step_of(agent) < step]
        if not self.exceptions or min(self.exceptions.values()) >= step:
            return []
        return sorted([agent for agent, own_step in self.exceptions.items() if own_step < step])

    def earliest(self, latest: float, *, excluding: Collection[int]) -> float:
        """Return the earliest step of any agent that is not excluded, or `latest` if that is earlier."""
        if not self.exceptions and len(excluding) < self.size:
            return min(latest, self.default)
        steps = [step for agent, step in self.exceptions.items() if agent not in excluding]
        if len(steps) + len(excluding) < self.size:  # some agent that counts has the default
            steps.append(self.default)
        return min([latest, *steps])
