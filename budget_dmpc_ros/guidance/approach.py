"""The path along which a plan is drawn to its aim. Drawn to the aim itself, it would overshoot and waste fuel."""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import TINY, Array

SHARE = 0.98  # of the thrust; the rest is left for the orbit's pull and the sampling


def _least_time(offset: float, speed: float, thrust: float) -> float:
    braking = speed * abs(speed) / (2 * thrust)
    if offset * speed > 0 and abs(braking) > abs(offset):  # too late to brake so gently, but not to brake harder
        return max(2 * offset / speed, SHARE * abs(speed) / thrust)
    way = math.copysign(1.0, offset - braking)
    return (2 * math.sqrt(abs(thrust * way * offset + 0.5 * speed * speed)) - way * speed) / thrust


def least_time(state: Array, aim: Array, thrust: float) -> float:
    """To come to rest at `aim` from `state`, with nearly all of that `thrust` along each axis."""
    axes = zip((aim - state[POSITION]).tolist(), state[VELOCITY].tolist(), strict=True)
    return max(_least_time(offset, speed, SHARE * thrust) for offset, speed in axes)


def approach(state: Array, aim: Array, duration: float, times: Array) -> Array:
    """The positions at `times`, (K, 1), of a flight from `state` to rest at `aim`, on all axes in one `duration`.

    Each axis thrusts one way and then the other, as gently as that allows.
    """
    here, velocity = state[POSITION], state[VELOCITY]
    beyond = 2 * (aim - here) - velocity * duration  # twice what even braking would leave
    thrust = np.copysign(np.abs(beyond) + np.hypot(beyond, velocity * duration) + TINY, beyond) / duration**2
    left = np.maximum(duration - times, 0.0)
    first = here + (velocity + 0.5 * thrust * times) * times
    return np.where(2 * times < duration - velocity / thrust, first, aim - 0.5 * thrust * left * left)
