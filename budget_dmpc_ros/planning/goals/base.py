"""The interface of every kind of goal."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array

Times = Array | float  # seconds from the start of the run
MotionLookup = Callable[[str], "Goal"]  # gives the motion of an agent's vehicle or of an object, by its name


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
    def is_tracked(self) -> bool:
        """Whether it is a moving reference, which is followed as nearly as is safe and never refused for a conflict."""
        return False

    @property
    def span(self) -> tuple[float, float]:
        """The first and last time, in s, of one pass through the trajectories on which it depends. Else both are 0."""
        return 0.0, 0.0

    @property
    def corner_times(self) -> tuple[float, ...]:
        """The times, in s, at which the velocity or the rate may jump, since a trajectory begins or ends."""
        return ()

    @property
    def end_time(self) -> float:
        """The time, in s, before which the agent cannot have arrived: the end of a trajectory that does not repeat."""
        return 0.0

    @property
    def leader(self) -> str:
        """The name of the agent or the object to which the reference is relative, or an empty string."""
        return ""

    @property
    def look_body(self) -> str:
        """The name of the agent or the object to look at, or an empty string."""
        return ""

    def resolved(self, motion_of: MotionLookup) -> "Goal":
        """Return an equal goal whose states follow from the given motions of its `leader` and its `look_body`."""
        return self

    def given_at(self, time: float) -> "Goal":
        """Return the same goal as it is if given at another `time`, in s, from which its trajectory then counts."""
        return self

    def with_kept_attitude(self, attitude: Array) -> "Goal":
        """Return an equal goal for a vehicle that has this `attitude`, (4,), when it is given the goal."""
        return self

    @property
    def looks(self) -> bool:
        """Whether the body's x axis is to point at the `look_points`, at any roll, in place of a set attitude."""
        return False

    def look_points(self, times: Times) -> Array:
        """Return the points to look at, (*times.shape, 3), in the coordinates of plans; NaN unless it `looks`."""
        return np.full((*np.shape(times), 3), np.nan)


def joint_span(first: Goal, second: Goal) -> tuple[float, float]:
    """Return the `span` of a goal that depends on two others."""
    first_begin, first_end = first.span
    second_begin, second_end = second.span
    return max(first_begin, second_begin), max(first_end, second_end)
