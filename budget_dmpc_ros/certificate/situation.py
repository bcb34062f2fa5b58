"""One agent's shift set against its neighbours' shifts: what every budget scheme starts from.

Q is the number of edge constraints, n that of the neighbours, and H the horizon.
"""

from typing import NamedTuple

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask


class Approach(NamedTuple):
    """How closely a shift passes each neighbour's shift. Lengths are in metres."""

    offsets: Array  # (n, H + 1, 3): the own position less the neighbour's
    nearest: Array  # (n, H, 3): the shortest offset in each stage
    apart: Array  # (n, H): its length
    reserve: Array  # (n, H): that length less the separation limit and its margin


class Facing(NamedTuple):
    """The trajectories of an agent and of its neighbours, from which budgets are measured."""

    agent: int
    neighbours: Indices
    shift: Array  # (..., H + 1, 13)
    others: Array  # (..., n, H + 1, 13)
    approach: Approach | None = None  # if the scheme has found it already


class Situation(NamedTuple):
    """An agent's shift, its neighbours' shifts, and the reserves between them."""

    agent: int
    shift: Plan
    neighbours: Indices
    others: Array  # (n, H + 1, 13)
    reserve: Array  # (Q, n, H)
    broken: Mask  # (Q, n): the edges whose reserve is negative
    recovering: bool  # some edge is broken, or the shift breaks a limit of its own
    viable: bool  # it breaks none that it cannot be steered out of
    approach: Approach | None = None

    @property
    def facing(self) -> Facing:
        """The trajectories alone."""
        return Facing(self.agent, self.neighbours, self.shift.states, self.others, self.approach)


class Stance(NamedTuple):
    """The shifts and the own budget of one step, from which the agent's neighbours placed their hyperplanes."""

    step: int
    facing: Facing
    budget: float
