"""Tells a pose that is frozen from one that a source without noise repeats honestly."""

import itertools
import math
from collections import deque
from collections.abc import Sequence

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.pilot.sensing.channel import Channel, pose_change
from budget_dmpc_ros.pilot.sensing.jitter import Jitter
from budget_dmpc_ros.pilot.sensing.track import GATE, Track

RECALLED = 8  # poses; noise never comes back to one of them exactly, as a quiet source does after an outlier
_PARTS = "position", "attitude"


def is_origin(state: Sequence[float]) -> bool:
    """Which is what many a driver sends when it has lost a body. A planar vehicle's height is not read."""
    return not (state[0] or state[1])


class Repeats:
    """Watches the poses as they come. A repeat cannot be true if the source is noisy, or if the vehicle is moving."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels, self.jitters = channels, [Jitter(channel) for channel in channels]
        self._last: list[float] = []
        self._recent = [deque[list[float]](maxlen=RECALLED) for _ in channels]
        self._time, self._changed = -math.inf, [-math.inf] * len(channels)
        self._frozen = [False] * len(channels)

    def forgive(self) -> None:
        """Judge the next repeat anew."""
        self._frozen = [False] * len(self._channels)

    def frozen(self, time: float, state: list[float], track: Track | None) -> str:
        """The parts of a new pose that are frozen, in words. A `track` in flight is given at its `time`."""
        last, self._last, before, self._time = self._last or state, state, self._time, time
        side = math.copysign(1.0, max(state[ATTITUDE], key=abs))
        parts = state[POSITION], [side * component for component in state[ATTITUDE]]
        for number, (part, step) in enumerate(zip(parts, pose_change(last, state), strict=True)):
            recent, jitter, changed = self._recent[number], self.jitters[number], self._changed[number]
            if recent and part == recent[-1]:
                self._frozen[number] = self._frozen[number] or self._cannot_rest(number, state, track, time - before)
                continue
            if part in recent and not (is_origin(state) and jitter.restless):
                jitter.clear()
            elif recent:
                jitter.add(step, time - changed, after_repeat=changed < before)
            recent.append(part)
            self._changed[number], self._frozen[number] = time, False
        return " and ".join(itertools.compress(_PARTS, self._frozen))

    def _cannot_rest(self, number: int, state: list[float], track: Track | None, interval: float) -> bool:
        channel, jitter = self._channels[number], self.jitters[number]
        if jitter.restless or (jitter.gliding and channel.timing):  # only a lab's poses come often enough to glide
            return True
        if track is None:
            return False
        doubt = GATE * math.sqrt(track.filters[number].rate_variance) + channel.acceleration * interval / 2
        speed, moved = math.hypot(*track.state[channel.rates]), math.hypot(*pose_change(state, track.state)[number])
        return min(speed, moved / interval) > doubt
