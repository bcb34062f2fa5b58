"""The fleet's routes, as they travel between agents."""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbits import Orbits

ON_ROUTE = 1e-3  # m of position, and of velocity over the mean motion
_HEAD, _ROW = 3, 6


class Routes(NamedTuple):
    """They were `made` in one step, and begin from the fleet's `states`, (N, 6), in the step `first`.

    Each of the `burns` is a row of agent, first step, last step plus one, and acceleration. If a search has `failed`,
    they lead to no new goal. On the wire these follow each other: made, first, failed, states and burns.
    """

    made: int
    first: int
    failed: bool
    states: Array
    burns: Array

    @classmethod
    def of(cls, made: int, first: int, states: Array, accelerations: Array) -> "Routes":
        """From each agent's `accelerations` in every sample, (N, K, 3)."""
        rows = []
        for agent, own in enumerate(accelerations):
            cuts = np.concatenate([[0], np.flatnonzero(np.diff(own, axis=0).any(axis=1)) + 1, [len(own)]])
            runs = zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True)
            rows += [[agent, first + begin, first + end, *own[begin]] for begin, end in runs if own[begin:end].any()]
        return cls(made, first, False, states, np.reshape(rows, (-1, _ROW)))

    @classmethod
    def unpacked(cls, values: Array, size: int) -> "Routes | None":
        """None if they are not those of a fleet of that `size`."""
        head = _HEAD + 6 * size
        if len(values) < head or (len(values) - head) % _ROW:
            return None
        states, burns = values[_HEAD:head].reshape(size, 6), values[head:].reshape(-1, _ROW)
        return cls(int(values[0]), int(values[1]), bool(values[2]), states, burns)

    def packed(self) -> Array:
        """As they are on the wire."""
        return np.hstack([self.made, self.first, self.failed, self.states.ravel(), self.burns.ravel()])

    def _own(self, agent: int) -> tuple[Array, Array, Array]:
        rows = self.burns[self.burns[:, 0] == agent]
        return rows[:, 1], rows[:, 2], rows[:, 3:]

    def end(self, agent: int) -> int:
        """The step from which an `agent` has no more burns."""
        return int(self._own(agent)[1].max(initial=self.first))

    def accelerations(self, agent: int, step: int, count: int) -> Array:
        """In so many samples from `step`."""
        (begins, ends, values), steps = self._own(agent), step + np.arange(count)[:, None]
        return ((begins <= steps) & (steps < ends)) @ values

    def states_at(self, orbits: Orbits, agent: int, steps: Array) -> Array:
        """(K, 6)."""
        (begins, ends, values), later = self._own(agent), steps[:, None]
        stops = np.clip(later, begins, ends)
        kicks = orbits.flow(later - stops) @ orbits.response(stops - begins)[..., 6:] @ values[..., None]
        return orbits.flow(steps - self.first) @ self.states[agent] + kicks[..., 0].sum(axis=1)

    def leads(self, orbits: Orbits, agent: int, step: int, state: Array) -> bool:
        """Whether an `agent` at that `state` in `step` is on its route, with burns still to come."""
        if not self.first <= step < self.end(agent):
            return False
        return orbits.apart(self.states_at(orbits, agent, np.array([step]))[0], state[TRANSLATION]) < ON_ROUTE
