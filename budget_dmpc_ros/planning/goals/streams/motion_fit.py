"""Estimates present motion from noisy points, by a least-squares fit over as long a window as still fits them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from budget_dmpc_ros.geometry.vectors import Array, norm

MIN_POINTS = 3
MIN_PARABOLA_POINTS = 8  # from fewer, the noise is not known well enough to tell it from a bend
SHORT_WINDOW_FACTOR = 3.0  # times the usual bend, which a window of fewer points must show
WINDOW_RATIO = 0.7  # of each window that is tried, to the one before
MEDIAN_TO_RMS = 1.48  # of the size of Gaussian noise
FIT_FACTOR = 1.15  # times the noise, which the residuals' root mean square may reach
BEND_FACTOR = 1.5  # times the noise, by which a parabola must differ from the line, summed in squares over the points
RECENT_POINTS = 3
RECENT_FACTOR = 1.0  # times the noise, which the mean residual of the recent points may reach


class MotionFit(NamedTuple):
    """A parabola through the newest points of a path.

    Attributes:
        coefficients: c₀, c₁ and c₂ of c₀ + c₁ t + c₂ t², (3, 3).
        window: The seconds that those points span.
    """

    coefficients: Array
    window: float


def fit_motion(times: Array, points: Array, tolerance: float) -> MotionFit:
    """Return the fit over the longest window in which a line or a parabola explains the points, up to their noise.

    Args:
        times: Rising, in s from the time that the fit is for, (K,). There must be at least two.
        points: (K, 3).
        tolerance: The residual that is accepted even without noise.
    """
    noise = _noise(times, points)
    count = len(times)
    least_bend = BEND_FACTOR * noise if count >= MIN_PARABOLA_POINTS else math.inf
    while True:
        bend = least_bend if count >= MIN_PARABOLA_POINTS else SHORT_WINDOW_FACTOR * least_bend
        coefficients, residuals = _line_or_parabola(times[-count:], points[-count:], bend)
        fits_all = np.sqrt(np.vdot(residuals, residuals) / count) <= FIT_FACTOR * noise + tolerance
        fits_recent = norm(residuals[-RECENT_POINTS:].mean(axis=0)) <= RECENT_FACTOR * noise + tolerance
        if (fits_all and fits_recent) or count <= MIN_POINTS:
            return MotionFit(coefficients, float(times[-1] - times[-count]))
        count = max(int(WINDOW_RATIO * count), MIN_POINTS)


def _line_or_parabola(times: Array, points: Array, least_bend: float) -> tuple[Array, Array]:
    """Return the coefficients, (3, 3), and the residuals of a line, or of a parabola if that has the `least_bend`."""
    powers = np.vander(times, 3, increasing=True)
    line = np.zeros((3, 3))
    line[:2] = np.linalg.lstsq(powers[:, :2], points, rcond=None)[0]
    if len(times) > MIN_POINTS:
        parabola = np.linalg.lstsq(powers, points, rcond=None)[0].astype(float)
        if np.linalg.norm(powers @ (parabola - line)) > least_bend:
            return parabola, points - powers @ parabola
    return line, points - powers @ line


def _noise(times: Array, points: Array) -> float:
    """Return the root mean square of the points' noise, with that which jitter in their times causes.

    It is found from third divided differences, which are zero on any parabola. Their median ignores a few corners.
    """
    if len(times) < 4:
        return 0.0
    groups = sliding_window_view(times, 4)
    intervals = groups[:, :, None] - groups[:, None, :] + np.eye(4)
    weights = 1 / intervals.prod(axis=2)
    differences = np.einsum("kj,kij->ki", weights, sliding_window_view(points, 4, axis=0))
    medians = np.median(np.abs(differences) / norm(weights)[:, None], axis=0)
    return MEDIAN_TO_RMS * float(norm(medians))
