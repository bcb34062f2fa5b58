"""Which agents are provably too far away to matter in a sample. Silence proves nothing, and old proof expires."""

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.packets import BALL_SIZE, END_STEPS, NO_OUTLINE
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, norm
from budget_dmpc_ros.scenario.formation import Formation

# Samples for which knowledge of another agent may be used. An agent that starts afresh is uncertified for as long,
# so by the time that it is certified again, no one relies on what it said before.
MEMORY = 8
# Samples before a neighbour is needed at which an agent starts to listen to it.
FORESIGHT = 2


def outline(shift: Array) -> Array:
    """Centre and radius of a ball that holds every position of `shift`, and its last position."""
    path = shift[..., POSITION]
    centre = 0.5 * (path[..., 0, :] + path[..., -1, :])
    radius = norm(path - centre[..., None, :]).max(axis=-1, keepdims=True)
    return np.concatenate([centre, radius, path[..., -1, :]], axis=-1)


def compress(outlines: Array) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
    """A release's `balls` and `ends`. The balls still hold the shifts; the ends are coarse, and serve only to steer."""
    balls = outlines[:, :BALL_SIZE].copy()
    balls[:, 3] += 3e-7 * np.abs(balls).sum(axis=1)  # more than single precision can lose
    reach = balls[:, 3:]
    ends = np.clip(outlines[:, BALL_SIZE:] - balls[:, :3], -reach, reach) / (reach + TINY)
    return balls.astype(np.float32).ravel(), np.rint(END_STEPS * ends).astype(np.int8).ravel()


def expand(balls: NDArray[np.float32], ends: NDArray[np.int8]) -> Array:
    """The outlines, (N, 7), that `compress` was given."""
    table = balls.reshape(-1, BALL_SIZE).astype(float)
    return np.concatenate([table, table[:, :3] + table[:, 3:] / END_STEPS * ends.reshape(-1, 3)], axis=1)


def drift(formation: Formation) -> float:
    """The most that a chain of plans that end at rest can move in one sample."""
    return formation.max_budget + formation.tolerance


class Proximity:
    """One agent's view of the whole fleet, from the outlines that the sync node relays."""

    def __init__(self, formation: Formation, agent: int) -> None:
        self._formation, self._agent = formation, agent
        self._linked = np.zeros(formation.size, dtype=bool)
        self._linked[formation.neighbours[agent]] = True
        self.ends = np.full((formation.size, 3), np.nan)
        self.forget()

    def forget(self) -> None:
        """Drop all proof of distance, which holds only for the own chain of plans that it was made for."""
        self._clear_until = np.full(self._formation.size, -1.0)

    def update(self, step: int, own: Array, ages: Array, outlines: Array) -> None:
        """Compare the `own` outline in `step` with the others', made `ages` samples earlier."""
        formation, edge = self._formation, self._formation.edges[0]
        known = self._linked & (ages != NO_OUTLINE)
        self.ends[known] = outlines[known, 4:]
        if formation.sparse:
            gap = (
                norm(outlines[:, :3] - own[:3])
                - outlines[:, 3]
                - (own[3] + formation.scenario.coupling.min_distance + edge.margin)
            )
            # A pair needs no packets while its reserve exceeds two budgets, and it can lose two in each sample.
            samples = np.floor((gap / drift(formation) - ages) / 2) - 1
            until = np.where(known, step + np.minimum(samples, MEMORY - ages), -1.0)
            np.maximum(self._clear_until, until, out=self._clear_until)

    def near(self, step: int) -> Indices:
        """The neighbours that are not proved to be clear in `step`."""
        return np.flatnonzero(self._linked & (self._clear_until < step))
