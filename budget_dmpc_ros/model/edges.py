"""Pairwise constraints g ≤ 0, each with its Lipschitz constant in the coupling metric."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_points, norm


@dataclass(frozen=True)
class Edge(ABC):
    """A constraint between two agents.

    `per_metre` and `per_radian` bound how g changes with either agent's position and attitude. `margin` is what
    plans keep in hand before any budget: the offset ε, both tracking bounds, and any bend of the path between samples.
    """

    name: str
    per_metre: float
    per_radian: float
    margin: float

    def lipschitz(self, attitude_length: float) -> float:
        """L, per metre of the coupling metric."""
        return self.per_metre + self.per_radian / attitude_length

    @abstractmethod
    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """g at single instants, (..., n, K), from states (..., 1, K, 13) of `agent` and (n, K, 13) of `neighbours`."""

    def along(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """g for stages 1..H of trajectories with H + 1 states."""
        return self.at(own[..., 1:, :], others[..., 1:, :], agent, neighbours)


@dataclass(frozen=True)
class Separation(Edge):
    """Collision avoidance. With `between_samples`, stage k stands for the whole chord from stage k - 1.

    Moving both ends of a chord by at most ρ moves each of its points by at most ρ, so the constant stays 1.
    """

    distance: float
    between_samples: bool

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return self.distance - norm(own[..., POSITION] - others[..., POSITION])

    def along(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return self.distance - norm(nearest_points(own[..., POSITION] - others[..., POSITION], self.between_samples))


@dataclass(frozen=True)
class Range(Edge):
    """Communication range."""

    distance: float

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return norm(own[..., POSITION] - others[..., POSITION]) - self.distance


class Pattern:
    """The formation's shape: where each agent belongs relative to each other, from the scenario's first goals."""

    def __init__(self, goals: Array) -> None:
        self._goals, self._turns = goals, dict[int, Array]()

    def attitudes(self, others: Array, agent: int, neighbours: Indices) -> Array:
        """The attitudes at which `agent` has exactly its desired attitude relative to the states `others`."""
        if agent not in self._turns:  # as 4 x 4 matrices that multiply a quaternion from the right
            turns = so3.between(self._goals[:, ATTITUDE], self._goals[agent, ATTITUDE])
            self._turns[agent] = so3.multiply(np.eye(4), turns[:, None])
        return others[..., ATTITUDE] @ self._turns[agent][neighbours]

    def positions(self, others: Array, agent: int, neighbours: Indices) -> Array:
        """The positions, likewise."""
        return others[..., POSITION] + (self._goals[agent, POSITION] - self._goals[neighbours, None, POSITION])


@dataclass(frozen=True)
class RelativeAttitude(Edge):
    """Geodesic distance of Rᵢᵀ Rⱼ from its value in the `pattern`, which no change of goal alters."""

    angle: float
    pattern: Pattern

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        return so3.distance(own[..., ATTITUDE], self.pattern.attitudes(others, agent, neighbours)) - self.angle


class PairConstraint(ABC):
    """Base class of a user's constraint g(first, second) ≤ 0 on the poses of two spacecraft.

    Set `per_metre` and `per_radian` so that moving either spacecraft by d metres and turning it by θ radians changes
    g by at most `per_metre * d + per_radian * θ`. The certificate rests on them.
    """

    per_metre: float = 0.0
    per_radian: float = 0.0

    @abstractmethod
    def value(self, first: Array, second: Array) -> Array:
        """g, of shape (n,), for n pairs of states, each (n, 13). Velocities and rates must not matter."""


@dataclass(frozen=True)
class CustomEdge(Edge):
    """A user's constraint on ordered `pairs`. Both agents of a pair enforce it."""

    constraint: PairConstraint
    pairs: frozenset[tuple[int, int]]

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        own, others = np.broadcast_arrays(own, others)
        values = np.full(own.shape[:-1], -np.inf)
        for row, neighbour in enumerate(neighbours.tolist()):
            mine, theirs = own[..., row, :, :].reshape(-1, 13), others[..., row, :, :].reshape(-1, 13)
            for pair, states in (((agent, neighbour), (mine, theirs)), ((neighbour, agent), (theirs, mine))):
                if pair in self.pairs:
                    value = np.nan_to_num(self.constraint.value(*states), nan=np.inf, posinf=np.inf)
                    values[..., row, :] = np.maximum(values[..., row, :], value.reshape(values[..., row, :].shape))
        return values
