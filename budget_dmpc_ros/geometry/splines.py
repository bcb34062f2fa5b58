"""Cubic splines through timed positions and timed attitudes, with their velocities and rates."""

from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, dot, norm

_SMALL_ANGLE = 1e-4  # rad, below which the coefficients of a Jacobian are those of this angle, to full precision
_HALF_TURN = np.radians(179.99)  # beyond this, only rounding would make one way round the shorter


def cubic_spline(times: Array, values: Array, *, periodic: bool) -> Callable[..., Array]:
    """Return the natural or periodic cubic spline through `values`, (K, n), at rising `times`, (K,).

    Call it with times for its values, or with times and 1 for its derivatives. A periodic one needs equal end values.
    """
    from scipy.interpolate import CubicSpline  # slow to import, and only trajectories need it

    return CubicSpline(times, values, bc_type="periodic" if periodic else "natural", extrapolate=True)


class AttitudeSpline:
    """A curve on SO(3) through timed attitudes, whose angular velocity is continuous.

    Between two attitudes it is R(t) = Rₖ Exp(φ(t)), where φ is a cubic that goes the shorter way round. The rates at
    the attitudes are those of a cubic spline through the summed turns. So a turn about one axis is exactly the cubic
    spline of its angle, and a steady turn stays steady.

    Args:
        times: Rising, in s, (K,), with K ≥ 2.
        attitudes: Unit quaternions of either sign, (K, 4). Those at the ends of a periodic curve must be one rotation.
        periodic: Whether the rate at the end is that at the beginning.
    """

    def __init__(self, times: Array, attitudes: Array, *, periodic: bool) -> None:
        turns = _turns_between(attitudes)
        rates = _rates_at_points(times, turns, periodic)
        durations = np.diff(times)[:, None]
        first_slopes = rates[:-1]
        last_slopes = np.linalg.solve(_right_jacobian(turns), rates[1:, :, None])[..., 0]
        mean_slopes = turns / durations

        self._times = times
        self._attitudes = attitudes
        self._linear = first_slopes
        self._quadratic = (3 * mean_slopes - 2 * first_slopes - last_slopes) / durations
        self._cubic = (first_slopes + last_slopes - 2 * mean_slopes) / durations**2

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """Return the attitudes, (..., 4), and the body rates in rad/s, (..., 3), at `times` within the curve's own."""
        segments = np.searchsorted(self._times[1:-1], times, side="right")
        elapsed = (times - self._times[segments])[..., None]
        linear = self._linear[segments]
        quadratic = self._quadratic[segments]
        cubic = self._cubic[segments]

        turns = elapsed * (linear + elapsed * (quadratic + elapsed * cubic))
        slopes = linear + elapsed * (2 * quadratic + 3 * elapsed * cubic)
        attitudes = so3.multiply(self._attitudes[segments], so3.exp(turns))
        rates = (_right_jacobian(turns) @ slopes[..., None])[..., 0]
        return attitudes, rates


def _turns_between(attitudes: Array) -> Array:
    """Return the rotation vector from each of the `attitudes`, (K, 4), to the next, (K - 1, 3).

    It goes the shorter way round. A half turn has none, and goes the way that the signs of the quaternions say.
    """
    rotations = so3.between(attitudes[:-1], attitudes[1:])
    turns = so3.log(rotations)
    is_reversed = (norm(turns) > _HALF_TURN) & (dot(turns, rotations[:, :3]) < 0)
    turns[is_reversed] = so3.other_way_round(turns[is_reversed])
    return turns


def _rates_at_points(times: Array, turns: Array, periodic: bool) -> Array:
    """Return the body rate at each of the `times`, (K, 3), from the rotation vectors between them, (K - 1, 3)."""
    summed_turns = np.vstack([np.zeros(3), np.cumsum(turns, axis=0)])
    mean_rate = summed_turns[-1] / (times[-1] - times[0])
    departures = summed_turns - np.outer(times - times[0], mean_rate)  # periodic even if the body turns right round
    departures[-1] = 0.0
    return mean_rate + cubic_spline(times, departures, periodic=periodic)(times, 1)


def _right_jacobian(turns: Array) -> Array:
    """Return the matrices, (..., 3, 3), that take the derivative of a rotation vector φ to the body rate of Exp(φ)."""
    angles = np.maximum(norm(turns), _SMALL_ANGLE)[..., None, None]
    skew = so3.skew(turns)
    first = 2 * (np.sin(angles / 2) / angles) ** 2
    second = (angles - np.sin(angles)) / angles**3
    return np.eye(3) - first * skew + second * (skew @ skew)
