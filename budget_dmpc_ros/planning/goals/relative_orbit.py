"""A goal in free flight about the origin of the Hill frame."""

import functools
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, freeze
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.goals.base import Goal, Times


@dataclass(frozen=True)
class RelativeOrbit(Goal):
    """A goal of coasting along a Hill-Clohessy-Wiltshire relative orbit, at a fixed attitude.

    Attributes:
        orbits: The model of relative motion.
        start: The 13 numbers of the state at time 0.
    """

    orbits: HcwSolution
    start: tuple[float, ...]

    def states(self, times: Times) -> Array:
        return self.orbits.propagate(self.initial_state, times / self.orbits.sample_time)

    @functools.cached_property
    def initial_state(self) -> Array:
        state = np.array(self.start)
        freeze(state)
        return state

    @property
    def moves(self) -> bool:
        return True
