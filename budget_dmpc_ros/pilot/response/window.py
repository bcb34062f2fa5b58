"""A short stretch of flight: what was commanded in it, and what the vehicle did."""

import math
from typing import NamedTuple

from budget_dmpc_ros.pilot.sensing.channel import Triple

NOISE_DEVIATIONS, DISTURBANCE_DEVIATIONS = 1.7, 4.0  # noise soon reverses itself, and a disturbance need not


class Window(NamedTuple):
    """Mean inputs of one channel. Its poses give `made` to a deviation of `noise`, beside the `disturbance`.

    Each window overlaps half of the one before.
    """

    start: float
    end: float
    asked: Triple
    made: Triple
    noise: float
    disturbance: float

    @property
    def span(self) -> float:
        """The seconds that it adds to the one before."""
        return (self.end - self.start) / 2


def blur(noise: float, disturbance: float) -> float:
    """How much a sound vehicle may seem to miss its command by, in a window with these deviations."""
    return math.hypot(NOISE_DEVIATIONS * noise, DISTURBANCE_DEVIATIONS * disturbance)
