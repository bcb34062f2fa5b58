"""One sample's flight from where a vehicle is onto its course, and along it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from budget_dmpc_ros.geometry.state import ATTITUDE, POSE_MASK, POSITION, ROTATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.following.braking import SlowedClock, braking_time, slowed_clock
from budget_dmpc_ros.planning.proposers.following.course import Course
from budget_dmpc_ros.planning.proposers.following.errors import (
    APPROACH_SHARE,
    Approach,
    position_approach,
    rotations_onto,
)
from budget_dmpc_ros.planning.proposers.following.looking import looking_rotations
from budget_dmpc_ros.planning.proposers.following.pace import Pace

STAGES_PER_FOLLOWED = 4  # one in so many of a plan's stages follows the course, if the rest suffice for braking
MIN_FOLLOWED = 2  # stages, likewise
BRAKING_WEIGHT = 1e-3  # the share of the weights that a braking stage has
_RENDEZVOUS_TIMES = np.geomspace(0.02, 3.0, 80)  # that are tried, in lengths of a survey


@dataclass(frozen=True, eq=False)
class Rendezvous:
    """A point at which a vehicle that is far off joins its course. Until then it heads for the tangent there.

    Attributes:
        time: In seconds from the present.
        state: The course's state then, (13,).
    """

    time: float
    state: Array

    def straighten(self, states: Array, times: Array) -> Array:
        """Return the course's `states` at those `times`, with the ones before the rendezvous moved to the tangent."""
        is_before = times < self.time
        straight = states.copy()
        travel = np.outer(times[is_before] - self.time, self.state[VELOCITY])
        straight[is_before, POSITION] = self.state[POSITION] + travel
        straight[is_before, VELOCITY] = self.state[VELOCITY]
        return straight


@dataclass(frozen=True, eq=False)
class Intercept:
    """A flight that is the course plus an error, which an approach removes.

    Attributes:
        context: The agent's constants.
        pace: The most that the approach may use.
        course: What it follows.
        now: The time of the present sample, in seconds from the start of the run.
        state: The vehicle's state then, (13,).
        followed: How many stages follow the course. The rest brake along it.
        clock: The time at which each stage reads the course, from the present, and its pace.
        stages: The states from which the error is measured at those times, (H + 1, 13).
        course_end: The course's position at the last of them, where the plan should end, (3,).
        approach: How the error in position is removed.
        rendezvous: Given if the vehicle is far off.
    """

    context: GuidanceContext
    pace: Pace
    course: Course
    now: float
    state: Array
    followed: int
    clock: SlowedClock
    stages: Array
    course_end: Array
    approach: Approach
    rendezvous: Rendezvous | None = None

    @property
    def shares(self) -> Array:
        """Each stage's share of the cost's weights, (H,)."""
        return np.where(np.arange(self.context.horizon) < self.followed, 1.0, BRAKING_WEIGHT)

    def positions(self, times: Array) -> Array:
        """Return where it is at `times` from the present, (K, 3), if it never brakes."""
        states = self.course.states(self.now + times)
        if self.rendezvous:
            states = self.rendezvous.straighten(states, times)
        return states[:, POSITION] + self.approach.errors(times)

    def aside(self, offset: Array) -> "Intercept":
        """Return the flight to a point that moves with the course, at an `offset`, (3,), from it."""
        stages = self.course.states(self.now + self.clock.times)
        approach = position_approach(self.pace, self.state, stages, self.clock.times, offset)
        return replace(self, stages=stages, approach=approach, rendezvous=None)

    def plan_states(self, goal: Goal) -> Array:
        """Return the states, (H + 1, 13), of a plan that flies it, and brakes. The `goal` gives any look point."""
        times = self.clock.times
        states = self.stages.copy()
        errors, error_rates = self.approach.motion(times)
        states[:, POSITION] += errors
        states[:, VELOCITY] += error_rates
        if goal.looks:
            attitude = self.state[ATTITUDE]
            states[:, ROTATION] = looking_rotations(goal, states, self.now + times, attitude, self.context.planar)
        states[:, ROTATION] = rotations_onto(self.pace, self.state, states, times)
        return self.clock.slow(states)


def plan_intercept(context: GuidanceContext, pace: Pace, course: Course, now: float, state: Array) -> Intercept:
    """Return the flight onto a `course` of a vehicle that has this `state`, (13,), at the time `now`."""
    horizon = context.horizon
    braking_stages = max(math.ceil(braking_time(context, state) / context.sample_time), 1)
    usual = max(horizon // STAGES_PER_FOLLOWED, MIN_FOLLOWED)
    followed = max(min(usual, horizon - braking_stages), 1)

    times = context.sample_time * np.arange(horizon + 1.0)
    clock = slowed_clock(times, times[followed], times[-1] - times[followed])
    stages = course.states(now + clock.times)
    approach = position_approach(pace, state, stages, clock.times)
    intercept = Intercept(context, pace, course, now, state, followed, clock, stages, stages[-1, POSITION], approach)
    if not approach.is_far(pace):
        return intercept

    rendezvous = _earliest_rendezvous(pace, course, now, state)
    stages = rendezvous.straighten(stages, clock.times)
    approach = position_approach(pace, state, stages, clock.times)
    return replace(intercept, stages=stages, approach=approach, rendezvous=rendezvous)


def _earliest_rendezvous(pace: Pace, course: Course, now: float, state: Array) -> Rendezvous:
    """Return the first point of the course that the vehicle can reach in time, with the course's velocity.

    If there is none soon, it is the point to which the vehicle comes nearest, as a place to head for.
    """
    times = course.lookahead * _RENDEZVOUS_TIMES
    states = course.states(now + times)
    spans = times[:, None]
    ways = states[:, POSITION] - state[POSITION]
    changes = (states[:, VELOCITY] - state[VELOCITY]) * spans
    shortfalls = 2 * ways - (states[:, VELOCITY] + state[VELOCITY]) * spans  # twice what an even thrust would leave
    accelerations = (np.abs(shortfalls) + np.hypot(shortfalls, changes)) / spans**2  # of a bang-bang flight

    is_slow_enough = np.maximum(norm(ways) / times, norm(states[:, VELOCITY])) <= pace.speed
    can_reach = is_slow_enough & (accelerations.max(axis=1) <= APPROACH_SHARE * pace.thrust)
    if can_reach.any():
        first = int(can_reach.argmax())
        return Rendezvous(float(times[first]), states[first])

    nearest = states[np.maximum(norm(ways) - pace.speed * times, 0.0).argmin()]
    return Rendezvous(float(times[-1]), nearest * POSE_MASK)
