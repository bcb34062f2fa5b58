"""The edges between agents, and the reserves that two trajectories leave on them.

An edge is a constraint g ≤ 0 on two agents' states. Its reserve at one stage is r = -g - margin. If either trajectory
moves by d in the coupling metric, r changes by at most Ld. The budget schemes need to know nothing else of an edge.

An array of reserves, (Q, n, H), is indexed by edge constraint, neighbour and stage 1..H.
"""

import functools
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from budget_dmpc_ros.certificate.graph import CompleteGraph
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation


@dataclass(frozen=True, eq=False)
class Coupling:
    """The constraints between the agents of a fleet, and the graph of the pairs that they apply to.

    Each such constraint is an *edge*, and the slack that two trajectories leave in it is its *reserve*.

    Attributes:
        names: Of the N agents.
        neighbours: For each agent, the indices of the agents that it shares the edges with.
        separation: The edge that keeps a pair apart.
        further_edges: Any other edges, such as a greatest distance or a relative attitude.
        attitude_length: The metres that one radian counts as in the distance between two poses.
        tolerance: τ, the numerical slack of every check.
        skips_distant: Whether a pair exchanges packets only while it is near.
        is_within_horizon: Whether the reserves concern a plan's stages alone. A move within a budget ρ then changes
            them by at most Lρ.
    """

    names: tuple[str, ...]
    neighbours: Sequence[Indices]
    separation: Separation
    further_edges: tuple[Edge, ...]
    attitude_length: float
    tolerance: float
    skips_distant: bool
    is_within_horizon: ClassVar[bool] = True

    @functools.cached_property
    def edges(self) -> tuple[Edge, ...]:
        """All Q edge constraints. Separation comes first."""
        return self.separation, *self.further_edges

    @functools.cached_property
    def lipschitz(self) -> Array:
        """The Lipschitz constant L of each edge constraint, (Q,)."""
        return np.array([edge.lipschitz(self.attitude_length) for edge in self.edges])

    @functools.cached_property
    def reserve_tolerance(self) -> Array:
        """How negative a reserve can read between two accepted plans: (1 + L)τ, (Q, 1, 1).

        One plan may miss its tightened edge by τ, and the other may exceed its budget by τ, which costs Lτ. The offset
        ε in every edge's margin must exceed this, so that g ≤ 0 itself holds.
        """
        return ((1 + self.lipschitz) * self.tolerance)[:, None, None]

    def closed_neighbourhood(self, agent: int) -> Container[int]:
        """Return an agent and its neighbours, for tests of membership."""
        if isinstance(self.neighbours, CompleteGraph):
            return range(len(self.names))
        return frozenset([agent, *self.neighbours[agent].tolist()])

    def reserves(
        self, agent: int, neighbours: Indices, own: Array, others: Array, separation: Array | None = None
    ) -> Array:
        """Return the reserves r = -g - margin between an agent's trajectories and its neighbours', (..., Q, n, H).

        Args:
            agent: The agent's index.
            neighbours: The neighbours' indices, (n,).
            own: One or more trajectories of the agent, (..., H + 1, 13).
            others: One trajectory of each neighbour, (n, H + 1, 13).
            separation: The reserves of the separation edge, (..., n, H), if the caller has them already.
        """
        if separation is not None and not self.further_edges:
            return separation[..., None, :, :]

        stages = own.shape[-2] - 1
        result = np.empty((*own.shape[:-2], len(self.edges), len(neighbours), stages))
        if not len(neighbours):
            return result

        own = own[..., None, :, :]
        for number, edge in enumerate(self.edges):
            if number == 0 and separation is not None:
                result[..., 0, :, :] = separation
            else:
                values = edge.value_along(own, others, agent, neighbours)
                np.subtract(-edge.margin, values, out=result[..., number, :, :])
        return result

    def allowed_motion(self, reserve: Array) -> Array:
        """Return how far the two plans of each pair can move in all, and keep every edge: min r / L, (n,), m."""
        return (reserve.min(axis=2) / self.lipschitz[:, None]).min(axis=0)

    def describe_worst_edge(self, agent: int, neighbours: Indices, slack: Array) -> str:
        """Return words for the constraint, the pair and the stage at which `slack`, (Q, n, H), is least."""
        number, row, stage = np.unravel_index(np.argmin(slack), slack.shape)
        return (
            f"{self.edges[number].name} between {self.names[agent]} and {self.names[neighbours[row]]} "
            f"by {-slack[number, row, stage]:.3g} at stage {stage + 1}"
        )
