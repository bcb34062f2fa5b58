"""The path that the HCW model flies between two sampled states, as polynomials in the share s of the sample.

The test of true paths has only the states at both ends of a sample. These maps give it the curve between them.
"""

import functools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix

NEGLIGIBLE = 1e-17  # the size of the first term of the series that is left out
MAX_TERMS = 40

# The augmented state is the position, the velocity, the input and the input's slope.
_INPUT = slice(6, 9)
_INPUT_SLOPE = slice(9, 12)


class SampleInterpolation(NamedTuple):
    """The linear maps that give the motion within a sample from the positions and velocities at both its ends.

    Each map takes the 12 numbers of `boundary_values`.

    Attributes:
        position: (terms, 3, 12), the map to the position's coefficients, in rising powers of s.
        velocity: (terms, 3, 12), the map to the velocity's.
        acceleration: (3, 12), the map to the input in the middle of the sample.
    """

    position: Array
    velocity: Array
    acceleration: Array


def boundary_values(before: Array, after: Array) -> Array:
    """Return the positions and velocities at both ends of a sample, (n, 12), from the states there, each (n, 13)."""
    return np.concatenate([before[:, TRANSLATION], after[:, TRANSLATION]], axis=1)


def coefficients(table: Array, ends: Array) -> Array:
    """Return the polynomials, (n, terms, 3), that one map of a `SampleInterpolation` gives for `ends`, (n, 12)."""
    return (ends @ table.reshape(-1, 12).T).reshape(len(ends), len(table), 3)


@functools.lru_cache(maxsize=16)
def linear_input_interpolation(mean_motion: float, sample_time: float) -> SampleInterpolation:
    """Return the flight under the input, linear in time, that leads from the first state to the second.

    It is exact if the true input is constant or linear. In free space it is the cubic that meets both states.
    """
    return _interpolation(mean_motion, sample_time, matched=TRANSLATION)


@functools.lru_cache(maxsize=16)
def constant_input_interpolation(mean_motion: float, sample_time: float) -> SampleInterpolation:
    """Return the flight from the first state under the constant input that leads to the second velocity."""
    return _interpolation(mean_motion, sample_time, matched=VELOCITY)


def chord_interpolation() -> SampleInterpolation:
    """Return the straight chord, flown at the second velocity, as by the paper's semi-implicit step."""
    first_position, _, last_position, last_velocity = np.eye(12).reshape(4, 3, 12)
    position = np.array([first_position, last_position - first_position])
    return SampleInterpolation(position, last_velocity[None], np.zeros((3, 12)))


def _interpolation(mean_motion: float, sample_time: float, matched: slice) -> SampleInterpolation:
    """Return the flight from the first state that meets the `matched` part of the second state.

    That part fixes as many components of the input and its slope, and the others are zero. Time is in samples.
    """
    series = _exponential_series(mean_motion * sample_time)
    transition = series.sum(axis=0)

    # The maps from the boundary values to the two states, with velocities in metres a sample.
    scales = np.tile(np.repeat([1.0, sample_time], 3), 2)
    first, last = np.diag(scales).reshape(2, 6, 12)

    unknowns = slice(6, 6 + matched.stop - matched.start)
    shortfall = last[matched] - transition[matched, TRANSLATION] @ first
    start = np.zeros((12, 12))  # the map to the augmented state at s = 0
    start[TRANSLATION] = first
    start[unknowns] = np.linalg.solve(transition[matched, unknowns], shortfall)

    flown = series @ start
    middle_input = start[_INPUT] + start[_INPUT_SLOPE] / 2
    return SampleInterpolation(flown[:, POSITION], flown[:, VELOCITY] / sample_time, middle_input / sample_time**2)


def _exponential_series(sample_phase: float) -> Array:
    """Return the terms Fᵏ / k!, (terms, 12, 12), of exp(F s), where F generates the motion of the augmented state."""
    generator = np.eye(12, k=3)
    generator[VELOCITY, TRANSLATION] = hcw_matrix(sample_phase)

    terms = [np.eye(12)]
    for power in range(1, MAX_TERMS):
        term = terms[-1] @ generator / power
        if np.abs(term).max() < NEGLIGIBLE:
            break
        terms.append(term)
    return np.array(terms)
