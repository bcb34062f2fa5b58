"""A vehicle's translation or its rotation, described alike so that one estimator and one detector serve both.

The module also has the little vector arithmetic that those need on plain lists.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from budget_dmpc_ros.geometry.so3 import log_between
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.pilot.estimation.significance import chi_square_threshold

Vector3 = Sequence[float]

ZERO: Vector3 = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class MotionChannel:
    """The declared limits and noise of one half of a vehicle's motion: its translation, or its rotation.

    Either half is treated as three double integrators. A pose is in m or rad, and an input in m/s² or N m.

    Attributes:
        inputs: The channel's part of an input, (6,).
        rates: The channel's velocity or angular rate within a state, (13,).
        unit: The unit of the input, for messages.
        axes: The number of axes in which the vehicle can move.
        inertia: What an input is divided by to give an acceleration. It is 1 for translation.
        max_input: The largest input on each axis.
        max_rate: The largest speed or angular rate.
        noise: The standard deviation of a measured pose.
        rate_noise: The standard deviation of a measured or estimated rate.
        disturbance: The standard deviation of a random input, which is drawn once a sample.
        model_error: The share by which the mass or the inertia may be wrong.
        sample_time: The controller's period, in s.
        stamp_tolerance: How wrong a measurement's stamp may be, in s.
        mean_motion: That of the orbit whose terms act on the channel, in rad/s. It is zero for rotation.
        tracking_bound: How far the vehicle may be from its plan.
    """

    inputs: slice
    rates: slice
    unit: str
    axes: int
    inertia: Vector3
    max_input: float
    max_rate: float
    noise: float
    rate_noise: float
    disturbance: float
    model_error: float
    sample_time: float
    stamp_tolerance: float
    mean_motion: float
    tracking_bound: float

    @functools.cached_property
    def max_acceleration(self) -> float:
        """The largest acceleration that the vehicle can make by itself, in any direction."""
        return self.max_input * math.sqrt(self.axes) / min(self.inertia) / (1 - self.model_error)

    def threshold(self, interval: float) -> float:
        """Return the standard deviations at which a test fires that is repeated every `interval` seconds."""
        return chi_square_threshold(self.axes, interval)

    def orbital_acceleration(self, position: Vector3, speed: float) -> float:
        """Return a bound on the HCW acceleration of a vehicle with that position and speed, in m/s²."""
        n = self.mean_motion
        return n * n * math.hypot(3 * position[0], position[2]) + 2 * n * speed

    def acceleration_of(self, command: Sequence[float]) -> Vector3:
        """Return the acceleration that this channel's part of a command, (6,), asks for."""
        x, y, z = command[self.inputs]
        inertia_x, inertia_y, inertia_z = self.inertia
        return x / inertia_x, y / inertia_y, z / inertia_z

    def acceleration_size(self, command: Sequence[float]) -> float:
        """Return the length of the acceleration that a command, (6,), asks for."""
        return math.hypot(*self.acceleration_of(command))

    def reachable_distance(self, seconds: float) -> float:
        """Return how far the vehicle's own thrust can take it, in that time, from where it would have been."""
        mean_rate = min(self.max_input / min(self.inertia) * seconds / 2, self.max_rate)
        return mean_rate * seconds


def dot3(a: Vector3, b: Vector3) -> float:
    """Return the dot product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def add(a: Vector3, b: Vector3, scale: float = 1.0) -> list[float]:
    """Return a + scale · b, from the first three numbers of each."""
    return [a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]]


def subtract(a: Vector3, b: Vector3, scale: float = 1.0) -> list[float]:
    """Return a - scale · b, from the first three numbers of each."""
    return [a[0] - scale * b[0], a[1] - scale * b[1], a[2] - scale * b[2]]


def pose_change(before: Sequence[float], after: Sequence[float]) -> tuple[Vector3, Vector3]:
    """Return the offset in m and the rotation vector in rad that lead from one state to another."""
    return subtract(after, before), log_between(before[ATTITUDE], after[ATTITUDE])
