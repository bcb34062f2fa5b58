"""A constraint and a budget rule of your own. With this folder on PYTHONPATH, `pointing.yaml` uses both."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from budget_dmpc_ros import BudgetContext, BudgetRule, PairConstraint

# The columns of a state that hold its position and its quaternion.
POSITION = slice(0, 3)
ATTITUDE = slice(6, 10)


class Pointing(PairConstraint):
    """A constraint that the first spacecraft keeps the second within a cone about its body x axis.

    Its value is g = cos(half angle) - cos(angle off the axis), which is at most 0 inside the cone. A turn of θ changes
    g by at most θ, and a move of d by at most d / range. These give the two Lipschitz constants.

    Args:
        half_angle_deg: The half angle of the cone, in degrees.
        nearest: The range is never taken as less than this, in m, so that `per_metre` holds everywhere.
    """

    def __init__(self, half_angle_deg: float, nearest: float) -> None:
        self._cosine = math.cos(math.radians(half_angle_deg))
        self._nearest = nearest
        self.per_radian = 1.0
        self.per_metre = 1.0 / nearest

    def value(self, first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return g, (n,), for n states of each spacecraft, (n, 13)."""
        axis = Rotation.from_quat(first[:, ATTITUDE]).apply([1.0, 0.0, 0.0])
        line_of_sight = second[:, POSITION] - first[:, POSITION]
        distance = np.maximum(np.linalg.norm(line_of_sight, axis=1), self._nearest)
        return self._cosine - (axis * line_of_sight).sum(axis=1) / distance


class HalfTheCap(BudgetRule):
    """A budget rule that asks for half of the cap, and so is more cautious than `regrowing`."""

    def request(self, context: BudgetContext) -> float:
        """Return the budget to ask for, in m. Near the goal, the distance that remains is enough."""
        return min(0.5 * context.cap, context.remaining)
