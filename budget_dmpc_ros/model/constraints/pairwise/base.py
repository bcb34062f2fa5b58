"""The interface of a constraint g ≤ 0 between two agents: its value, its Lipschitz constants and its solver rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.orbit.hcw import OrbitPaths
from budget_dmpc_ros.model.solver_rows import BallRows, PositionRows, TrustRegion


class EdgeActiveSet(NamedTuple):
    """The neighbours and stages at which a pairwise constraint can become active in one agent's solve.

    Attributes:
        agent: The number of the agent that plans.
        neighbours: The numbers of its n neighbours.
        neighbour_shifts: Their last plans, one sample later, (n, H + 1, 13).
        near: The index into `neighbours`, and the stage, of each of the m places that need a row.
        required_reserves: The slack that the plan must leave in the constraint at each place, (m,).
    """

    agent: int
    neighbours: Indices
    neighbour_shifts: Array
    near: tuple[Indices, ...]
    required_reserves: Array


@dataclass(frozen=True)
class Edge(ABC):
    """A constraint g ≤ 0 on the states of two agents, such as their least distance.

    Attributes:
        name: What it is called in messages.
        per_metre: The most that g changes for each metre that either agent moves.
        per_radian: The most that g changes for each radian that either agent turns.
        margin: What plans keep in hand before any budget: the offset ε, both tracking bounds, and any bend of the path
            between samples.
        has_regions: Whether it gives the solver its own rows. If not, the solver takes differences of `value_at`.
    """

    name: str
    per_metre: float
    per_radian: float
    margin: float
    has_regions: ClassVar[bool] = True

    def lipschitz(self, attitude_length: float) -> float:
        """Return the Lipschitz constant L of g, for each metre of the coupling metric."""
        return self.per_metre + self.per_radian / attitude_length

    @abstractmethod
    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """Return g at K single instants, (..., n, K). It does not include the margin.

        Args:
            own: The states of one agent, (..., 1, K, 13).
            others: The states of n neighbours at the same instants, (n, K, 13).
            agent: That agent's number.
            neighbours: The neighbours' numbers, (n,).
        """

    def value_along(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """Return g for stages 1 to H, (..., n, H), of trajectories with H + 1 states, given as for `value_at`."""
        return self.value_at(own[..., 1:, :], others[..., 1:, :], agent, neighbours)

    def reserves_on_orbits(
        self, own: OrbitPaths, others: OrbitPaths, agent: int, neighbours: Indices, tolerance: float
    ) -> Array:
        """Return the reserves, (..., n, H + 1), of plans that end on ellipses. The last column holds for ever.

        Only the attitudes stay as a plan leaves them, so an edge that depends on positions must override this.
        """
        assert not self.per_metre
        reserves = -self.margin - self.value_along(own.states, others.states, agent, neighbours)
        return np.concatenate([reserves, reserves[..., -1:]], axis=-1)

    def position_regions(self, trust_region: TrustRegion, active_set: EdgeActiveSet) -> list[PositionRows]:
        """Return the solver's rows on the agent's positions."""
        return []

    def attitude_regions(self, trust_region: TrustRegion, active_set: EdgeActiveSet) -> list[BallRows]:
        """Return the solver's rows on the agent's attitudes."""
        return []


@dataclass(frozen=True)
class DistanceEdge(Edge):
    """A least or a greatest distance between two agents: g = sign × (|pᵢ - pⱼ| - distance).

    The guidance knows how to gain clearance on an edge of this form.

    Attributes:
        distance: The limit, in metres.
        sign: 1 for a greatest distance, and -1 for a least one.
    """

    distance: float
    sign: ClassVar[float]
