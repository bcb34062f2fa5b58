"""Detects a stuck sensor: tells a frozen pose from one that a source without noise repeats truthfully."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, pose_change
from budget_dmpc_ros.pilot.estimation.noise_estimator import NoiseEstimator
from budget_dmpc_ros.pilot.estimation.significance import false_alarm_chance
from budget_dmpc_ros.pilot.estimation.track import PoseTrack

HISTORY_LENGTH = 256  # poses, and so the longest loop that is noticed
RECENT = 8  # poses within which a quiet source comes back after outliers
MIN_REJECTED = 3  # poses in a row that must be rejected for the measurement to become stale

_PART_NAMES = ("position", "attitude")

_Value = tuple[float, ...]


def is_origin(state: Sequence[float]) -> bool:
    """Return whether x and y are exactly zero, as many drivers send for a body that they have lost.

    The height is ignored, since that of a planar vehicle is not read.
    """
    return not (state[0] or state[1])


class _RepeatHistory:
    """The recent values of a measured position or attitude, kept to notice when one comes again.

    Attributes:
        last_change: The time at which the value last changed, in s.
        resting_value: The last value that was repeated truthfully, or an empty tuple.
        is_frozen: Whether the latest value is taken to be frozen.
    """

    def __init__(self) -> None:
        self._last_seen_at: dict[_Value, int] = {}  # by the count of values
        self._count = 0
        self._lag = math.inf
        self._run_length = 0  # of the values in a row that came again at that lag
        self._return_share = 0.0  # running share of the values that went back to a recent one, and did not stay in step
        self.last_change = -math.inf
        self.resting_value: _Value = ()
        self.is_frozen = False

    def add(self, value: _Value) -> float:
        """Record a value. Return its lag, how many values ago it last came: 1 for a repeat, and infinity if never."""
        self._count += 1
        lag = self._count - self._last_seen_at.pop(value, -math.inf)
        self._last_seen_at[value] = self._count
        if len(self._last_seen_at) > HISTORY_LENGTH:
            oldest = next(iter(self._last_seen_at))
            del self._last_seen_at[oldest]

        if lag == self._lag:
            self._run_length += 1
        else:
            returned = 1.0 if 1 < self._lag <= RECENT else 0.0
            self._return_share += (returned - self._return_share) / min(self._count, HISTORY_LENGTH / 4)
            self._run_length = 1
        self._lag = lag
        return lag

    def is_improbable(self, repeat_probability: float, interval: float) -> bool:
        """Return whether it cannot be chance that the last values came again.

        One repeat alone may be likelier than a false alarm, since an alarm takes several.

        Args:
            repeat_probability: The chance that two values are alike. It is derived from the source's resolution,
                which a transform or a normalisation hides, so the share of values that return counts as well.
            interval: The time between two values, in s.
        """
        probability = max(repeat_probability, 2 * self._return_share / RECENT)
        chance_of_several = (self._lag * probability) ** MIN_REJECTED
        chance_of_run = self._lag * probability**self._run_length
        return min(chance_of_several, chance_of_run) < false_alarm_chance(interval)


class FreezeDetector:
    """A detector of a stuck sensor, which repeats old poses under new stamps.

    An exact repeat cannot be true if the source is noisy, or if the vehicle is moving.

    Attributes:
        noise_estimators: One for each channel. They are given only the poses that are not frozen.
    """

    def __init__(self, channels: Sequence[MotionChannel]) -> None:
        self._channels = channels
        self.noise_estimators = [NoiseEstimator(channel) for channel in channels]
        self._histories = [_RepeatHistory() for _ in channels]
        self._last_state: list[float] = []
        self._last_time = -math.inf

    def reset(self) -> None:
        """Judge the next repeat anew."""
        for history in self._histories:
            history.is_frozen = False

    def frozen_parts(self, time: float, state: list[float], track: PoseTrack | None) -> str:
        """Take in a measured state. Return its frozen parts in words, such as "position and attitude", or else "".

        Args:
            time: When the pose was captured, in s.
            state: The measured state, 13 numbers.
            track: The estimate at that time, if the vehicle is flying.
        """
        previous_state = self._last_state or state
        previous_time = self._last_time
        self._last_state = state
        self._last_time = time

        # A quaternion and its negative are one attitude.
        sign = math.copysign(1.0, max(state[ATTITUDE], key=abs))
        attitude = tuple(sign * component for component in state[ATTITUDE])
        values = (tuple(state[POSITION]), attitude)
        steps = pose_change(previous_state, state)

        frozen_names = []
        for index, value in enumerate(values):
            history = self._histories[index]
            noise = self.noise_estimators[index]
            lag = history.add(value)
            is_noisy_repeat = lag < math.inf and value != history.resting_value and noise.is_noisy

            if is_noisy_repeat and history.is_improbable(noise.repeat_probability, time - previous_time):
                history.is_frozen = True
            elif lag > 1:  # the value has changed
                history.is_frozen = False
                if history.resting_value and noise.is_persistently_noisy:
                    history.resting_value = ()
                if not is_noisy_repeat and (value == history.resting_value or lag <= RECENT):
                    noise.clear()  # a quiet source has come back after outliers
                elif history.last_change > -math.inf:
                    after_repeat = history.last_change < previous_time
                    noise.add(steps[index], time - history.last_change, state[POSITION], after_repeat)
                history.last_change = time
            elif not history.is_frozen:
                history.is_frozen = self._must_be_moving(index, state, track, time - previous_time)
                if not (history.is_frozen or is_noisy_repeat):
                    history.resting_value = value

            if history.is_frozen:
                frozen_names.append(_PART_NAMES[index])
        return " and ".join(frozen_names)

    def _must_be_moving(self, index: int, state: list[float], track: PoseTrack | None, interval: float) -> bool:
        """Return whether the vehicle cannot be at rest in the channel `index`, though its pose was repeated."""
        channel = self._channels[index]
        # Only a lab's poses, whose stamps have a tolerance, come often enough to show smooth motion.
        if self.noise_estimators[index].is_moving_smoothly and channel.stamp_tolerance:
            return True
        if track is None:
            return False

        rate_deviation = math.sqrt(track.filters[index].rate_variance)
        rate_uncertainty = channel.threshold(interval) * rate_deviation + channel.max_acceleration * interval / 2
        speed = math.hypot(*track.state[channel.rates])
        predicted_move = math.hypot(*pose_change(state, track.state)[index])
        return min(speed, predicted_move / interval) > rate_uncertainty
