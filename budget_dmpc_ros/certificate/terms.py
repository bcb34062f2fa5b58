"""What the certificate is stated in. All nodes of a run, and its audit, have the same terms."""

from dataclasses import dataclass

from budget_dmpc_ros.certificate.budgets.ball import Ball
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import Limits
from budget_dmpc_ros.certificate.tracking import TrackingBounds
from budget_dmpc_ros.certificate.truth import Reality


@dataclass(frozen=True, eq=False)
class Terms:
    """`limits`, one for each agent, and `coupling` bind plans. They are `reality`, the user's limits, less margins."""

    horizon: int
    tolerance: float  # τ
    limits: tuple[Limits, ...]
    coupling: Coupling
    budgets: Ball
    tracking: TrackingBounds
    reality: Reality
