"""Rounds off a reference that asks for more thrust than the vehicle has.

A vehicle that chased such a reference would swing wide. Its moving average cuts the corners instead, without lag.
"""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal, Times

THRUST_SHARE = 0.8  # of the thrust that a rounded reference may need
WIDTH_GROWTH = 1.25  # between two widths that are tried
NODES = 24  # times at which the average is taken
_NODES = (np.arange(NODES) + 0.5) / NODES - 0.5
_ENDS_AND_NODES = np.concatenate([[0.0, -0.5, 0.5], _NODES])


@dataclass(frozen=True)
class SmoothedGoal(Goal):
    """A goal whose position is the mean of another's over `width` seconds, centred on each time."""

    goal: Goal
    width: float

    def states(self, times: Times) -> Array:
        window = self.goal.states(np.asarray(times)[..., None] + self.width * _ENDS_AND_NODES)
        states = window[..., 0, :].copy()
        states[..., POSITION] = window[..., 3:, POSITION].mean(axis=-2)
        states[..., VELOCITY] = (window[..., 2, POSITION] - window[..., 1, POSITION]) / self.width
        return states

    @property
    def moves(self) -> bool:
        return True


def peak_acceleration(path: Array, spacing: float) -> float:
    """Return the largest acceleration along an axis of a `path`, (K, 3), whose points are `spacing` seconds apart."""
    return float(np.abs(np.diff(path, 2, axis=0)).max(initial=0.0)) / spacing**2


def smoothing_width(goal: Goal, start: float, end: float, spacing: float, thrust: float) -> float:
    """Return the least width, in s, of a moving average with which a goal can be flown; 0 if it can be as it is.

    Args:
        goal: The reference.
        start: The first time that counts, in seconds from the start of the run.
        end: The last. The width is at most about twice the time between the two.
        spacing: The seconds between the points that are tested.
        thrust: The vehicle's acceleration along each axis, in m/s².
    """
    count = max(round((end - start) / spacing), 2)
    times = start + spacing * np.arange(-count, 2.0 * count + 1)
    if peak_acceleration(goal.states(times[count : 2 * count + 1])[:, POSITION], spacing) <= thrust:
        return 0.0

    sums = np.cumsum(goal.states(times)[:, POSITION], axis=0)
    points = 2
    while True:
        means = (sums[points:] - sums[:-points]) / points
        first = max(count - 1 - points // 2, 0)
        is_gentle = peak_acceleration(means[first : first + count + 1], spacing) <= THRUST_SHARE * thrust
        wider = max(points + 1, round(WIDTH_GROWTH * points))
        if is_gentle or wider > 2 * count:
            return points * spacing
        points = wider
