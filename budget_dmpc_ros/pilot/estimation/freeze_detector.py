"""Tells a pose that is frozen from one that a source without noise repeats honestly."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, pose_change
from budget_dmpc_ros.pilot.estimation.noise_estimator import NoiseEstimator
from budget_dmpc_ros.pilot.estimation.significance import false_alarm_chance
from budget_dmpc_ros.pilot.estimation.track import PoseTrack

RECALLED = 256  # poses, and so the longest loop that is noticed
RECENT = 8  # poses within which a quiet source comes back after outliers
FEWEST_REFUSED = 3  # poses in a row that must be refused for the measurement to be stale
_PARTS = "position", "attitude"


def is_origin(state: Sequence[float]) -> bool:
    """Which is what many a driver sends when it has lost a body. A planar vehicle's height is not read."""
    return not (state[0] or state[1])


class _Memory:
    """The last values of one part of the pose."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[float, ...], int] = {}
        self._count, self._lag, self._run = 0, math.inf, 0  # the last of values in a row that came at that lag
        self.changed = -math.inf  # the time at which it last did
        self.rest: tuple[float, ...] = ()  # the last value that was repeated honestly
        self._returns = 0.0  # running share of the values that went back to a recent one, and did not stay in step
        self.frozen = False

    def lag(self, value: tuple[float, ...]) -> float:
        """Note a `value`. Returns how many values ago it last came: 1 for a repeat, and infinity if it is new."""
        self._count += 1
        lag = self._count - self._numbers.pop(value, -math.inf)
        self._numbers[value] = self._count
        if len(self._numbers) > RECALLED:
            del self._numbers[next(iter(self._numbers))]
        if lag != self._lag:
            self._returns += ((1 < self._lag <= RECENT) - self._returns) / min(self._count, RECALLED / 4)
        self._lag, self._run = lag, self._run + 1 if lag == self._lag else 1
        return lag

    def is_improbable(self, coincidence: float, interval: float) -> bool:
        """Whether it cannot be chance that the last values came again, if two are alike with this `coincidence`.

        That is derived from the least step, which a transform or a normalisation hides; its own returns show it too.
        Values come every `interval` seconds. One repeat alone may be likelier than a false alarm, which takes several.
        """
        coincidence = max(coincidence, 2 * self._returns / RECENT)
        chance = false_alarm_chance(interval)
        return min((self._lag * coincidence) ** FEWEST_REFUSED, self._lag * coincidence**self._run) < chance


class FreezeDetector:
    """Watches the poses as they come. A repeat cannot be true if the source is noisy, or if the vehicle is moving."""

    def __init__(self, channels: Sequence[MotionChannel]) -> None:
        self._channels, self.jitters = channels, [NoiseEstimator(channel) for channel in channels]
        self._memories = [_Memory() for _ in channels]
        self._last: list[float] = []
        self._time = -math.inf

    def forgive(self) -> None:
        """Judge the next repeat anew."""
        for memory in self._memories:
            memory.frozen = False

    def frozen(self, time: float, state: list[float], track: PoseTrack | None) -> str:
        """The parts of a new pose that are frozen, in words. A `track` in flight is given at its `time`."""
        last, self._last, before, self._time = self._last or state, state, self._time, time
        side = math.copysign(1.0, max(state[ATTITUDE], key=abs))
        parts = tuple(state[POSITION]), tuple(side * component for component in state[ATTITUDE])
        for number, (part, step) in enumerate(zip(parts, pose_change(last, state), strict=True)):
            memory, jitter = self._memories[number], self.jitters[number]
            lag, returned = memory.lag(part), False
            noisy = lag < math.inf and part != memory.rest and jitter.restless
            if noisy and memory.is_improbable(jitter.coincidence, time - before):
                memory.frozen = True
            elif lag > 1:
                memory.rest = () if jitter.seasoned else memory.rest
                memory.frozen, returned = False, not noisy and (part == memory.rest or lag <= RECENT)
            elif not memory.frozen:
                memory.frozen = self._cannot_rest(number, state, track, time - before)
                memory.rest = memory.rest if memory.frozen or noisy else part
            if lag > 1 and not memory.frozen:
                if returned:
                    jitter.clear()
                elif memory.changed > -math.inf:
                    jitter.add(step, time - memory.changed, state[POSITION], after_repeat=memory.changed < before)
                memory.changed = time
        return " and ".join(name for name, memory in zip(_PARTS, self._memories, strict=True) if memory.frozen)

    def _cannot_rest(self, number: int, state: list[float], track: PoseTrack | None, interval: float) -> bool:
        channel, jitter = self._channels[number], self.jitters[number]
        if jitter.gliding and channel.stamp_tolerance:  # only a lab's poses come often enough to glide
            return True
        if track is None:
            return False
        deviation = math.sqrt(track.filters[number].rate_variance)
        doubt = channel.threshold(interval) * deviation + channel.max_acceleration * interval / 2
        speed, moved = math.hypot(*track.state[channel.rates]), math.hypot(*pose_change(state, track.state)[number])
        return min(speed, moved / interval) > doubt
