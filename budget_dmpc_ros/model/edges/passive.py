"""Passive safety: separation, even if thrust is lost for good."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.curves import beyond
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.edges.base import Edge
from budget_dmpc_ros.model.edges.separation import Separation
from budget_dmpc_ros.model.orbits import Orbits, Paths

TOLERANCE = 1e-7  # m, to which the free flight of states is followed


@dataclass(frozen=True)
class PassiveSafety(Edge):
    """The `separation` holds for so many `seconds` after either agent, or both, lose their thrust at any sample."""

    separation: Separation
    orbits: Orbits
    seconds: float

    @property
    def phase(self) -> float:
        """The orbit's angle in that time."""
        return self.seconds * self.orbits.mean_motion

    def at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """Where both are adrift from these states."""
        limits = self.separation.limits(agent, neighbours)
        return -self.adrift(own - others, limits)

    def adrift(self, offsets: Array, limits: Array | float) -> Array:
        """How far pairs stay beyond their `limits` in free flight, from the differences of their states, `offsets`."""
        curves, spans = self.orbits.free(offsets)[..., None, :, :], np.array([[0.0, self.phase]])
        return beyond(np.asarray(limits)[..., None], curves, spans, TOLERANCE)[..., 0]

    def coasting(self, own: Paths, others: Paths, agent: int, neighbours: Indices, tolerance: float) -> Array:
        """Column k is for a loss at stage k. One at the last stands for all later ones, so it takes a whole orbit."""
        losses, stages, spans, groups = _pieces(self.orbits.turn, self.phase, len(own.spans))
        curves = [
            own.adrift[..., losses, :, :] - others.flown[..., stages, :, :],
            own.flown[..., stages, :, :] - others.adrift[..., losses, :, :],
            own.adrift - others.adrift,
        ]
        limits = self.separation.limits(agent, neighbours) + self.margin
        return beyond(limits, np.concatenate(curves, axis=-3), spans, tolerance, groups)


@functools.lru_cache(maxsize=16)
def _pieces(turn: float, phase: float, count: int) -> tuple[Indices, Indices, Array, Indices]:
    """Each loss before the last, with each stage of the other that begins within the `phase` after it."""
    begins, every = turn * np.arange(count), np.arange(count)
    ends, over = np.append(begins[1:], math.inf), begins + phase
    losses, stages = np.nonzero((every[:-1, None] <= every) & (begins < over[:-1, None]))
    crossed = np.column_stack([begins[stages], np.minimum(ends[stages], over[losses])])
    over[-1] = begins[-1] + math.tau
    spans = np.concatenate([crossed, crossed, np.column_stack([begins, over])])
    return losses, stages, spans, np.concatenate([losses, losses, every])
