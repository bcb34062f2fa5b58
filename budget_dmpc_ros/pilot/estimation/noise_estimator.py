"""How noisy a source is, judged from its own poses, whatever has been declared."""

import math
from collections import deque

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple, dot3

REMEMBERED, FEWEST = 64, 5  # poses
QUARTILES = {1: 0.39, 2: 0.93, 3: 1.35}  # the lowest, of a bend's length, in deviations of a pose; by axes
ROUNDING = 0.45  # a source that only rounds has a deviation of 0.29 of its least step
FINEST = 1e-8  # m or rad; anything less is arithmetic, not a sensor
FINEST_STEP = 1e-12  # m or rad; below it a simulator's own arithmetic may come to rest
GLIDE = 10.0  # bends; friction leaves a last step of about two
PAUSE = 0.2  # s of repeats after which the next pose says nothing of noise


class NoiseEstimator:
    """A bend is how far a pose lies off the line between its neighbours. Outliers spare the lowest quartile."""

    def __init__(self, channel: MotionChannel) -> None:
        self._channel = channel
        self._bends: deque[float] = deque(maxlen=REMEMBERED)
        self._reversals: deque[bool] = deque(maxlen=REMEMBERED)
        self._before: tuple[Triple, float, Triple] | None = None  # the last step, its duration, and the bend before it
        self._least_step, self._deviation, self._unbroken = math.inf, 0.0, 0
        self.noise = 0.0  # the deviation, less all that the vehicle's own motion could account for

    @property
    def restless(self) -> bool:
        """Whether the source is so noisy that it cannot honestly repeat a pose. Noise zigzags, and motion does not."""
        coarse = self._deviation > max(ROUNDING * self._least_step, FINEST)
        return coarse and self._channel.noise > 0 and 2 * sum(self._reversals) > len(self._reversals)

    @property
    def seasoned(self) -> bool:
        """Whether it has been `restless` for longer than a burst of outliers lasts."""
        return len(self._bends) >= 3 * FEWEST and self.restless

    @property
    def coincidence(self) -> float:
        """The chance that a source which is `restless` gives one value twice, since it rounds."""
        return float((self._least_step / (2 * math.sqrt(math.pi) * self._deviation)) ** self._channel.axes)

    @property
    def likely(self) -> float:
        """The deviation as far as it is known, which may be less than the declared one."""
        declared = self._channel.noise
        return max(min(self._deviation, declared), self.noise) if len(self._bends) >= 3 * FEWEST else declared

    @property
    def gliding(self) -> bool:
        """Whether the last few steps were so alike that not even friction could make the next one zero."""
        if self._before is None or min(self._unbroken, len(self._bends)) < FEWEST:
            return False
        return math.hypot(*self._before[0]) > max(GLIDE * self._bends[-1], FINEST_STEP)

    def clear(self) -> None:
        """What has been seen so far was not noise."""
        self._bends.clear()
        self._reversals.clear()
        self._before, self._deviation, self.noise, self._unbroken = None, 0.0, 0.0, 0

    def add(self, step: Triple, interval: float, position: Triple, after_repeat: bool) -> None:
        """The pose has changed by `step`, an `interval` after it last did. The vehicle is at `position`."""
        self._least_step = min([self._least_step, *(abs(part) for part in step if part)])
        bend: Triple = 0.0, 0.0, 0.0
        if self._before and not (after_repeat and interval > PAUSE):
            earlier, span, earlier_bend = self._before
            share = span / (span + interval)
            bend = [(1 - share) * old - share * new for old, new in zip(earlier, step, strict=True)]
            self._bends.append(math.hypot(*bend))
            self._reversals.append(dot3(bend, earlier_bend) < 0)
            if len(self._bends) >= FEWEST:
                quartile, scale = sorted(self._bends)[len(self._bends) // 4], QUARTILES[self._channel.axes]
                self._deviation = quartile / scale
                orbital = self._channel.orbital_acceleration(position, math.hypot(*step) / interval)
                motion = (self._channel.max_acceleration + orbital) * span * interval / 2
                self.noise = max(quartile - motion, 0.0) / scale
        self._before, self._unbroken = (step, interval, bend), 0 if after_repeat else self._unbroken + 1
