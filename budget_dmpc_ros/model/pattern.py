"""The relative poses that a formation is meant to keep."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices


class FormationPattern:
    """The desired shape of a formation: the pose of each agent relative to each other one.

    It is taken from the scenario's first goals, (N, 13), and no later change of goal alters it.
    """

    def __init__(self, goals: Array) -> None:
        self._goals = goals
        # For each agent, the turn to it from every other, as matrices that multiply a quaternion from the right.
        self._turn_matrices: dict[int, Array] = {}

    def attitudes(self, others: Array, agent: int, neighbours: Indices) -> Array:
        """Return the attitudes, (n, K, 4), that put `agent` in formation with each neighbour's states, (n, K, 13)."""
        if agent not in self._turn_matrices:
            turns = so3.between(self._goals[:, ATTITUDE], self._goals[agent, ATTITUDE])
            self._turn_matrices[agent] = so3.multiply(np.eye(4), turns[:, None])
        return others[..., ATTITUDE] @ self._turn_matrices[agent].take(neighbours, axis=0)

    def positions(self, others: Array, agent: int, neighbours: Indices) -> Array:
        """Return the positions, (n, K, 3), that put `agent` in formation with each neighbour's states, (n, K, 13)."""
        goal_positions = self._goals[:, POSITION]
        offsets = goal_positions[agent] - goal_positions.take(neighbours, axis=0)
        return others[..., POSITION] + offsets[:, None]
