"""The bang-bang reference path along which a plan is pulled to its target.

A plan that was pulled straight to the target would overshoot and waste fuel.
"""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import TINY, Array

THRUST_SHARE = 0.98  # of the thrust that an approach uses; the rest is left for the orbit's pull and the sampling


def least_time(state: Sequence[float], target: Sequence[float], thrust: float) -> float:
    """Return the least seconds in which a vehicle can come to rest at a target.

    Args:
        state: The vehicle's state, 13 numbers.
        target: The position to reach, in metres.
        thrust: The largest acceleration along each axis, in m/s². `THRUST_SHARE` of it is used.
    """
    axes = zip(target, state[POSITION], state[VELOCITY], strict=True)
    return max([_least_time_on_axis(end - start, speed, THRUST_SHARE * thrust) for end, start, speed in axes])


def approach_positions(state: Sequence[float], target: Sequence[float], duration: float, times: Array) -> Array:
    """Return the positions, (K, 3), of a flight that comes to rest at a target, on all axes at once.

    Each axis thrusts one way and then the other, as gently as the duration allows.

    Args:
        state: The vehicle's state at time 0, 13 numbers.
        target: The position to reach, in metres.
        duration: The seconds that the flight takes.
        times: The seconds at which positions are wanted, (K, 1).
    """
    axes = []
    for end, start, speed in zip(target, state[POSITION], state[VELOCITY], strict=True):
        shortfall = 2 * (end - start) - speed * duration  # twice the distance that even braking would leave
        magnitude = abs(shortfall) + math.hypot(shortfall, speed * duration) + TINY
        acceleration = math.copysign(magnitude, shortfall) / duration**2
        switch_time = 0.5 * (duration - speed / acceleration)
        axes.append((start, speed, 0.5 * acceleration, switch_time, end))
    starts, speeds, half_accelerations, switch_times, ends = np.array(axes).T

    times_left = np.maximum(duration - times, 0.0)
    before_switch = starts + (speeds + half_accelerations * times) * times
    after_switch = ends - half_accelerations * (times_left * times_left)
    return np.where(times < switch_times, before_switch, after_switch)


def _least_time_on_axis(offset: float, speed: float, thrust: float) -> float:
    """Return the seconds that a double integrator takes to come to rest at `offset` from where it is."""
    braking_distance = speed * abs(speed) / (2 * thrust)
    would_overshoot = offset * speed > 0 and abs(braking_distance) > abs(offset)
    if would_overshoot:  # it is too late to brake so gently, but not to brake harder
        return max(2 * offset / speed, THRUST_SHARE * abs(speed) / thrust)

    direction = math.copysign(1.0, offset - braking_distance)
    peak_speed = math.sqrt(abs(thrust * direction * offset + 0.5 * speed * speed))
    return (2 * peak_speed - direction * speed) / thrust
