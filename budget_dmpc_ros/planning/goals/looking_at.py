"""A goal whose attitude is to point at something."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal, Times


@dataclass(frozen=True)
class LookingAt(Goal):
    """A goal of following another goal's positions, with the body's x axis on a fixed point all the way.

    Attributes:
        course: The goal whose states it shares. Guidance replaces their attitudes.
        point: x y z, in metres.
    """

    course: Goal
    point: tuple[float, ...]

    def states(self, times: Times) -> Array:
        return self.course.states(times)

    @property
    def initial_state(self) -> Array:
        return self.course.initial_state

    @property
    def moves(self) -> bool:
        return self.course.moves

    @property
    def looks(self) -> bool:
        return True

    def look_points(self, times: Times) -> Array:
        return np.full((*np.shape(times), 3), self.point)
