"""One agent's shift set against its neighbours' shifts: what every budget scheme starts from."""

from typing import NamedTuple

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask


class ClosestApproach(NamedTuple):
    """How closely an agent's trajectory passes those of its n neighbours, in each of the H stages, in metres.

    The trajectories are the shifts, which are the last plans one sample later.

    Attributes:
        offsets: The agent's position less the neighbour's, (n, H + 1, 3).
        nearest: The shortest offset in each stage, (n, H, 3).
        distance: Its length, (n, H).
        reserve: That length less the separation limit and its margin, (n, H).
    """

    offsets: Array
    nearest: Array
    distance: Array
    reserve: Array


class PairGeometry(NamedTuple):
    """The trajectories of an agent and its n neighbours before they replan, against which a new plan is measured.

    Each is a shift, which is the last plan one sample later.

    Attributes:
        agent: The agent's index.
        neighbours: The neighbours' indices, (n,).
        shift: The states of the agent's shift, (..., H + 1, 13).
        others: Those of the neighbours' shifts, (..., n, H + 1, 13).
        approach: Their closest approach, if the scheme has computed it already.
    """

    agent: int
    neighbours: Indices
    shift: Array
    others: Array
    approach: ClosestApproach | None = None


class NeighbourShifts(NamedTuple):
    """The trajectories of an agent and its neighbours before replanning, with the slack in the constraints they share.

    Each trajectory is a shift, which is the last plan one sample later. The agent's budget and its new plan are checked
    against these.

    Attributes:
        agent: The agent's index.
        shift: Its own shift.
        neighbours: The indices of the n neighbours whose shifts are known.
        others: The states of their shifts, (n, H + 1, 13).
        reserve: The slack r in each of Q kinds of constraint (edges), to each neighbour, at each stage, (Q, n, H).
        broken: Whether each edge has a negative reserve at some stage, (Q, n).
        is_recovering: Whether some edge is broken, or the shift breaks one of the agent's own limits.
        is_viable: Whether a new plan could be steered out of every such limit that the shift breaks.
        approach: The closest approach of the shifts, if the scheme needs it.
    """

    agent: int
    shift: Plan
    neighbours: Indices
    others: Array
    reserve: Array
    broken: Mask
    is_recovering: bool
    is_viable: bool
    approach: ClosestApproach | None = None

    @property
    def pair_geometry(self) -> PairGeometry:
        """The trajectories, without the reserves."""
        return PairGeometry(self.agent, self.neighbours, self.shift.states, self.others, self.approach)


class HyperplaneBasis(NamedTuple):
    """The trajectories and an agent's budget in one step, from which its neighbours placed their separating planes.

    The agent keeps these to check that no neighbour's plan crossed its hyperplane, even if that plan comes late.
    """

    step: int
    pair_geometry: PairGeometry
    budget: float
