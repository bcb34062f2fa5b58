"""The edges between agents, and the reserves that two trajectories leave on them.

Arrays of reserves, (Q, n, H), are indexed by edge constraint, neighbour and stage 1..H.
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
    """`neighbours[i]` lists the agents that agent i is protected from, by `separation` and each of the `further` edges.

    A radian counts as `attitude_length` metres. With `skips_distant`, a pair exchanges packets only while it is near.
    """

    names: tuple[str, ...]
    neighbours: Sequence[Indices]
    separation: Separation
    further_edges: tuple[Edge, ...]
    attitude_length: float
    tolerance: float
    skips_distant: bool
    # The reserves concern a plan's stages alone, so a move within a budget changes them by no more than L times that.
    is_within_horizon: ClassVar[bool] = True

    @functools.cached_property
    def edges(self) -> tuple[Edge, ...]:
        """All the constraints; separation comes first."""
        return self.separation, *self.further_edges

    @functools.cached_property
    def lipschitz(self) -> Array:
        """L of each edge."""
        return np.array([edge.lipschitz(self.attitude_length) for edge in self.edges])

    @functools.cached_property
    def reserve_tolerance(self) -> Array:
        """(1 + L) τ, (Q, 1, 1): how negative a reserve can read after two plans were each accepted at tolerance τ.

        The offset ε, which is part of every edge's margin, must exceed it.
        """
        return ((1 + self.lipschitz) * self.tolerance)[:, None, None]

    def closed_neighbourhood(self, agent: int) -> Container[int]:
        """An `agent` and its `neighbours`, for asking whether another is among them."""
        if isinstance(self.neighbours, CompleteGraph):
            return range(len(self.names))
        return frozenset([agent, *self.neighbours[agent].tolist()])

    def reserves(
        self, agent: int, neighbours: Indices, own: Array, others: Array, separation: Array | None = None
    ) -> Array:
        """r = -g - margin, (..., Q, n, H), of trajectories `own` (..., H + 1, 13) against `others`, (n, H + 1, 13).

        That of `separation` may be given.
        """
        if separation is not None and not self.further_edges:
            return separation[..., None, :, :]
        result = np.empty((*own.shape[:-2], len(self.edges), len(neighbours), own.shape[-2] - 1))
        if not len(neighbours):
            return result
        own = own[..., None, :, :]
        for number, edge in enumerate(self.edges):
            if number or separation is None:
                np.subtract(
                    -edge.margin, edge.value_along(own, others, agent, neighbours), out=result[..., number, :, :]
                )
            else:
                result[..., 0, :, :] = separation
        return result

    def clearance(self, reserve: Array) -> Array:
        """For each pair, how far its plans can move in all, in the coupling metric, and keep every edge: min r / L."""
        return (reserve.min(axis=2) / self.lipschitz[:, None]).min(axis=0)

    def describe_worst_edge(self, agent: int, neighbours: Indices, slack: Array) -> str:
        """Names the agents, the constraint and the stage at which `slack`, (Q, n, H), is least."""
        number, row, stage = np.unravel_index(np.argmin(slack), slack.shape)
        return (
            f"{self.edges[number].name} between {self.names[agent]} and {self.names[neighbours[row]]} "
            f"by {-slack[number, row, stage]:.3g} at stage {stage + 1}"
        )
