"""The two schemes that the paper compares its own with. Neither guarantees a fallback."""

import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.geometry.vectors import Array


@dataclass(frozen=True, eq=False)
class UncappedBall(BallBudget):
    """A baseline for comparison, in which an agent may change its plan by a fixed radius, even above the safe cap.

    A step is certified only while the budget happens to fit under the cap. No pair is ever taken for distant.
    """

    def grant(self, request: float, cap: float) -> float:
        """Return the request, up to the largest budget."""
        return super().grant(request, math.inf)

    def largest_budgets(self, pair_caps: Array) -> Array:
        """Return ρ_max for each neighbour, since no cap binds it."""
        return np.full(pair_caps.shape, self.max_budget)

    @property
    def max_plan_change(self) -> float:
        """Infinite, so that no distance excuses a missing packet."""
        return math.inf

    def cap_tolerance(self, rounding: Array) -> Array:
        """Return the excess over the cap at which the fallback still passes, at its own tolerance."""
        return self.coupling.reserve_tolerance / self._twice_lipschitz


@dataclass(frozen=True, eq=False)
class TrajectoryOnly(UncappedBall):
    """The paper's baseline without budgets, in which agents exchange only trajectories. It is never certified.

    An agent announces zero, so that nobody tightens, and then moves as far as it likes.
    """

    uncertifiable_reason = "the trajectory-only rule has no certificate"

    def grant(self, request: float, cap: float) -> float:
        """Return zero."""
        return 0.0

    def largest_budgets(self, pair_caps: Array) -> Array:
        """Return zero for each neighbour."""
        return np.zeros(pair_caps.shape)

    def update_limit(self, budget: float) -> float:
        """Return infinity."""
        return math.inf
