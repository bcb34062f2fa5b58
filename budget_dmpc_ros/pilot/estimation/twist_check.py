"""Checks a measured twist against the poses that come with it."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.track import PoseMeasurement, PoseTrack

MAX_TWIST_LAG = 0.1  # s by which a source that differentiates its poses may be behind

# A twist is given up once it has disagreed for both this long and this many measurements.
FAULT_TIME = 0.4  # s
FAULT_MEASUREMENTS = 4

# After a reset, a filter needs both this long and this many measurements to settle.
SETTLING_TIME = 0.3  # s
SETTLING_MEASUREMENTS = 3


class TwistConsistencyCheck:
    """A check that the measured velocities agree with those that the measured poses show.

    It catches a twist in the wrong frame or unit.

    Attributes:
        fault: What is wrong with the twist, or "". Once there is a fault, only poses are read.
    """

    def __init__(self, channels: Sequence[MotionChannel], propagator: StatePropagator) -> None:
        self._channels = channels
        self._propagator = propagator
        self._evidence = 0.0  # rises with each disagreement and falls with each agreement; 1 is a fault
        self.fault = ""

    def agrees(self, track: PoseTrack, measurement: PoseMeasurement, interval: float) -> bool:
        """Return whether the twist of a measurement that `track` has just accepted may be used.

        Measurements come every `interval` seconds.
        """
        command = self._propagator.mean_command(measurement.time - MAX_TWIST_LAG, measurement.time)
        weight = min(interval / FAULT_TIME, 1 / FAULT_MEASUREMENTS)

        differences = track.rate_differences(measurement.state)
        for channel, kalman, difference in zip(self._channels, track.filters, differences, strict=True):
            deviation = math.sqrt(kalman.rate_variance + channel.rate_noise**2)
            from_noise = channel.threshold(interval) * deviation
            from_lag = MAX_TWIST_LAG * channel.acceleration_size(command)
            from_thrust = channel.max_acceleration * interval / 2

            size = math.hypot(*difference)
            if size > from_noise + from_lag + from_thrust:
                if measurement.time > track.last_reset + max(SETTLING_TIME, SETTLING_MEASUREMENTS * interval):
                    self._evidence += weight
                if self._evidence >= 1:
                    self.fault = _describe_fault(size, is_linear=channel is self._channels[0])
                return False

        self._evidence = max(self._evidence - weight, 0.0)
        return True


def _describe_fault(difference: float, is_linear: bool) -> str:
    """Return the rest of a sentence that begins "its measurement"."""
    if is_linear:
        size = f"{difference:.2g} m/s"
        hint = "check plant.twist_frame"
    else:
        size = f"{difference:.2g} rad/s"
        hint = "it must be in rad/s, in the body frame"
    return f"has a twist that is {size} from what its poses show, so only they are read; {hint}"
