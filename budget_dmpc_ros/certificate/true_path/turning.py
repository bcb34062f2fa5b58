"""Bounds on how a rigid body turned between two recorded states, under a torque that was held in its own axes.

Write ω for its rate against the Hill frame, and σ for that frame's own rate. With κ from `gyroscopic_coupling`,
Euler's equations and their derivative give

    |ω′| ≤ |torque| / (least inertia) + κ (|ω| + |σ|)² + |ω| |σ| + |σ′|
    |ω″| ≤ (2κ (|ω| + |σ|) + |σ|) |ω′| + (2κ (|ω| + |σ|) + |ω|) (|ω| |σ| + |σ′|) + |ω| |σ′| + |σ″|
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.arcs import ErrorBounds, PolynomialArcs
from budget_dmpc_ros.geometry.state import ATTITUDE, RATE
from budget_dmpc_ros.geometry.vectors import Array, norm

ROUNDS = 2  # of tightening; each round's bounds are valid
LEAST_SHARE = 1e-9  # stands for a denominator that a fast turn leaves no longer positive
SMALL_TURN = 1.0  # rad in a sample, up to which the bound on the rotation vector's curvature holds


class FrameSpin(NamedTuple):
    """Bounds on the Hill frame's angular velocity and on its first two derivatives."""

    rate: float = 0.0
    acceleration: float = 0.0
    jerk: float = 0.0


class TurningBounds(NamedTuple):
    """Bounds within one sample on each body's angular velocity and on its first two derivatives, each (n,)."""

    rate: Array
    acceleration: Array
    jerk: Array


def gyroscopic_coupling(inertias: Array, error: float) -> Array:
    """The least κ, (n,), with |J⁻¹(ω × Jω)| ≤ κ|ω|² for all principal moments within a share `error` of `inertias`."""
    second = np.roll(inertias, 1, axis=1)
    third = np.roll(inertias, 2, axis=1)
    differences = np.abs(second - third) + error * (second + third)
    return (differences / (inertias * (1 - error))).max(axis=1) / math.sqrt(3)


