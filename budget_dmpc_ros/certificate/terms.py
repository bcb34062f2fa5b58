"""What the certificate is stated in. All nodes of a run, and its audit, have the same terms."""

from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import Limits
from budget_dmpc_ros.certificate.objects import Objects
from budget_dmpc_ros.certificate.orbit.drifting import Drifting
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.certificate.tracking import TrackingBounds
from budget_dmpc_ros.certificate.true_path.truth import Reality
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.chart import Chart
from budget_dmpc_ros.model.constraints.pairwise.passive import PassiveSafety
from budget_dmpc_ros.model.orbits import Orbits


@dataclass(frozen=True, eq=False)
class Terms:
    """`limits`, one for each agent, and `coupling` bind plans. They are `reality`, the user's limits, less margins."""

    horizon: int
    tolerance: float  # τ
    limits: tuple[Limits, ...]
    coupling: Coupling
    budgets: BudgetScheme
    tracking: TrackingBounds
    reality: Reality
    objects: Objects
    orbits: Orbits | None = None  # if plans end on ellipses
    passive: PassiveSafety | None = None
    drifting: Drifting | None = None  # with that
    chart: Chart = field(default_factory=Chart)  # of all packets; `reality` is in the Hill frame

    @property
    def distances(self) -> Array:
        """The distance that each agent must keep from each agent and then each object, in metres, (N, N + m)."""
        between_agents = self.coupling.separation.table(len(self.coupling.names))
        return np.hstack([between_agents, self.objects.distances])

    @property
    def writes_off(self) -> bool:
        """Whether a fleet can go on without an agent. That needs a bound on where a plan that is not heard can be."""
        return self.limits[0].terminal.stays and not self.budgets.objection
