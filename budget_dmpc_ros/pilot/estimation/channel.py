"""What is declared of a vehicle's translation or its rotation. All that follows treats the two alike."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from budget_dmpc_ros.geometry.so3 import log_between
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.pilot.estimation.significance import chi_square_threshold

Triple = Sequence[float]


@dataclass(frozen=True)
class MotionChannel:
    """Lengths are metres or radians. An input is an acceleration or a torque, which its `inertia` turns into one."""

    inputs: slice
    rates: slice
    unit: str  # of the input
    axes: int  # in which the vehicle can move
    inertia: Triple
    max_input: float  # on each axis
    max_rate: float
    noise: float
    rate_noise: float
    disturbance: float  # an input, drawn once a sample
    model_error: float  # share by which the mass or inertia is wrong
    sample_time: float
    stamp_tolerance: float  # s by which a stamp may be out
    mean_motion: float  # rad/s of the orbit whose terms act on it; zero for rotation
    tracking_bound: float

    @functools.cached_property
    def max_acceleration(self) -> float:
        """The most that the vehicle can make by itself, in any direction."""
        return self.max_input * math.sqrt(self.axes) / min(self.inertia) / (1 - self.model_error)

    def threshold(self, interval: float) -> float:
        """Return the standard deviations at which a test fires that is repeated every `interval` seconds."""
        return chi_square_threshold(self.axes, interval)

    def orbital_acceleration(self, position: Triple, speed: float) -> float:
        """Return the most that the orbit accelerates a vehicle at `position`, in m/s²."""
        n = self.mean_motion
        return n * n * math.hypot(3 * position[0], position[2]) + 2 * n * speed

    def acceleration_of(self, command: Sequence[float]) -> Triple:
        """What this channel's share of a `command` asks for."""
        (x, y, z), (a, b, c) = command[self.inputs], self.inertia
        return x / a, y / b, z / c

    def acceleration_size(self, command: Sequence[float]) -> float:
        """The length of that."""
        return math.hypot(*self.acceleration_of(command))

    def reachable_distance(self, seconds: float) -> float:
        """How far the vehicle's own thrust can take it from where it would have been."""
        return min(self.max_input / min(self.inertia) * seconds / 2, self.max_rate) * seconds


def dot3(a: Triple, b: Triple) -> float:
    """The dot product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def subtract(a: Triple, b: Triple, times: float = 1.0) -> list[float]:
    """`a` less so many `times` `b`."""
    return [a[0] - times * b[0], a[1] - times * b[1], a[2] - times * b[2]]


def pose_change(before: Sequence[float], after: Sequence[float]) -> tuple[Triple, Triple]:
    """The offset and the turn from one state to another."""
    return subtract(after, before), log_between(before[ATTITUDE], after[ATTITUDE])
