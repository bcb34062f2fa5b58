"""A short window of flight, with what was commanded in it and what the vehicle did."""

import math
from typing import NamedTuple

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3

# Noise soon reverses itself, and a disturbance need not, so they count differently in the gate for learning.
NOISE_DEVIATIONS = 1.7
DISTURBANCE_DEVIATIONS = 4.0

# The input error that is always tolerated lies between these shares of the full input.
MIN_TOLERATED_SHARE = 0.15
MAX_TOLERATED_SHARE = 0.3

COMMAND_TOLERANCE = 0.25  # share of a command by which the response may differ, beside the declared model error


class ResponseWindow(NamedTuple):
    """The mean commanded and the mean achieved force or torque, over a short interval of flight (a window).

    The disturbance and delay estimators take these as their measurements. Each window overlaps half of the one before.
    Inputs are in m/s² or N m.

    Attributes:
        start: The time at which the window begins, in s.
        end: The time at which it ends.
        commanded: The mean command.
        achieved: The mean input that the poses show.
        noise: The standard deviation that the poses' noise gives to `achieved`.
        disturbance: The standard deviation that the random disturbance gives to it.
    """

    start: float
    end: float
    commanded: Vector3
    achieved: Vector3
    noise: float
    disturbance: float

    @property
    def duration(self) -> float:
        """The seconds that this window adds to the one before."""
        return (self.end - self.start) / 2


def learning_gate(noise: float, disturbance: float) -> float:
    """Return the input error beyond which a window with these deviations is not learnt from. It raises no alarm."""
    return math.hypot(NOISE_DEVIATIONS * noise, DISTURBANCE_DEVIATIONS * disturbance)


def tolerated_error(channel: MotionChannel, reserve: float) -> float:
    """Return the largest input error that is never suspicious: the share `reserve` of the input, within limits."""
    share = min(max(reserve, MIN_TOLERATED_SHARE), MAX_TOLERATED_SHARE)
    return share * channel.max_input
