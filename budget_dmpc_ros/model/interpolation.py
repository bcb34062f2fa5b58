"""The model's flight from one state to the next, as polynomials in the share s of the sample."""

import functools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix

NEGLIGIBLE = 1e-17  # the size of the first term of the series that is left out
MOST_TERMS = 40
_ACCELERATION = slice(6, 9)


class SampleInterpolation(NamedTuple):
    """Linear maps from the position and velocity at both ends of a sample, 12 numbers in all.

    `position` and `velocity`, (terms, 3, 12), give coefficients in rising powers of s. `acceleration`, (3, 12), gives
    the input in the middle of the sample.
    """

    position: Array
    velocity: Array
    acceleration: Array


def boundary_values(before: Array, after: Array) -> Array:
    """What an `SampleInterpolation` takes, (n, 12), from states, (n, 13)."""
    return np.concatenate([before[:, TRANSLATION], after[:, TRANSLATION]], axis=1)


def coefficients(table: Array, ends: Array) -> Array:
    """The polynomials, (n, terms, 3), that one table of an `SampleInterpolation` gives for some `ends`, (n, 12)."""
    return (ends @ table.reshape(-1, 12).T).reshape(len(ends), len(table), 3)


@functools.lru_cache(maxsize=16)
def linear_input_interpolation(mean_motion: float, sample_time: float) -> SampleInterpolation:
    """The flight under the input, linear in time, that leads from the first state to the second.

    It is exact if the true input is constant or linear. In free space it is the cubic that meets both states.
    """
    return _flight(mean_motion, sample_time, met=TRANSLATION)


@functools.lru_cache(maxsize=16)
def constant_input_interpolation(mean_motion: float, sample_time: float) -> SampleInterpolation:
    """The flight from the first state under the constant input that leads to the second velocity."""
    return _flight(mean_motion, sample_time, met=VELOCITY)


def chord_interpolation() -> SampleInterpolation:
    """The chord, flown at the second velocity, as by the paper's semi-implicit step."""
    first_position, _, last_position, last_velocity = np.eye(12).reshape(4, 3, 12)
    position = np.array([first_position, last_position - first_position])
    return SampleInterpolation(position, last_velocity[None], np.zeros((3, 12)))


def _flight(mean_motion: float, sample_time: float, met: slice) -> SampleInterpolation:
    """Sum the series of the flow of position, velocity, input and the input's slope, with a sample as the unit of time.

    The part of the second state that is `met` fixes as many components of the input and its slope.
    """
    flow = np.eye(12, k=3)
    flow[VELOCITY, TRANSLATION] = hcw_matrix(mean_motion * sample_time)
    terms = [np.eye(12)]
    for power in range(1, MOST_TERMS):
        term = terms[-1] @ flow / power
        if np.abs(term).max() < NEGLIGIBLE:
            break
        terms.append(term)
    series = np.array(terms)
    whole = series.sum(axis=0)

    first, last = np.diag(np.tile(np.repeat([1.0, sample_time], 3), 2)).reshape(2, 6, 12)
    inputs = slice(6, 6 + met.stop - met.start)
    start = np.zeros((12, 12))
    start[TRANSLATION] = first
    start[inputs] = np.linalg.solve(whole[met, inputs], last[met] - whole[met, TRANSLATION] @ first)
    flown = series @ start
    middle = start[_ACCELERATION] + start[9:] / 2
    return SampleInterpolation(flown[:, POSITION], flown[:, VELOCITY] / sample_time, middle / sample_time**2)
