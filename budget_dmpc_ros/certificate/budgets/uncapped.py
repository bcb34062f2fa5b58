"""The paper's fixed baseline: a ball that ignores the cap."""

import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.budgets.ball import Ball
from budget_dmpc_ros.geometry.vectors import Array


@dataclass(frozen=True, eq=False)
class UncappedBall(Ball):
    """A step is certified only while the budget happens to fit under the cap. No pair is ever taken for distant."""

    def grant(self, request: float, cap: float) -> float:
        return super().grant(request, math.inf)

    def at_most(self, pair_caps: Array) -> Array:
        return np.full(pair_caps.shape, self.maximum)

    @property
    def drift(self) -> float:
        return math.inf

    def cap_tolerance(self, rounding: Array) -> Array:
        """It is certified while the fallback passes at its tolerance."""
        return self.coupling.reserve_tolerance / (2 * self.coupling.lipschitz[:, None, None])

    def attainable(self, keep: Array, reserve: Array) -> Array:
        """Where the shift is short of the tightening, the solver has to mend that."""
        return keep
