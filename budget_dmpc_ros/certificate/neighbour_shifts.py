"""One agent's shift set against its neighbours' shifts: what every budget scheme starts from.

Q is the number of edge constraints, n that of the neighbours, and H the horizon.
"""

from typing import NamedTuple

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask


class ClosestApproach(NamedTuple):
    """How closely a shift passes each neighbour's shift. Lengths are in metres."""

    offsets: Array  # (n, H + 1, 3): the own position less the neighbour's
    nearest: Array  # (n, H, 3): the shortest offset in each stage
    distance: Array  # (n, H): its length
    reserve: Array  # (n, H): that length less the separation limit and its margin


class PairGeometry(NamedTuple):
    """The trajectories of an agent and of its neighbours, from which budgets are measured."""

    agent: int
    neighbours: Indices
    shift: Array  # (..., H + 1, 13)
    others: Array  # (..., n, H + 1, 13)
    approach: ClosestApproach | None = None  # if the scheme has found it already


class NeighbourShifts(NamedTuple):
    """An agent's shift, its neighbours' shifts, and the reserves between them."""

    agent: int
    shift: Plan
    neighbours: Indices
    others: Array  # (n, H + 1, 13)
    reserve: Array  # (Q, n, H)
    broken: Mask  # (Q, n): the edges whose reserve is negative
    is_recovering: bool  # some edge is broken, or the shift breaks a limit of its own
    is_viable: bool  # it breaks none that it cannot be steered out of
    approach: ClosestApproach | None = None

    @property
    def pair_geometry(self) -> PairGeometry:
        """The trajectories alone."""
        return PairGeometry(self.agent, self.neighbours, self.shift.states, self.others, self.approach)


class HyperplaneBasis(NamedTuple):
    """The shifts and the own budget of one step, from which the agent's neighbours placed their hyperplanes."""

    step: int
    pair_geometry: PairGeometry
    budget: float
