"""What every pairwise constraint g ≤ 0 provides: its value, its Lipschitz constants, and its rows for the solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.orbit.hcw import OrbitPaths
from budget_dmpc_ros.model.solver_rows import BallRows, PositionRows, TrustRegion


class EdgeActiveSet(NamedTuple):
    """Where a plan can reach an edge: `near` lists rows of `others`, the shifts of `neighbours`, and stages.

    `keep` is the reserve to be left at each of those places.
    """

    agent: int
    neighbours: Indices
    neighbour_shifts: Array
    near: tuple[Indices, ...]
    required_reserves: Array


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
    has_regions: ClassVar[bool] = True  # if not, the solver takes differences of `at`

    def lipschitz(self, attitude_length: float) -> float:
        """L, per metre of the coupling metric."""
        return self.per_metre + self.per_radian / attitude_length

    @abstractmethod
    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """g at single instants, (..., n, K), from states (..., 1, K, 13) of `agent` and (n, K, 13) of `neighbours`."""

    def value_along(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """g for stages 1..H of trajectories with H + 1 states."""
        return self.value_at(own[..., 1:, :], others[..., 1:, :], agent, neighbours)

    def reserves_on_orbits(
        self, own: OrbitPaths, others: OrbitPaths, agent: int, neighbours: Indices, tolerance: float
    ) -> Array:
        """The reserves, (..., n, H + 1), of plans that end on ellipses. The last is for ever.

        Only the attitudes stay as they end, so an edge that depends on positions has its own.
        """
        assert not self.per_metre
        reserve = -self.margin - self.value_along(own.states, others.states, agent, neighbours)
        return np.concatenate([reserve, reserve[..., -1:]], axis=-1)

    def position_regions(self, reach: TrustRegion, encounter: EdgeActiveSet) -> list[PositionRows]:
        """Where the positions may go."""
        return []

    def attitude_regions(self, reach: TrustRegion, encounter: EdgeActiveSet) -> list[BallRows]:
        """Where the attitudes may go."""
        return []


@dataclass(frozen=True)
class DistanceEdge(Edge):
    """g = `side` × (the distance between the two - `distance`). Guidance can make room on an edge of this form."""

    distance: float
    sign: ClassVar[float]
