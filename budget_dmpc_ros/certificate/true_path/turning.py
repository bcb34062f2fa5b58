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

TIGHTENING_PASSES = 2  # the bounds of every pass are valid
MIN_DENOMINATOR = 1e-9  # stands for a denominator that a fast turn leaves no longer positive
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
    """Return the least κ, (n,), with |J⁻¹(ω × Jω)| ≤ κ|ω|² for all moments within a share `error` of `inertias`."""
    second = np.roll(inertias, 1, axis=1)
    third = np.roll(inertias, 2, axis=1)
    differences = np.abs(second - third) + error * (second + third)
    return (differences / (inertias * (1 - error))).max(axis=1) / math.sqrt(3)


@dataclass(frozen=True, eq=False)
class TurningModel:
    """The assumptions under which the rotation of n rigid bodies is bounded between two recorded states.

    Attributes:
        sample_time: h, s.
        inertias: Principal moments, (n, 3), kg m². A planar body has its moment about z on all three axes.
        inertia_error: The share by which each of those may be wrong.
        frame: How the Hill frame turns, if that acts on the bodies.
        disturbance: A bound on the torque that acts beside the commanded one, N m.
        unsteady_torque: How much of that may vary at will within a sample, N m.
        attitude_error: A bound on the error of a recorded attitude, rad.
        rate_error: Likewise of a recorded rate, rad/s.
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
    def _least_inertia(self) -> Array:
        return self.inertias.min(axis=1) * (1 - self.inertia_error)

    @functools.cached_property
    def unsteady_acceleration(self) -> Array:
        """The angular acceleration that the unsteady torque gives each body, rad/s²."""
        return self.unsteady_torque / self._least_inertia

    def bounds(self, before: Array, after: Array, commanded: Array, unrecorded: Array) -> TurningBounds:
        """Return bounds on the rates and their derivatives within a sample.

        The torque gives first bounds. They are then tightened, since a rate with a bounded second derivative stays near
        the line between its two ends.

        Args:
            before: The states at the start of the sample, (n, 13).
            after: Those at its end.
            commanded: The commanded torques, (n, 3), N m.
            unrecorded: A bound on any further torque that each body may have had, (n,), N m.
        """
        h = self.sample_time
        frame = self.frame
        first = before[:, RATE]
        last = after[:, RATE]

        unexplained = self.inertias * (last - first) / h - commanded
        torque = norm(commanded) + norm(unexplained) + self.disturbance + unrecorded
        driven = torque / self._least_inertia + frame.acceleration
        at_ends = np.maximum(norm(first), norm(last)) + self.rate_error
        rate = self._rate_bound(at_ends, driven)
        acceleration = driven + self.gyroscopic_gain * (rate + frame.rate) ** 2 + rate * frame.rate

        at_ends = at_ends + self.unsteady_acceleration * h / 2
        on_average = (norm(last - first) + 2 * self.rate_error) / h + 2 * self.unsteady_acceleration
        for _ in range(TIGHTENING_PASSES):
            gain, rest = self._jerk_terms(rate)
            # The acceleration is within h/2 times the jerk of its mean, and the jerk is at most gain × it + rest.
            share = 1 - gain * h / 2
            tighter = np.divide(on_average + rest * h / 2, share, out=acceleration.copy(), where=share > 0)
            acceleration = np.minimum(acceleration, tighter)
            jerk = gain * acceleration + rest
            rate = np.minimum(rate, at_ends + jerk * h**2 / 8)
        return TurningBounds(rate, acceleration, jerk)

    def _rate_bound(self, at_ends: Array, driven: Array) -> Array:
        """Return a bound on |ω| within half a sample of an end, where it was at most `at_ends`.

        The torque adds at most `driven` to |ω′|. The gyroscopic term raises u = |ω| + |σ| no faster than u′ = κu²
        does. It also keeps the kinetic energy, which gives a second bound.
        """
        half = self.sample_time / 2
        inertial = at_ends + self.frame.rate + driven * half
        by_growth = inertial / np.maximum(1 - self.gyroscopic_gain * inertial * half, MIN_DENOMINATOR) - self.frame.rate
        by_energy = self._energy_rate_ratio * inertial + self.frame.rate
        return np.minimum(by_growth, by_energy)

    @functools.cached_property
    def _energy_rate_ratio(self) -> Array:
        """The most by which two rates of one kinetic energy differ, as a factor."""
        return np.sqrt(self.inertias.max(axis=1) * (1 + self.inertia_error) / self._least_inertia)

    def overshoot(self, rate: Array) -> Array:
        """Return the most by which the bound of `rates` exceeds a `rate`, (n,), that each body keeps at both ends.

        A change Δ between the ends makes the jerk bulge in proportion to Δ, but draws the line in by Δ² / (8 rate).
        """
        h = self.sample_time
        gain, rest = self._jerk_terms(rate + self.unsteady_acceleration * h / 2)
        share = np.maximum(1 - gain * h / 2, MIN_DENOMINATOR)
        unseen = 2 * self.rate_error / h + 2 * self.unsteady_acceleration
        by_change = np.minimum(rate * (gain * h / share) ** 2 / 32, rate)
        return by_change + h**2 / 8 * (gain * unseen + rest) / share + self.unsteady_acceleration * h / 2

    def _jerk_terms(self, rate: Array) -> tuple[Array, Array]:
        """Return the factor of |ω′| in the bound on |ω″|, and the rest of that bound, while |ω| is at most `rate`."""
        frame = self.frame
        gyroscopic = 2 * self.gyroscopic_gain * (rate + frame.rate)
        carried = rate * frame.rate + frame.acceleration
        gain = gyroscopic + frame.rate
        rest = (gyroscopic + rate) * carried + rate * frame.acceleration + frame.jerk
        return gain, rest

    def rates(self, before: Array, after: Array, turning: TurningBounds) -> PolynomialArcs:
        """Return the angular velocities: a line between the two states, and what the jerk and unsteady torque add."""
        h = self.sample_time
        line = np.stack([before[:, RATE], after[:, RATE] - before[:, RATE]], axis=1)
        bulge = turning.jerk * h**2 / 8 + self.unsteady_acceleration * h / 2
        return PolynomialArcs(line, ErrorBounds(np.full(len(line), self.rate_error), bulge))

    def turns(self, before: Array, after: Array, turning: TurningBounds) -> PolynomialArcs:
        """Return the attitudes, as rotation vectors φ from those `before`: a parabola with the mean acceleration.

        In a turn of θ ≤ 1, |φ″ - ω′| ≤ θ (0.6 |ω′| + |ω|² / 3). A larger turn is bounded by the rate alone.
        """
        h = self.sample_time
        whole_turn = turn_between(before, after)
        curve = (after[:, RATE] - before[:, RATE]) * h / 2
        parabola = np.stack([np.zeros(whole_turn.shape), whole_turn - curve, curve], axis=1)

        angle = turning.rate * h
        varying = turning.jerk * h / 2 + 2 * self.unsteady_acceleration + 2 * self.rate_error / h
        small_turn_bulge = (varying + angle * (0.6 * turning.acceleration + turning.rate**2 / 3)) * h**2 / 8
        large_turn_bulge = (angle + norm(whole_turn) + norm(curve)) / 2
        bulge = np.where(angle <= SMALL_TURN, np.minimum(small_turn_bulge, large_turn_bulge), large_turn_bulge)
        return PolynomialArcs(
            parabola, ErrorBounds(np.full(len(whole_turn), self.attitude_error), bulge + self.attitude_error * angle)
        )


def turn_between(before: Array, after: Array) -> Array:
    """Return the rotation vectors, (n, 3), from the attitudes of the states `before` to those `after`."""
    return so3.log(so3.between(before[:, ATTITUDE], after[:, ATTITUDE]))
