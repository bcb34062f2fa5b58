"""What the certificate is stated in. All nodes of a run, and its audit, have the same terms."""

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
    """`limits`, one for each agent, and `coupling` bind plans. They are `reality`, the user's limits, less margins."""

    horizon: int
    tolerance: float  # τ
    limits: tuple[AgentLimits, ...]
    coupling: Coupling
    scheme: BudgetScheme
    tracking: TrackingBounds
    true_constraints: TrueConstraints
    objects: ObjectConstraints
    orbits: HcwSolution | None = None  # if plans end on ellipses
    passive_safety: PassiveSafety | None = None
    drift_bound: DriftBound | None = None  # with that
    chart: Chart = field(default_factory=Chart)  # of all packets; `reality` is in the Hill frame

    @property
    def distances(self) -> Array:
        """The distance that each agent must keep from each agent and then each object, in metres, (N, N + m)."""
        between_agents = self.coupling.separation.limit_table(len(self.coupling.names))
        return np.hstack([between_agents, self.objects.distances])

    @property
    def can_write_off(self) -> bool:
        """Whether a fleet can go on without an agent. That needs a bound on where a plan that is not heard can be."""
        return self.limits[0].terminal.ends_at_rest and not self.scheme.uncertifiable_reason
