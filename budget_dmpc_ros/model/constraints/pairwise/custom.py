"""Users' own pairwise constraints."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.base import Edge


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
    has_regions = False

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        own, others = np.broadcast_arrays(own, others)
        values = np.full(own.shape[:-1], -np.inf)
        for row, neighbour in enumerate(neighbours.tolist()):
            mine, theirs = own[..., row, :, :].reshape(-1, 13), others[..., row, :, :].reshape(-1, 13)
            for pair, states in (((agent, neighbour), (mine, theirs)), ((neighbour, agent), (theirs, mine))):
                if pair in self.pairs:
                    value = np.nan_to_num(self.constraint.value(*states), nan=np.inf, posinf=np.inf)
                    values[..., row, :] = np.maximum(values[..., row, :], value.reshape(values[..., row, :].shape))
        return values
