"""A short stretch of flight: what was commanded in it, and what the vehicle did."""

import math
from typing import NamedTuple

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple

NOISE_DEVIATIONS, DISTURBANCE_DEVIATIONS = 1.7, 4.0  # noise soon reverses itself, and a disturbance need not
LEAST_LIMIT = 0.15  # of the full input
MOST_LIMIT = 0.3
SLACK = 0.25  # of a command, beside the declared model error


class ResponseWindow(NamedTuple):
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
    """The miss beyond which a window with these deviations is not learnt from. It raises no alarm."""
    return math.hypot(NOISE_DEVIATIONS * noise, DISTURBANCE_DEVIATIONS * disturbance)


def tolerated(channel: MotionChannel, reserve: float) -> float:
    """The largest miss that is never taken for an upset: the input `reserve`, within reason."""
    return min(max(reserve, LEAST_LIMIT), MOST_LIMIT) * channel.max_input
