"""The thresholds of all statistical tests on measurements, from one probability of a false alarm.

A test is repeated with every measurement or sample. The chance that any repeat fires is at most the sum of their
chances, however they are correlated (Bonferroni's bound). So each repeat gets its share of an hour's probability.
"""

import functools
import math

FALSE_ALARM_PROBABILITY = 1e-6  # of one test on one channel of a healthy vehicle, in an hour
HOUR = 3600.0  # s
MIN_INTERVAL = 2.0**-14  # s
MAX_INTERVAL = 1.0  # s; a slower test counts as one a second, since its missions last for many hours
ITERATIONS = 20  # of the fixed-point iteration for a threshold


def false_alarm_chance(interval: float) -> float:
    """Return the probability with which one repeat of a test may fire, if it is repeated every `interval` seconds."""
    interval = min(max(interval, MIN_INTERVAL), MAX_INTERVAL)
    return FALSE_ALARM_PROBABILITY * interval / HOUR


def chi_square_threshold(axes: int, interval: float) -> float:
    """Return the threshold of a χ² test on `axes` axes that is repeated every `interval` seconds.

    The threshold is a length in standard deviations, and so the square root of the χ² quantile.
    """
    interval = min(max(interval, MIN_INTERVAL), MAX_INTERVAL)
    # Rounding the interval down to a power of two errs on the safe side, and leaves few values to compute.
    _, exponent = math.frexp(interval)
    return _threshold_at_power_of_two(axes, exponent - 1)


def estimation_factor(deviations: float, freedom: int) -> float:
    """Return the factor on a threshold of so many `deviations` if the deviation is itself estimated.

    The estimate has `freedom` degrees of freedom. This is the ratio of the quantiles of F and χ² for two axes.
    """
    exponent = deviations**2 / freedom
    return math.sqrt(math.expm1(exponent) / exponent)


@functools.cache
def _threshold_at_power_of_two(axes: int, exponent: int) -> float:
    """Solve for the tail of χ², by an upper bound on the incomplete gamma function that is tight this far out."""
    shape = axes / 2
    log_rarity = -math.log(false_alarm_chance(2.0**exponent))
    half_square = log_rarity
    for _ in range(ITERATIONS):
        correction = 1 - max(shape - 1, 0.0) / half_square
        half_square = log_rarity + (shape - 1) * math.log(half_square) - math.lgamma(shape) - math.log(correction)
    return math.sqrt(2 * half_square)
