"""The directional budget of plans that end on ellipses: the one plan that an agent means to take, if it takes any.

A small burn moves an ellipse far, so a ball or a wall round the shift would throttle every burn near a neighbour.
"""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.budgets.ball import Ball, Tube
from budget_dmpc_ros.geometry.vectors import Array, Indices

_STRIDE, _CYCLE = 40503, 65536  # the golden section, so that every beat of samples meets every order


@dataclass(frozen=True, eq=False)
class Offers(Ball):
    """Offers are checked against each other as they are, so no reserve is set aside and there is no cap."""

    offered = True

    def ahead(self, step: int, agent: int, others: Indices) -> Indices:
        """Those of the `others` whose offers go before the `agent`'s in `step`. Of any two, one does."""
        size = len(self.coupling.names)
        first = step * _STRIDE % _CYCLE * size // _CYCLE
        return others[(others - first) % size < (agent - first) % size]

    def caps(self, reserve: Array) -> Array:
        return np.full(reserve.shape, np.inf)

    def tightening(self, budgets: Array, reserve: Array) -> Array:
        return np.zeros(reserve.shape)

    def spare(self, budgets: Array, updates: Array) -> Array:
        return np.zeros((len(self.coupling.edges), len(budgets)))

    # The certificate does not rest on this.

    def tube(self, path: Array, budget: float) -> Tube | None:
        return None
