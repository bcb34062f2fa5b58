"""Estimates a sensor's noise from the states of a vehicle that rests or moves steadily.

Each state x is compared with the line between an earlier state a and a later one b, which steady motion does not
leave. If x lies at the fraction s of the time from a to b, the residual is (1 - s)(a - x) + s(b - x). Under white
noise of deviation σ, its deviation is σ √(1 + s² + (1 - s)²). A quantile of the residuals gives σ despite outliers.
"""

import numpy as np

from budget_dmpc_ros.geometry.state import error
from budget_dmpc_ros.geometry.vectors import Array

LAG = 0.2  # s between compared states. A source that filters its noise hides it from nearer ones
MIN_STATES = 12
QUANTILE = 0.8  # of the residuals' sizes; outliers are among the rest
DEVIATIONS_AT_QUANTILE = 1.2816  # that share of a normal variable lies within so many deviations

# For each key of `plant.noise`, its coordinates among the twelve of a state error.
_AXES = {"position": [0, 1, 2], "velocity": [3, 4, 5], "attitude": [6, 7, 8], "angular_velocity": [9, 10, 11]}
_PLANAR_AXES = {"position": [0, 1], "velocity": [3, 4], "attitude": [8], "angular_velocity": [11]}


def measure_noise(stamps: Array, states: Array, *, planar: bool, twist: bool) -> dict[str, float]:
    """Return the standard deviation on the worst axis, by key of `plant.noise`. Too few states give an empty dict.

    Args:
        stamps: Rising times, (n,), s.
        states: The states at those times, (n, 13).
        planar: Whether only the axes of a planar vehicle count.
        twist: Whether the source measures velocities too.
    """
    if len(stamps) < MIN_STATES:
        return {}

    states_in_lag = LAG * len(stamps) / (stamps[-1] - stamps[0])
    lag = int(np.clip(states_in_lag, 1, len(stamps) // 8))
    before = slice(None, -2 * lag)
    middle = slice(lag, -lag)
    after = slice(2 * lag, None)

    fraction = ((stamps[middle] - stamps[before]) / (stamps[after] - stamps[before]))[:, None]
    to_before = error(states[before], states[middle])
    to_after = error(states[after], states[middle])
    residuals = (1 - fraction) * to_before + fraction * to_after
    residuals = (residuals - np.median(residuals, axis=0)) / np.sqrt(1 + fraction**2 + (1 - fraction) ** 2)
    deviations = np.quantile(np.abs(residuals), QUANTILE, axis=0) / DEVIATIONS_AT_QUANTILE

    axes = _PLANAR_AXES if planar else _AXES
    keys = list(axes) if twist else ["position", "attitude"]
    return {key: float(deviations[axes[key]].max()) for key in keys}
