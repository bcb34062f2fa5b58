"""The noise of a source, from the states of a vehicle that rests or drifts."""

import numpy as np

from budget_dmpc_ros.geometry.state import error
from budget_dmpc_ros.geometry.vectors import Array

LAG = 0.2  # s. A source that filters its noise hides it from nearer neighbours
FEWEST = 12  # states
SHARE, DEVIATIONS = 0.8, 1.2816  # of a normal variable lies within so many deviations; outliers are among the rest
# Of each of the scenario's keys, its coordinates among the twelve, and those of a planar vehicle.
_AXES = {
    "position": ([0, 1, 2], [0, 1]),
    "velocity": ([3, 4, 5], [3, 4]),
    "attitude": ([6, 7, 8], [8]),
    "angular_velocity": ([9, 10, 11], [11]),
}


def measure_noise(stamps: Array, states: Array, *, planar: bool, twist: bool) -> dict[str, float]:
    """The deviation on the worst axis, by key of `plant.noise`; nothing from too few states. The `stamps` advance.

    It is read from how far each state lies off the line between two others, which steady motion does not affect.
    """
    if len(stamps) < FEWEST:
        return {}
    lag = int(np.clip(LAG * len(stamps) / (stamps[-1] - stamps[0]), 1, len(stamps) // 8))
    before, middle, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    share = ((stamps[middle] - stamps[before]) / (stamps[after] - stamps[before]))[:, None]
    bends = (1 - share) * error(states[before], states[middle]) + share * error(states[after], states[middle])
    bends = (bends - np.median(bends, axis=0)) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    deviations = np.quantile(np.abs(bends), SHARE, axis=0) / DEVIATIONS
    keys = _AXES if twist else ("position", "attitude")
    return {key: float(deviations[_AXES[key][planar]].max()) for key in keys}
