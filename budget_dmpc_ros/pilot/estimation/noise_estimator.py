"""Estimates how noisy a source is from its own poses, whatever has been declared.

A *bend* is how far a pose lies off the line between its two neighbours, which is a scaled second difference. The
estimate comes from the lower quartile of the bends' lengths, which outliers hardly move.
"""

import math
from collections import deque
from typing import NamedTuple

from budget_dmpc_ros.pilot.estimation.channel import ZERO, MotionChannel, Vector3, dot3

HISTORY_LENGTH = 64  # bends
MIN_BENDS = 5  # for any estimate
RELIABLE_BENDS = 3 * MIN_BENDS  # more than a burst of outliers gives
LOWER_QUARTILES = {1: 0.39, 2: 0.93, 3: 1.35}  # of a bend's length, in deviations of a pose, by the number of axes
ROUNDING_DEVIATION = 0.45  # of the resolution; a source that only rounds has a deviation of 0.29 of it
MIN_DEVIATION = 1e-8  # m or rad; anything less is arithmetic, not a sensor
MIN_STEP = 1e-12  # m or rad; below it a simulator's own arithmetic may come to rest
SMOOTH_STEP = 10.0  # bends in a step of smooth motion; friction leaves a last step of about two
MAX_PAUSE = 0.2  # s of repeats after which the next pose says nothing of noise


class _Step(NamedTuple):
    """One change of the measured pose, with its duration and the second difference at its start, to estimate noise."""

    change: Vector3
    duration: float
    bend: Vector3


class NoiseEstimator:
    """A robust estimator of a sensor's noise in one channel, from the second differences of its poses.

    Attributes:
        lower_bound: The standard deviation, less all that the vehicle's own motion could account for, in m or rad.
    """

    def __init__(self, channel: MotionChannel) -> None:
        self._channel = channel
        self._bend_lengths: deque[float] = deque(maxlen=HISTORY_LENGTH)
        self._reversals: deque[bool] = deque(maxlen=HISTORY_LENGTH)  # whether each bend opposed the one before
        self._last_step: _Step | None = None
        self._resolution = math.inf  # the smallest change of a coordinate so far
        self._deviation = 0.0
        self._steps_since_repeat = 0
        self.lower_bound = 0.0

    @property
    def is_noisy(self) -> bool:
        """Whether the source is too noisy to repeat a pose truthfully. Noise zigzags, and motion does not."""
        exceeds_rounding = self._deviation > max(ROUNDING_DEVIATION * self._resolution, MIN_DEVIATION)
        return exceeds_rounding and self._channel.noise > 0 and 2 * sum(self._reversals) > len(self._reversals)

    @property
    def is_persistently_noisy(self) -> bool:
        """Whether the source has been noisy for longer than a burst of outliers lasts."""
        return len(self._bend_lengths) >= RELIABLE_BENDS and self.is_noisy

    @property
    def repeat_probability(self) -> float:
        """The chance that a noisy source gives one value twice, because it rounds."""
        on_one_axis = self._resolution / (2 * math.sqrt(math.pi) * self._deviation)
        return float(on_one_axis**self._channel.axes)

    @property
    def best_estimate(self) -> float:
        """The standard deviation as far as it is known, which may be less than the declared one."""
        declared = self._channel.noise
        if len(self._bend_lengths) < RELIABLE_BENDS:
            return declared
        return max(min(self._deviation, declared), self.lower_bound)

    @property
    def is_moving_smoothly(self) -> bool:
        """Whether the last few steps were so alike that not even friction could make the next one zero."""
        if self._last_step is None or min(self._steps_since_repeat, len(self._bend_lengths)) < MIN_BENDS:
            return False
        return math.hypot(*self._last_step.change) > max(SMOOTH_STEP * self._bend_lengths[-1], MIN_STEP)

    def clear(self) -> None:
        """Forget what has been seen so far, which was not noise."""
        self._bend_lengths.clear()
        self._reversals.clear()
        self._last_step = None
        self._deviation = 0.0
        self._steps_since_repeat = 0
        self.lower_bound = 0.0

    def add(self, change: Vector3, interval: float, position: Vector3, after_repeat: bool) -> None:
        """Take in a change of the measured pose.

        Args:
            change: The change, in m or rad.
            interval: The time since the pose last changed, in s.
            position: The vehicle's position in m, on which the orbit's acceleration depends.
            after_repeat: Whether the pose was repeated in that time.
        """
        for part in change:
            if part:
                self._resolution = min(self._resolution, abs(part))

        bend = ZERO
        last = self._last_step
        if last and not (after_repeat and interval > MAX_PAUSE):
            share = last.duration / (last.duration + interval)
            bend = [(1 - share) * old - share * new for old, new in zip(last.change, change, strict=True)]
            self._bend_lengths.append(math.hypot(*bend))
            self._reversals.append(dot3(bend, last.bend) < 0)

            if len(self._bend_lengths) >= MIN_BENDS:
                channel = self._channel
                quartile = sorted(self._bend_lengths)[len(self._bend_lengths) // 4]
                scale = LOWER_QUARTILES[channel.axes]
                self._deviation = quartile / scale

                orbital = channel.orbital_acceleration(position, math.hypot(*change) / interval)
                bend_from_motion = (channel.max_acceleration + orbital) * last.duration * interval / 2
                self.lower_bound = max(quartile - bend_from_motion, 0.0) / scale

        self._last_step = _Step(change, interval, bend)
        self._steps_since_repeat = 0 if after_repeat else self._steps_since_repeat + 1
