"""How the error from a moving reference is removed: by a bang-bang approach, with the thrust that the reference leaves.

A plan can fly the reference plus such an error as it is, so the cost needs no tuning to catch up without overshoot.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    ATTITUDE,
    INPUT_SIZE,
    RATE,
    TORQUE,
    TRANSLATION,
    VELOCITY,
)
from budget_dmpc_ros.geometry.vectors import TINY, Array, norm, unit
from budget_dmpc_ros.planning.proposers.approach import THRUST_SHARE, approach_positions, least_time
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.following.pace import Pace
from budget_dmpc_ros.planning.proposers.guidance import HALF_TURN
from budget_dmpc_ros.planning.proposers.passing import TIE_BREAKER

MIN_APPROACH_SAMPLES = 6  # over which a small error is removed, so that noise in a reference costs little fuel
FAR_APPROACHES = 2.0  # times as long as that, beyond which the vehicle is far off
APPROACH_SHARE = 0.85  # of the thrust that the reference and the approach use together
MIN_APPROACH_SHARE = 0.3  # of the thrust that the approach counts on, however much the reference needs
TIME_STEP = 1e-5  # s, of the finite differences that give velocities
NO_OFFSET = np.zeros(3)


class Cruise(NamedTuple):
    """The ramp and the plateau of a trapezoidal velocity profile, for an error in position or in attitude.

    Attributes:
        start: The error and its rate of change at time 0, (6,).
        velocity: The error's rate of change on the plateau, (3,).
        ramp_time: The seconds in which it reaches that.
        duration: In seconds, with the ramp.
    """

    start: Array
    velocity: Array
    ramp_time: float
    duration: float

    def errors(self, times: Array) -> Array:
        """Return the errors, (K, 3), at `times`, (K, 1), in seconds from the start."""
        ramped = np.minimum(times, self.ramp_time)
        lag = (self.start[3:] - self.velocity) * ramped * (1 - 0.5 * ramped / self.ramp_time)
        return self.start[:3] + self.velocity * times + lag


class Approach(NamedTuple):
    """A profile that brings an error in position or in attitude to rest. It is bang-bang, after any `Cruise`.

    Attributes:
        start: The error and its rate of change when the bang-bang flight begins, six numbers.
        end: Where the error comes to rest, three numbers.
        duration: That of the bang-bang flight, in seconds.
        cruise: What comes before it, if anything.
    """

    start: list[float]
    end: list[float]
    duration: float
    cruise: Cruise | None = None

    @property
    def cruising_time(self) -> float:
        """The seconds until the bang-bang flight begins."""
        return self.cruise.duration if self.cruise else 0.0

    def is_far(self, pace: Pace) -> bool:
        """Whether it takes so long that the reference's present acceleration is no guide."""
        return self.cruising_time + self.duration > FAR_APPROACHES * MIN_APPROACH_SAMPLES * pace.sample_time

    def errors(self, times: Array) -> Array:
        """Return the errors, (K, 3), at `times`, (K,), in seconds from the start."""
        column = times[:, None]
        errors = approach_positions(self.start, self.end, self.duration, column - self.cruising_time)
        if self.cruise:
            return np.where(column < self.cruising_time, self.cruise.errors(column), errors)
        return errors

    def motion(self, times: Array) -> tuple[Array, Array]:
        """Return the errors and their rates of change, each (K, 3)."""
        errors, later = self.errors(np.concatenate([times, times + TIME_STEP])).reshape(2, -1, 3)
        return errors, (later - errors) / TIME_STEP


def position_approach(pace: Pace, state: Array, reference: Array, times: Array, offset: Array = NO_OFFSET) -> Approach:
    """Return the approach of a vehicle's position to its reference.

    Args:
        pace: The most that it may use.
        state: The vehicle's state at time 0, (13,).
        reference: The reference's states at the `times`, (K, 13).
        times: Seconds from 0, (K,).
        offset: Where to head for, from the reference, (3,). It is not zero while another vehicle is in the way.
    """
    error = state[TRANSLATION] - reference[0, TRANSLATION]
    thrust = _spare(pace.thrust, reference[:, VELOCITY], times)
    return _approach(error, offset, thrust, pace.speed, pace.sample_time)


