"""A goal that stands still."""

import functools
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import STATE_SIZE, at_rest
from budget_dmpc_ros.geometry.vectors import Array, freeze
from budget_dmpc_ros.planning.goals.base import Goal, Times


@dataclass(frozen=True)
class FixedPose(Goal):
    """A goal of resting at one position and attitude.

    Attributes:
        pose: x y z in metres, and the quaternion qx qy qz qw.
    """

    pose: tuple[float, ...]

    def states(self, times: Times) -> Array:
        if isinstance(times, np.ndarray):
            return np.broadcast_to(self.initial_state, (*times.shape, STATE_SIZE))
        return self.initial_state

    @functools.cached_property
    def initial_state(self) -> Array:
        state = at_rest(np.array(self.pose))
        freeze(state)
        return state

    @property
    def moves(self) -> bool:
        return False
