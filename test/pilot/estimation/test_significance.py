"""The thresholds of the χ² tests give the stated probability of a false alarm."""

import numpy as np
import pytest
from scipy import stats

from budget_dmpc_ros.pilot.estimation.significance import (
    FALSE_ALARM_PROBABILITY,
    chi_square_threshold,
    estimation_factor,
)


@pytest.mark.parametrize("axes", [1, 2, 3, 6])
@pytest.mark.parametrize("interval", [0.001, 0.01, 0.13, 0.4, 1.0])
def test_an_hour_of_repeats_fires_with_nearly_the_stated_probability_and_no_more(axes, interval):
    hourly = 3600 / interval * stats.chi2.sf(chi_square_threshold(axes, interval) ** 2, axes)
    assert 0.45 * FALSE_ALARM_PROBABILITY < hourly <= FALSE_ALARM_PROBABILITY


def test_a_chi_square_test_slower_than_one_a_second_has_the_threshold_of_one_a_second():
    assert chi_square_threshold(3, 120.0) == chi_square_threshold(3, 1.0)


@pytest.mark.parametrize("freedom", [30, 300])
def test_a_threshold_on_an_estimated_deviation_keeps_the_false_alarm_chance_of_a_known_one(freedom):
    widened = 7.0 * estimation_factor(7.0, freedom)
    assert stats.f.sf(widened**2 / 2, 2, freedom) == pytest.approx(np.exp(-(7.0**2) / 2), rel=1e-6)
