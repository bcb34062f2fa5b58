"""Braking along a reference: its path is kept, and the clock by which it is read slows evenly to a stop."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSE_MASK, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal, Times
from budget_dmpc_ros.planning.proposers.context import GuidanceContext

BRAKING_SHARE = 0.85  # of the thrust and the torque that braking counts on
INSTANT = 1e-6  # s before and after the end of a trajectory, at which its velocity is read


class SlowedClock(NamedTuple):
    """The readings of a clock that slows to a stop.

    Attributes:
        times: What it shows, in s.
        paces: How fast it runs, from 1 down to 0.
    """

    times: Array
    paces: Array

    def slow(self, states: Array) -> Array:
        """Return the `states` at those `times`, (..., 13), with their velocities and rates at this clock's pace."""
        return states * (POSE_MASK + (1 - POSE_MASK) * self.paces[..., None])


def slowed_clock(times: Array, start: float, duration: float) -> SlowedClock:
    """Return, at the true `times`, a clock that is right until `start` and has stopped `duration` seconds later."""
    elapsed = np.clip(times - start, 0.0, duration)
    return SlowedClock(np.minimum(times, start) + elapsed * (1 - 0.5 * elapsed / duration), 1 - elapsed / duration)


def braking_time(context: GuidanceContext, state: Array) -> float:
    """Return the seconds that an agent needs to stop the velocity and the rate of a `state`."""
    numbers = state.tolist()
    translation = max(map(abs, numbers[VELOCITY])) / context.thrust
    rotation = math.hypot(*numbers[RATE]) / context.angular_acceleration
    return max(translation, rotation) / BRAKING_SHARE


@dataclass(frozen=True)
class BrakedGoal(Goal):
    """A goal that ends in motion, slowed so that it comes to rest at its last pose.

    A vehicle that followed it to the end would overshoot by four times as much as this lags.

    Attributes:
        goal: The goal that stops dead at its `end_time`.
        duration: The seconds of braking, half of which lie before that time.
    """

    goal: Goal
    duration: float

    def states(self, times: Times) -> Array:
        clock = slowed_clock(np.asarray(times), self.goal.end_time - 0.5 * self.duration, self.duration)
        return clock.slow(self.goal.states(clock.times))

    @property
    def moves(self) -> bool:
        return True


def with_braking(context: GuidanceContext, goal: Goal, now: float, lookahead: float) -> Goal:
    """Return the `goal`, as a `BrakedGoal` if it stops dead within `lookahead` seconds of `now`."""
    if not (goal.end_time > 0 and abs(goal.end_time - now) < lookahead):
        return goal
    before, after = goal.states(goal.end_time + np.array([-INSTANT, INSTANT]))
    if braking_time(context, after) > INSTANT:  # it goes on with the body that it is relative to
        return goal
    duration = min(braking_time(context, before), context.horizon * context.sample_time)
    return BrakedGoal(goal, duration) if duration > context.sample_time else goal
