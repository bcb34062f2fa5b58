"""The relative poses that a formation is meant to keep."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices


class FormationPattern:
    """The formation's shape: where each agent belongs relative to each other, from the scenario's first goals."""

    def __init__(self, goals: Array) -> None:
        self._goals, self._turns = goals, dict[int, Array]()

    def attitudes(self, others: Array, agent: int, neighbours: Indices) -> Array:
        """The attitudes at which `agent` has exactly its desired attitude relative to the states `others`."""
        if agent not in self._turns:  # as 4 x 4 matrices that multiply a quaternion from the right
            turns = so3.between(self._goals[:, ATTITUDE], self._goals[agent, ATTITUDE])
            self._turns[agent] = so3.multiply(np.eye(4), turns[:, None])
        return others[..., ATTITUDE] @ self._turns[agent].take(neighbours, axis=0)

    def positions(self, others: Array, agent: int, neighbours: Indices) -> Array:
        """The positions, likewise."""
        places = self._goals[:, POSITION]
        return others[..., POSITION] + (places[agent] - places.take(neighbours, axis=0))[:, None]
