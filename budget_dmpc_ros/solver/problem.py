"""One agent's local problem in one sample."""

import math
from collections.abc import Callable
from typing import NamedTuple

from budget_dmpc_ros.certificate.acceptance import FeasibleSet
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import Objective
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows, InputRows

# The two parts of a problem.
TRANSLATING = 0
ROTATING = 1

LEEWAY = 0.2  # share of the tolerance τ by which a solver may break a constraint


class LocalProblem(NamedTuple):
    """The optimal control problem that one agent gives its solver in one sample.

    Attributes:
        feasible_set: The limits, budget and tightened edges that a plan must keep to be accepted.
        objective: The cost to minimise.
        kept_reserves: The slack to keep in each of Q constraints between agents, to each of n neighbours, at each
            stage, (Q, n, H). It may be more than safety requires.
        moving: Whether translation, and whether rotation, is to be optimised.
        avoid: Further half-spaces for the positions, which keep the plan from obstacles.
    """

    feasible_set: FeasibleSet
    objective: Objective
    kept_reserves: Array
    moving: tuple[bool, bool] = (True, True)
    avoid: HalfSpaceRows | None = None

    @property
    def neighbour_shifts(self) -> NeighbourShifts:
        """The agent's own shift and its neighbours', with the reserves between them."""
        return self.feasible_set.neighbour_shifts

    @property
    def shift(self) -> Plan:
        """The agent's own shift, from which the solver starts."""
        return self.feasible_set.neighbour_shifts.shift

    @property
    def limits(self) -> AgentLimits:
        """The agent's own limits."""
        return self.feasible_set.limits

    @property
    def coupling(self) -> Coupling:
        """The edges between the agent and its neighbours."""
        return self.feasible_set.scheme.coupling

    def input_rows(self) -> InputRows | None:
        """Return the faces of the actuator's set at the shift's attitudes; None if the set is a box."""
        return self.limits.actuator.input_rows(self.shift.states[:-1, ATTITUDE])

    def scale(self, part: int) -> float:
        """Return the metres of the coupling metric in one unit of a part's pose, which is a metre or a radian."""
        return self.coupling.attitude_length if part == ROTATING else 1.0

    def rate_limit(self, part: int) -> float:
        """Return the limit on a part's speed, in m/s or rad/s, or zero if it has none."""
        limits = self.limits
        if part == ROTATING:
            return limits.rate_limit
        if math.isfinite(limits.speed_limit):
            return limits.speed_limit - limits.tolerance
        return 0.0

    def leeway(self, part: int) -> float:
        """Return by how much a solver may break a part's constraints. That is well within the checks' tolerance."""
        return LEEWAY * self.limits.tolerance / max(self.scale(part), 1.0)


class Solution(NamedTuple):
    """A solver's answer to a local problem. It has no success flag, because the certificate checks the inputs itself.

    Attributes:
        inputs: (H, 6), or None if the solver found none.
        iterations: The iterations that it took.
    """

    inputs: Array | None
    iterations: int


Solver = Callable[[LocalProblem], Solution]
