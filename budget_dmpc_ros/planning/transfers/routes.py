"""The fleet's routes between orbits, and their wire format."""

import itertools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.route_format import RowKind
from budget_dmpc_ros.planning.routes.rows import AGENT, STEP, VECTOR, Rows, of_kind

ON_ROUTE_TOLERANCE = 1e-3  # m of position, and of velocity over the mean motion
_BURN_SIZE = 6  # numbers in a row of `TransferRoutes.burns`


class TransferRoutes(NamedTuple):
    """The fleet's planned transfers between relative orbits: each agent's initial state, and its timed burns.

    Attributes:
        first_step: The step in which the routes begin.
        failed: Whether the last search failed, so that these routes lead to no new goal.
        states: Each agent's position and velocity in that step, (N, 6).
        burns: Rows of agent, first step, last step plus one, and x y z of the acceleration in m/s².
    """

    first_step: int
    failed: bool
    states: Array
    burns: Array

    @classmethod
    def from_accelerations(cls, first_step: int, states: Array, accelerations: Array) -> "TransferRoutes":
        """Return the routes in which the agents have those `accelerations` in each sample, (N, K, 3)."""
        burns = []
        for agent, own in enumerate(accelerations):
            changes = np.flatnonzero(np.diff(own, axis=0).any(axis=1)) + 1
            for begin, end in itertools.pairwise([0, *changes.tolist(), len(own)]):
                if own[begin:end].any():
                    burns.append([agent, first_step + begin, first_step + end, *own[begin]])
        return cls(first_step, False, states, np.reshape(burns, (-1, _BURN_SIZE)))

    @classmethod
    def from_rows(cls, rows: Rows, size: int) -> "TransferRoutes | None":
        """Read the routes that `to_rows` wrote. Return None if they are not those of a fleet of `size` agents."""
        positions = of_kind(rows, RowKind.POSITION)
        velocities = of_kind(rows, RowKind.VELOCITY)
        if not all(np.array_equal(starts[:, AGENT], np.arange(size)) for starts in (positions, velocities)):
            return None

        burns = []
        for row, following in itertools.pairwise(of_kind(rows, RowKind.ACCELERATION)):
            if row[AGENT] == following[AGENT] and row[STEP] < following[STEP] and row[VECTOR].any():
                burns.append([row[AGENT], row[STEP], following[STEP], *row[VECTOR]])
        return cls(
            first_step=int(positions[0, STEP]),
            failed=len(of_kind(rows, RowKind.FAILED)) > 0,
            states=np.hstack([positions[:, VECTOR], velocities[:, VECTOR]]),
            burns=np.reshape(burns, (-1, _BURN_SIZE)),
        )

    def to_rows(self) -> Rows:
        """Return the routes as they are on the wire: each agent's start, and each change of its acceleration."""
        rows = [[0, RowKind.FAILED, 0, 0, 0, 0]] if self.failed else []
        for agent, state in enumerate(self.states):
            rows.append([agent, RowKind.POSITION, self.first_step, *state[:3]])
            rows.append([agent, RowKind.VELOCITY, self.first_step, *state[3:]])
            changes = {}
            for begin, end, acceleration in zip(*self._burns_of(agent), strict=True):
                changes[begin] = acceleration
                changes[end] = np.zeros(3)
            rows += [[agent, RowKind.ACCELERATION, step, *acceleration] for step, acceleration in changes.items()]
        return np.array(rows, float)

    def end_step(self, agent: int) -> int:
        """Return the step from which an agent has no more burns."""
        _, ends, _ = self._burns_of(agent)
        return int(ends.max(initial=self.first_step))

    def accelerations(self, agent: int, step: int, count: int) -> Array:
        """Return an agent's acceleration in each of `count` samples from `step`, (count, 3)."""
        begins, ends, accelerations = self._burns_of(agent)
        steps = step + np.arange(count)[:, None]
        is_burning = (begins <= steps) & (steps < ends)
        return is_burning @ accelerations

    def states_at(self, orbits: HcwSolution, agent: int, steps: Array) -> Array:
        """Return an agent's position and velocity in each of K `steps`, (K, 6)."""
        begins, ends, accelerations = self._burns_of(agent)
        times = steps[:, None]
        burnt_until = np.clip(times, begins, ends)
        burn_responses = orbits.response(burnt_until - begins)[..., 6:]
        burn_effects = orbits.transition(times - burnt_until) @ burn_responses @ accelerations[..., None]
        return orbits.transition(steps - self.first_step) @ self.states[agent] + burn_effects[..., 0].sum(axis=1)

    def is_on_route(self, orbits: HcwSolution, agent: int, step: int, state: Array) -> bool:
        """Return whether an agent with that `state` in `step` is on its route, with burns still to come."""
        if not self.first_step <= step < self.end_step(agent):
            return False
        expected = self.states_at(orbits, agent, np.array([step]))[0]
        return orbits.state_distance(expected, state[TRANSLATION]) < ON_ROUTE_TOLERANCE

    def _burns_of(self, agent: int) -> tuple[Array, Array, Array]:
        """Return the first steps, the end steps and the accelerations of one agent's burns."""
        rows = self.burns[self.burns[:, 0] == agent]
        return rows[:, 1], rows[:, 2], rows[:, 3:]