def rotations_onto(pace: Pace, state: Array, reference: Array, times: Array) -> Array:
    """Return the attitudes and rates, (K, 7), that turn a vehicle onto its reference's.

    The arguments are as for `position_approach`.
    """
    approach = _attitude_approach(pace, state, reference, times)
    if approach.is_far(pace):  # a vehicle that lags must not brake just because its reference does
        reference = _steady_turn_into(reference[-1], times - times[-1])
        approach = _attitude_approach(pace, state, reference, times)

    turns, turn_rates = approach.motion(times)
    rotations = so3.exp(turns)
    attitudes = so3.multiply(reference[:, ATTITUDE], rotations)
    rates = so3.rotate(so3.inverse(rotations), reference[:, RATE]) + turn_rates
    return np.hstack([attitudes, rates])


def inputs_along(context: GuidanceContext, states: Array) -> Array:
    """Return the inputs, (H, 6), that give a vehicle the velocities and rates of `states`, as far as it has them."""
    dynamics = context.dynamics
    inputs = np.empty((len(states) - 1, INPUT_SIZE))
    _, by_input = dynamics.matrices
    stopping = states[:-1, TRANSLATION] @ dynamics.stopping_gain.T
    inputs[:, ACCELERATION] = stopping + np.linalg.solve(by_input[VELOCITY], states[1:, VELOCITY].T).T

    rates = states[:, RATE]
    mean_rates = 0.5 * (rates[:-1] + rates[1:])
    gyroscopic = np.cross(mean_rates, mean_rates * dynamics.inertia)
    inputs[:, TORQUE] = (rates[1:] - rates[:-1]) * dynamics.inertia / dynamics.sample_time + gyroscopic
    return np.clip(inputs, -context.input_limits, context.input_limits)


def _attitude_approach(pace: Pace, state: Array, reference: Array, times: Array) -> Approach:
    """Return the approach of a vehicle's attitude to its reference's. The error is a rotation vector in body axes."""
    rotation = so3.between(reference[0, ATTITUDE], state[ATTITUDE])
    turn = so3.log(rotation)
    angle = float(norm(turn))
    if angle > HALF_TURN and so3.rotate(state[ATTITUDE], turn) @ TIE_BREAKER > 0:  # so that a formation turns as one
        turn = so3.other_way_round(turn)

    turn_rate = state[RATE] - so3.unrotate(rotation.tolist(), reference[0, RATE].tolist())
    acceleration = _spare(pace.angular_acceleration, reference[:, RATE], times)
    return _approach(np.concatenate([turn, turn_rate]), NO_OFFSET, acceleration, pace.rate, pace.sample_time)


def _steady_turn_into(state: Array, times: Array) -> Array:
    """Return states, (K, 13), that turn at a steady rate, and have the attitude and the rate of `state` at time 0."""
    states = np.tile(state, (len(times), 1))
    states[:, ATTITUDE] = so3.multiply(states[:, ATTITUDE], so3.exp(np.outer(times, state[RATE])))
    return states


def _spare(acceleration: float, velocities: Array, times: Array) -> float:
    """Return the part of an `acceleration` that is left by a reference with those `velocities` at its first `times`."""
    used = float(np.abs(velocities[1] - velocities[0]).max() / (times[1] - times[0]))
    return max(APPROACH_SHARE * acceleration - used, MIN_APPROACH_SHARE * acceleration)


def _approach(error: Array, end: Array, acceleration: float, speed: float, sample_time: float) -> Approach:
    """Return the quickest approach from an `error`, (6,), towards an `end`, (3,), at no more than `speed`."""
    cruise = _cruise(error, end, acceleration, speed, sample_time)
    start = error.tolist()
    if cruise:
        start = [*cruise.errors(np.array(cruise.duration)).tolist(), *cruise.velocity.tolist()]
    stop = end.tolist()
    duration = least_time(start, stop, acceleration)
    return Approach(start, stop, duration if cruise else max(duration, MIN_APPROACH_SAMPLES * sample_time), cruise)


def _cruise(error: Array, end: Array, acceleration: float, speed: float, sample_time: float) -> Cruise | None:
    """Return the cruise towards `end` until it is time to brake, or None if the way is too short to reach `speed`."""
    way = end - error[:3]
    heading = unit(way)
    velocity = speed * heading
    ramp_time = max(float(np.abs(velocity - error[3:]).max()) / acceleration, sample_time)
    braking_time = max(float(np.abs(velocity).max()) / (THRUST_SHARE * acceleration), sample_time)

    ramp_distance = 0.5 * ramp_time * (speed + float(error[3:] @ heading))
    steady_distance = float(norm(way)) - ramp_distance - 0.5 * braking_time * speed
    if steady_distance <= 0 or not heading.any():
        return None
    return Cruise(error, velocity, ramp_time, ramp_time + steady_distance / (speed + TINY))
