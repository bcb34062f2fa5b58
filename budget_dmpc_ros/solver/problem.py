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

TRANSLATING, ROTATING = range(2)  # the two parts of a problem
LEEWAY = 0.2  # of the tolerance τ


class LocalProblem(NamedTuple):
    """Minimise `objective` within the `allowance`. Only the parts marked as `moving` are optimised.

    The solver is asked to `keep` a reserve, (Q, n, H), that is at least the one that the certificate requires, and
    to stay on the side of the planes that `avoid` things.
    """

    feasible_set: FeasibleSet
    objective: Objective
    kept_reserves: Array
    moving: tuple[bool, bool] = (True, True)
    avoid: HalfSpaceRows | None = None

    @property
    def neighbour_shifts(self) -> NeighbourShifts:
        """The own shift and the neighbours'."""
        return self.feasible_set.neighbour_shifts

    @property
    def shift(self) -> Plan:
        """Where the solver starts."""
        return self.feasible_set.neighbour_shifts.shift

    @property
    def limits(self) -> AgentLimits:
        """The agent's own."""
        return self.feasible_set.limits

    @property
    def coupling(self) -> Coupling:
        """The edges to its neighbours."""
        return self.feasible_set.scheme.coupling

    def input_rows(self) -> InputRows | None:
        """Return the faces of the actuator's set at the shift's attitudes; None if the set is a box."""
        return self.limits.actuator.input_rows(self.shift.states[:-1, ATTITUDE])

    def scale(self, part: int) -> float:
        """The metres of the coupling metric in one unit of a part's pose."""
        return self.coupling.attitude_length if part == ROTATING else 1.0

    def rate_limit(self, part: int) -> float:
        """The most that a part's velocity may be, in length; zero if nothing binds it."""
        limits = self.limits
        if part == ROTATING:
            return limits.rate_limit
        return limits.speed_limit - limits.tolerance if math.isfinite(limits.speed_limit) else 0.0

    def leeway(self, part: int) -> float:
        """By how much a part's rows may be broken, well within the tolerance of the checks."""
        return LEEWAY * self.limits.tolerance / max(self.scale(part), 1.0)


class Solution(NamedTuple):
    """What a solver returns: H inputs, or None. Its opinion of them is not asked."""

    inputs: Array | None
    iterations: int


Solver = Callable[[LocalProblem], Solution]
