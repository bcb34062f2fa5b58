"""All that the certificate is given. Every node of a run, and its audit, has the same problem."""

from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.objects import ObjectConstraints
from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.certificate.tracking import TrackingBounds
from budget_dmpc_ros.certificate.true_path.true_constraints import TrueConstraints
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.passive import PassiveSafety
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.hcw import HcwSolution


@dataclass(frozen=True, eq=False)
class TightenedProblem:
    """The constraints of a whole fleet: the user's limits, and the tighter limits that plans keep.

    Plans keep `limits` and `coupling`, which are the user's limits less margins. A vehicle that keeps its `tracking`
    bounds then keeps the `true_constraints`.

    Attributes:
        horizon: H, the number of stages in a plan.
        tolerance: τ, the numerical slack of every check.
        limits: For each agent, the limits on its own plans.
        coupling: The constraints between two agents' plans, called edges.
        scheme: The budget scheme that protects those edges.
        tracking: How far a vehicle may be from its plan.
        true_constraints: The user's limits without margins, in the Hill frame.
        objects: The distances to keep from bodies that no agent commands.
        orbits: The closed-form motion, if plans end on ellipses.
        passive_safety: The edge that keeps agents apart if thrust is lost, if the user asks for it.
        drift_bound: What passive safety assumes of a vehicle's true free flight.
        chart: The coordinates of all plans and packets.
    """

    horizon: int
    tolerance: float
    limits: tuple[AgentLimits, ...]
    coupling: Coupling
    scheme: BudgetScheme
    tracking: TrackingBounds
    true_constraints: TrueConstraints
    objects: ObjectConstraints
    orbits: HcwSolution | None = None
    passive_safety: PassiveSafety | None = None
    drift_bound: DriftBound | None = None
    chart: Chart = field(default_factory=Chart)

    @property
    def distances(self) -> Array:
        """The distance that each agent must keep from each agent and then each object, in metres, (N, N + m)."""
        between_agents = self.coupling.separation.limit_table(len(self.coupling.names))
        return np.hstack([between_agents, self.objects.distances])

    @property
    def can_write_off(self) -> bool:
        """Whether the fleet can go on without an agent. That needs a bound on where a plan that is not heard can be."""
        return self.limits[0].terminal.ends_at_rest and not self.scheme.uncertifiable_reason
