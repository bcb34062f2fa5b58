"""The paper's trajectory-only baseline: no promise at all."""

import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.budgets.uncapped import UncappedBall
from budget_dmpc_ros.geometry.vectors import Array


@dataclass(frozen=True, eq=False)
class Unbounded(UncappedBall):
    """It announces zero, so that nobody tightens, and moves as far as it likes."""

    objection = "the trajectory-only rule has no certificate"

    def grant(self, request: float, cap: float) -> float:
        return 0.0

    def at_most(self, pair_caps: Array) -> Array:
        return np.zeros(pair_caps.shape)

    def radius(self, budget: float) -> float:
        return math.inf

    def tube(self, path: Array, budget: float) -> None:
        return None
