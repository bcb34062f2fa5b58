"""Holds a measured twist against the poses that come with it."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.track import PoseMeasurement, PoseTrack

LAG = 0.1  # s by which a source that differentiates its poses may be behind
LASTING, FEWEST = 0.4, 4  # s and measurements for which a twist must disagree to be given up
SETTLING = 0.3  # s, or three measurements, that a filter needs after a surprise


class TwistConsistencyCheck:
    """Once it has a `fault`, only poses are read."""

    def __init__(self, channels: Sequence[MotionChannel], reckoner: StatePropagator) -> None:
        self._channels, self._reckoner, self._doubt = channels, reckoner, 0.0
        self.fault = ""

    def agrees(self, track: PoseTrack, sighting: PoseMeasurement, interval: float) -> bool:
        """Whether the twist of a `sighting` that `track` has just taken may be used."""
        command, weight = self._reckoner.mean(sighting.time - LAG, sighting.time), min(interval / LASTING, 1 / FEWEST)
        for channel, gains, slip in zip(self._channels, track.filters, track.slips(sighting.state), strict=True):
            deviation = math.sqrt(gains.rate_variance + channel.rate_noise**2)
            allowed = channel.threshold(interval) * deviation + LAG * channel.acceleration_size(command)
            if (by := math.hypot(*slip)) > allowed + channel.max_acceleration * interval / 2:
                if sighting.time > track.surprised + max(SETTLING, 3 * interval):
                    self._doubt += weight
                if self._doubt >= 1:
                    self.fault = _blame(by, linear=channel is self._channels[0])
                return False
        self._doubt = max(self._doubt - weight, 0.0)
        return True


def _blame(by: float, linear: bool) -> str:
    size, hint = (
        (f"{by:.2g} m/s", "check plant.twist_frame")
        if linear
        else (f"{by:.2g} rad/s", "it must be in rad/s, in the body frame")
    )
    return f"has a twist that is {size} from what its poses show, so only they are read; {hint}"
