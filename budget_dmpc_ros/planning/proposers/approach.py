"""The path along which a plan is drawn to its aim. Drawn to the aim itself, it would overshoot and waste fuel."""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import TINY, Array

THRUST_SHARE = 0.98  # of the thrust; the rest is left for the orbit's pull and the sampling


def _least_time(offset: float, speed: float, thrust: float) -> float:
    braking = speed * abs(speed) / (2 * thrust)
    if offset * speed > 0 and abs(braking) > abs(offset):  # too late to brake so gently, but not to brake harder
        return max(2 * offset / speed, THRUST_SHARE * abs(speed) / thrust)
    way = math.copysign(1.0, offset - braking)
    return (2 * math.sqrt(abs(thrust * way * offset + 0.5 * speed * speed)) - way * speed) / thrust


def least_time(state: Sequence[float], aim: Sequence[float], thrust: float) -> float:
    """To come to rest at `aim` from `state`, with nearly all of that `thrust` along each axis."""
    axes = zip(aim, state[POSITION], state[VELOCITY], strict=True)
    return max([_least_time(there - here, speed, THRUST_SHARE * thrust) for there, here, speed in axes])


def approach_positions(state: Sequence[float], aim: Sequence[float], duration: float, times: Array) -> Array:
    """The positions at `times`, (K, 1), of a flight from `state` to rest at `aim`, on all axes in one `duration`.

    Each axis thrusts one way and then the other, as gently as that allows.
    """
    axes = []
    for there, here, speed in zip(aim, state[POSITION], state[VELOCITY], strict=True):
        beyond = 2 * (there - here) - speed * duration  # twice what even braking would leave
        thrust = math.copysign(abs(beyond) + math.hypot(beyond, speed * duration) + TINY, beyond) / duration**2
        axes.append((here, speed, 0.5 * thrust, 0.5 * (duration - speed / thrust), there))
    starts, speeds, half_thrusts, reversals, ends = np.array(axes).T
    left = np.maximum(duration - times, 0.0)
    first = starts + (speeds + half_thrusts * times) * times
    return np.where(times < reversals, first, ends - half_thrusts * (left * left))
