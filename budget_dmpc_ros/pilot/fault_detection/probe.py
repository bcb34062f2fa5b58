"""A probe: a brief change of the command that tells an actuator fault from an outside force."""

import math
from typing import NamedTuple

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.fault_detection.fault import ActuatorResponse

PROBE_DEVIATIONS = 3.0  # by which a probe's noise must fall short of the distance to the wrong verdict
MAX_DURATION_FACTOR = 4.0  # a probe lasts at most this many times as long as the response that it tests


class ActuatorProbe(NamedTuple):
    """An active test of a suspicious response, in which the command is reversed or paused for a moment.

    The input error of an outside force stays as it was, and that of a faulty actuator follows the command.

    Attributes:
        suspect: The response that is tested.
        start: The time at which the probe began, in s.
        scale: The probe's command as a multiple of the suspect one: negative for a reversal, and zero for a pause.
        suspect_duration: For how long the suspect response lasted, in s.
    """

    suspect: ActuatorResponse
    start: float
    scale: float
    suspect_duration: float

    @property
    def command(self) -> Array:
        """The input, (3,), that replaces the tracking law's."""
        return self.scale * self.suspect.commanded

    @property
    def decision_margin(self) -> float:
        """How far an input error must lie from that of one verdict to count for the other."""
        size = math.hypot(*self.suspect.error)
        return size * (abs(self.scale) or 1.0) / 2

    def needs_more_poses(self, deviation: float, duration: float) -> bool:
        """Return whether to go on, if `duration` seconds of poses give the input error to that `deviation`."""
        is_noisy = PROBE_DEVIATIONS * deviation > self.decision_margin
        return is_noisy and duration < MAX_DURATION_FACTOR * self.suspect_duration

    def shows_outside_force(self, error: Array) -> bool:
        """Return whether the input `error` during the probe, (3,), is more than half of the suspect one."""
        before = self.suspect.error
        return bool(error @ before > math.hypot(*before) ** 2 / 2)

    def shows_linear_fault(self, error: Array, deviation: float) -> bool:
        """Return whether the input `error` during the probe, (3,), has reversed in proportion to the command."""
        before = self.suspect.error
        margin = self.decision_margin
        has_reversed = self.scale != 0 and error @ before < -math.hypot(*before) * margin
        is_proportional = math.dist(error, self.scale * before) <= margin + PROBE_DEVIATIONS * deviation
        return bool(has_reversed and is_proportional)
