"""Estimates present motion from noisy points, by a least-squares fit over as long a window as still fits them."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from budget_dmpc_ros.geometry.vectors import Array, norm

MIN_POINTS = 3
MIN_PARABOLA_POINTS = 8  # fewer would give an acceleration that is mostly noise
WINDOW_RATIO = 0.7  # of each window that is tried, to the one before
MEDIAN_TO_RMS = 1.3  # of the length of a noise vector: 1.48 along a line, and 1.13 in space
FIT_FACTOR = 1.3  # times the noise, which the residuals' root mean square may reach
RECENT_POINTS = 3
RECENT_FACTOR = 1.5  # times the noise, which the mean residual of the recent points may reach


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
    while True:
        window = times[-1] - times[-count]
        powers = np.vander(times[-count:], 3, increasing=True)
        for terms in (2, 3) if count >= MIN_PARABOLA_POINTS else (2,):
            coefficients = np.zeros((3, 3))
            coefficients[:terms] = np.linalg.lstsq(powers[:, :terms], points[-count:], rcond=None)[0]
            residuals = points[-count:] - powers @ coefficients
            fits_all = np.sqrt(np.vdot(residuals, residuals) / count) <= FIT_FACTOR * noise + tolerance
            fits_recent = norm(residuals[-RECENT_POINTS:].mean(axis=0)) <= RECENT_FACTOR * noise + tolerance
            if (fits_all and fits_recent) or count <= MIN_POINTS:
                return MotionFit(coefficients, float(window))
        count = max(int(WINDOW_RATIO * count), MIN_POINTS)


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
    return MEDIAN_TO_RMS * float(np.median(norm(differences) / norm(weights)))
