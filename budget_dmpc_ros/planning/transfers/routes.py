"""The fleet's routes between orbits."""

import itertools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.route_format import RowKind
from budget_dmpc_ros.planning.routes.rows import AGENT, STEP, VECTOR, Rows, of_kind

ON_ROUTE = 1e-3  # m of position, and of velocity over the mean motion
_ROW = 6


class TransferRoutes(NamedTuple):
    """They begin from the fleet's `states`, (N, 6), in the step `first`.

    Each of the `burns` is a row of agent, first step, last step plus one, and acceleration. If a search has `failed`,
    they lead to no new goal.
    """

    first_step: int
    failed: bool
    states: Array
    burns: Array

    @classmethod
    def from_accelerations(cls, first: int, states: Array, accelerations: Array) -> "TransferRoutes":
        """From each agent's `accelerations` in every sample, (N, K, 3)."""
        rows = []
        for agent, own in enumerate(accelerations):
            cuts = np.concatenate([[0], np.flatnonzero(np.diff(own, axis=0).any(axis=1)) + 1, [len(own)]])
            runs = zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True)
            rows += [[agent, first + begin, first + end, *own[begin]] for begin, end in runs if own[begin:end].any()]
        return cls(first, False, states, np.reshape(rows, (-1, _ROW)))

    @classmethod
    def from_rows(cls, rows: Rows, size: int) -> "TransferRoutes | None":
        """Read them as `rows` writes them. Returns None if they are not those of a fleet of that `size`."""
        positions = of_kind(rows, RowKind.POSITION)
        velocities = of_kind(rows, RowKind.VELOCITY)
        if not all(np.array_equal(starts[:, AGENT], np.arange(size)) for starts in (positions, velocities)):
            return None
        changes = of_kind(rows, RowKind.ACCELERATION)
        burns = [
            [row[AGENT], row[STEP], following[STEP], *row[VECTOR]]
            for row, following in itertools.pairwise(changes)
            if row[AGENT] == following[AGENT] and row[STEP] < following[STEP] and row[VECTOR].any()
        ]
        return cls(
            first_step=int(positions[0, STEP]),
            failed=len(of_kind(rows, RowKind.FAILED)) > 0,
            states=np.hstack([positions[:, VECTOR], velocities[:, VECTOR]]),
            burns=np.reshape(burns, (-1, _ROW)),
        )

    def to_rows(self) -> Rows:
        """Return them as they are on the wire: each agent's start, and each change of its acceleration."""
        rows = [[0, RowKind.FAILED, 0, 0, 0, 0]] if self.failed else []
        for agent, state in enumerate(self.states):
            rows.append([agent, RowKind.POSITION, self.first_step, *state[:3]])
            rows.append([agent, RowKind.VELOCITY, self.first_step, *state[3:]])
            changes = {}
            for begin, end, acceleration in zip(*self._own(agent), strict=True):
                changes[begin] = acceleration
                changes[end] = np.zeros(3)
            rows += [[agent, RowKind.ACCELERATION, step, *acceleration] for step, acceleration in changes.items()]
        return np.array(rows, float)

    def _own(self, agent: int) -> tuple[Array, Array, Array]:
        rows = self.burns[self.burns[:, 0] == agent]
        return rows[:, 1], rows[:, 2], rows[:, 3:]

    def end_step(self, agent: int) -> int:
        """The step from which an `agent` has no more burns."""
        return int(self._own(agent)[1].max(initial=self.first_step))

    def accelerations(self, agent: int, step: int, count: int) -> Array:
        """In so many samples from `step`."""
        (begins, ends, values), steps = self._own(agent), step + np.arange(count)[:, None]
        return ((begins <= steps) & (steps < ends)) @ values

    def states_at(self, orbits: HcwSolution, agent: int, steps: Array) -> Array:
        """(K, 6)."""
        (begins, ends, values), later = self._own(agent), steps[:, None]
        stops = np.clip(later, begins, ends)
        kicks = orbits.transition(later - stops) @ orbits.response(stops - begins)[..., 6:] @ values[..., None]
        return orbits.transition(steps - self.first_step) @ self.states[agent] + kicks[..., 0].sum(axis=1)

    def is_on_route(self, orbits: HcwSolution, agent: int, step: int, state: Array) -> bool:
        """Whether an `agent` at that `state` in `step` is on its route, with burns still to come."""
        if not self.first_step <= step < self.end_step(agent):
            return False
        return orbits.state_distance(self.states_at(orbits, agent, np.array([step]))[0], state[TRANSLATION]) < ON_ROUTE