@dataclass(frozen=True, eq=False)
class TurningModel:
    """What is assumed of the rotation of n bodies in a sample.

    Attributes:
        sample_time: s.
        inertias: principal moments, (n, 3), kg m². A planar body has its moment about z on all three axes.
        inertia_error: the share by which each of those may be wrong.
        frame: how the Hill frame turns, if the bodies feel that.
        disturbance: a bound on the torque that acts beside the commanded one, N m.
        unsteady: how much of that may vary at will within a sample, N m.
        attitude_error: a bound on the error of a recorded attitude, rad.
        rate_error: likewise of a recorded rate, rad/s.
    """

    sample_time: float
    inertias: Array
    inertia_error: float = 0.0
    frame: FrameSpin = FrameSpin()  # noqa: RUF009, as a named tuple is immutable
    disturbance: float = 0.0
    unsteady_torque: float = 0.0
    attitude_error: float = 0.0
    rate_error: float = 0.0

    @functools.cached_property
    def gyroscopic_gain(self) -> Array:
        """κ of each body."""
        return gyroscopic_coupling(self.inertias, self.inertia_error)

    @functools.cached_property
    def _least(self) -> Array:
        return self.inertias.min(axis=1) * (1 - self.inertia_error)

    @functools.cached_property
    def unsteady_acceleration(self) -> Array:
        """The angular acceleration that the unsteady torque gives each body, rad/s²."""
        return self.unsteady_torque / self._least

    def bounds(self, before: Array, after: Array, commanded: Array, unrecorded: Array) -> TurningBounds:
        """Bound the turning between the states `before` and `after`, (n, 13), under `commanded` torques, (n, 3).

        Each body may also have had a torque of up to `unrecorded`, (n,).
        The torque gives first bounds. They are then tightened, since a rate with a bounded second derivative stays near
        the line between its two ends.
        """
        step = self.sample_time
        frame = self.frame
        first = before[:, RATE]
        last = after[:, RATE]
        unexplained = self.inertias * (last - first) / step - commanded
        torque = norm(commanded) + norm(unexplained) + self.disturbance + unrecorded
        driven = torque / self._least + frame.acceleration
        at_ends = np.maximum(norm(first), norm(last)) + self.rate_error
        rate = self._fastest(at_ends, driven)
        acceleration = driven + self.gyroscopic_gain * (rate + frame.rate) ** 2 + rate * frame.rate

        at_ends = at_ends + self.unsteady_acceleration * step / 2
        on_average = (norm(last - first) + 2 * self.rate_error) / step + 2 * self.unsteady_acceleration
        for _ in range(ROUNDS):
            gain, rest = self._jerk_terms(rate)
            # The acceleration is within h/2 times the jerk of its mean, and the jerk is at most gain × it + rest.
            share = 1 - gain * step / 2
            tighter = np.divide(on_average + rest * step / 2, share, out=acceleration.copy(), where=share > 0)
            acceleration = np.minimum(acceleration, tighter)
            jerk = gain * acceleration + rest
            rate = np.minimum(rate, at_ends + jerk * step**2 / 8)
        return TurningBounds(rate, acceleration, jerk)

    def _fastest(self, at_ends: Array, driven: Array) -> Array:
        """A bound on |ω| within half a sample of an end, where it was at most `at_ends`, under a `driven` |ω′|.

        The gyroscopic term raises u = |ω| + |σ| no faster than u′ = κu² does. It also keeps the kinetic energy.
        """
        half = self.sample_time / 2
        inertial = at_ends + self.frame.rate + driven * half
        by_growth = inertial / np.maximum(1 - self.gyroscopic_gain * inertial * half, LEAST_SHARE) - self.frame.rate
        return np.minimum(by_growth, self._slenderness * inertial + self.frame.rate)

    @functools.cached_property
    def _slenderness(self) -> Array:
        """The most by which two rates of one kinetic energy differ, as a factor."""
        return np.sqrt(self.inertias.max(axis=1) * (1 + self.inertia_error) / self._least)

    def overshoot(self, rate: Array) -> Array:
        """The most by which the bound of `rates` exceeds a `rate`, (n,), that each body keeps at both ends.

        A change Δ between the ends makes the jerk bulge in proportion to Δ, but draws the line in by Δ² / (8 rate).
        """
        step = self.sample_time
        gain, rest = self._jerk_terms(rate + self.unsteady_acceleration * step / 2)
        share = np.maximum(1 - gain * step / 2, LEAST_SHARE)
        unseen = 2 * self.rate_error / step + 2 * self.unsteady_acceleration
        by_change = np.minimum(rate * (gain * step / share) ** 2 / 32, rate)
        return by_change + step**2 / 8 * (gain * unseen + rest) / share + self.unsteady_acceleration * step / 2

    def _jerk_terms(self, rate: Array) -> tuple[Array, Array]:
        """The factor of |ω′| in the bound on |ω″|, and the rest of that bound, while |ω| is at most `rate`."""
        frame = self.frame
        gyroscopic = 2 * self.gyroscopic_gain * (rate + frame.rate)
        carried = rate * frame.rate + frame.acceleration
        return gyroscopic + frame.rate, (gyroscopic + rate) * carried + rate * frame.acceleration + frame.jerk

    def rates(self, before: Array, after: Array, turning: TurningBounds) -> PolynomialArcs:
        """The angular velocities: a line between the two states, and what the jerk and the unsteady torque add."""
        step = self.sample_time
        line = np.stack([before[:, RATE], after[:, RATE] - before[:, RATE]], axis=1)
        bulge = turning.jerk * step**2 / 8 + self.unsteady_acceleration * step / 2
        return PolynomialArcs(line, ErrorBounds(np.full(len(line), self.rate_error), bulge))

    def turns(self, before: Array, after: Array, turning: TurningBounds) -> PolynomialArcs:
        """The attitudes, as rotation vectors φ from those `before`: a parabola with the mean angular acceleration.

        In a turn of θ ≤ 1, |φ″ - ω′| ≤ θ (0.6 |ω′| + |ω|² / 3). A larger turn is bounded by the rate alone.
        """
        step = self.sample_time
        whole = turn_between(before, after)
        curve = (after[:, RATE] - before[:, RATE]) * step / 2
        parabola = np.stack([np.zeros(whole.shape), whole - curve, curve], axis=1)
        angle = turning.rate * step
        varying = turning.jerk * step / 2 + 2 * self.unsteady_acceleration + 2 * self.rate_error / step
        small = (varying + angle * (0.6 * turning.acceleration + turning.rate**2 / 3)) * step**2 / 8
        large = (angle + norm(whole) + norm(curve)) / 2
        bulge = np.where(angle <= SMALL_TURN, np.minimum(small, large), large)
        return PolynomialArcs(
            parabola, ErrorBounds(np.full(len(whole), self.attitude_error), bulge + self.attitude_error * angle)
        )


def turn_between(before: Array, after: Array) -> Array:
    """The rotation vectors, (n, 3), from the attitudes of the states `before` to those `after`."""
    return so3.log(so3.between(before[:, ATTITUDE], after[:, ATTITUDE]))
