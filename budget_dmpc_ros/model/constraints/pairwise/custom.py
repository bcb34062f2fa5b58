"""Users' own pairwise constraints."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.base import Edge


class PairConstraint(ABC):
    """The base class of a user's own constraint g(first, second) ≤ 0 on the poses of two spacecraft.

    Set `per_metre` and `per_radian` so that moving either spacecraft by d metres and turning it by θ radians changes
    g by at most `per_metre * d + per_radian * θ`. The certificate rests on them.
    """

    per_metre: float = 0.0
    per_radian: float = 0.0

    @abstractmethod
    def value(self, first: Array, second: Array) -> Array:
        """Return g, (n,), for n pairs of states, each (n, 13). Velocities and rates must not matter."""


@dataclass(frozen=True)
class CustomEdge(Edge):
    """The adapter that applies a user's `PairConstraint` to some pairs of agents. Both agents of a pair enforce it.

    Attributes:
        constraint: The user's function.
        pairs: The ordered pairs (first, second) of agents that must keep it. For any other pair, g is -∞.
    """

    constraint: PairConstraint
    pairs: frozenset[tuple[int, int]]
    has_regions = False

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        own, others = np.broadcast_arrays(own, others)
        values = np.full(own.shape[:-1], -np.inf)
        for row, neighbour in enumerate(neighbours.tolist()):
            own_states = own[..., row, :, :].reshape(-1, STATE_SIZE)
            neighbour_states = others[..., row, :, :].reshape(-1, STATE_SIZE)
            if (agent, neighbour) in self.pairs:
                self._raise_to_value(values[..., row, :], own_states, neighbour_states)
            if (neighbour, agent) in self.pairs:
                self._raise_to_value(values[..., row, :], neighbour_states, own_states)
        return values

    def _raise_to_value(self, values: Array, first: Array, second: Array) -> None:
        """Raise `values`, in place, to at least g(first, second). A g that is not a number counts as broken."""
        value = np.nan_to_num(self.constraint.value(first, second), nan=np.inf, posinf=np.inf)
        np.maximum(values, value.reshape(values.shape), out=values)
