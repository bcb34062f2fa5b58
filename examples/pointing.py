"""A constraint and a budget rule of your own. With this folder on PYTHONPATH, `pointing.yaml` uses both."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from budget_dmpc_ros import BudgetContext, BudgetRule, PairConstraint


class Pointing(PairConstraint):
    """The first spacecraft keeps the second within a cone about its body x axis.

    g is the distance along the axis that is lacking, over the range: cos(half angle) - cos(angle off the axis). Turning
    by θ changes it by at most θ, and moving by d by at most d / range. The range is never taken as less than `nearest`,
    so that the constant holds everywhere.
    """

    def __init__(self, half_angle_deg: float, nearest: float) -> None:
        self._cosine, self._nearest = math.cos(math.radians(half_angle_deg)), nearest
        self.per_radian, self.per_metre = 1.0, 1.0 / nearest

    def value(self, first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
        axis = Rotation.from_quat(first[:, 6:10]).apply([1.0, 0.0, 0.0])
        sight = second[:, :3] - first[:, :3]
        return self._cosine - (axis * sight).sum(axis=1) / np.maximum(np.linalg.norm(sight, axis=1), self._nearest)


class HalfTheCap(BudgetRule):
    """More cautious than `regrowing`."""

    def request(self, context: BudgetContext) -> float:
        return min(0.5 * context.cap, context.remaining)
