"""The interface of every kind of goal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array

Times = Array | float  # seconds from the start of the run


@dataclass(frozen=True)
class Goal(ABC):
    """The base class of what one agent is asked to reach and keep: a reference state for every time.

    Goals are values. Two that are equal ask for the same, so an agent that is given its goal again carries on.
    """

    @abstractmethod
    def states(self, times: Times) -> Array:
        """Return the reference states, (*times.shape, 13), in the coordinates of plans. They may be read-only."""

    @property
    def initial_state(self) -> Array:
        """The reference state at time 0, (13,). Goals are tested against limits and each other by this state."""
        return self.states(0.0)

    @property
    @abstractmethod
    def moves(self) -> bool:
        """Whether the reference has a velocity of its own, and is not merely a pose to rest at."""

    @property
    def looks(self) -> bool:
        """Whether the body's x axis is to point at the `look_points`, at any roll, in place of a set attitude."""
        return False

    def look_points(self, times: Times) -> Array:
        """Return the points to look at, (*times.shape, 3), in the coordinates of plans; NaN unless it `looks`."""
        return np.full((*np.shape(times), 3), np.nan)
