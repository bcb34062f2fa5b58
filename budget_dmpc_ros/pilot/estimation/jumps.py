"""Tells a jump of the measured pose, which no vehicle can make, from a push, which changes only its velocity."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.pilot.estimation.channel import ZERO, MotionChannel, Vector3, add, pose_change
from budget_dmpc_ros.pilot.estimation.freeze_detector import is_origin
from budget_dmpc_ros.pilot.estimation.rejection import MeasurementRejection
from budget_dmpc_ros.pilot.estimation.track import PoseMeasurement, PoseTrack

PUSH_SPEED_FACTOR = 1.5  # a push's speed is measured on few poses, and may have been this much higher at first
OWN_PLAN_FACTOR = 2.0  # after an exchange, a pose must be this many times nearer to its prediction than to another plan

# Gives the name of the other vehicle whose plan is nearest to a position, and that distance in m.
NearestVehicle = Callable[[Vector3], tuple[str, float]]


class PoseJump(NamedTuple):
    """A jump of the measured pose that is not believed, because the vehicle cannot have made it.

    Attributes:
        since: The time of the last pose before the jump, in s.
        rejection: What the operator is told.
    """

    since: float
    rejection: MeasurementRejection

    @property
    def is_exchange(self) -> bool:
        """Whether the pose seems to be another vehicle's."""
        return self.rejection.kind == "exchange"


class SmallJumps(NamedTuple):
    """The sum of the recent jumps of the pose that were small enough to be believed, but may yet prove false.

    Attributes:
        changes: Their total offset in m, and their total rotation in rad.
        until: The time up to which the pose from before them may still be the true one.
    """

    changes: Sequence[Vector3]
    until: float


NO_SMALL_JUMPS = SmallJumps((ZERO, ZERO), -math.inf)


def is_push(track: PoseTrack, candidate: PoseTrack, first_offsets: Sequence[float]) -> bool:
    """Return whether a change of velocity, at some time since `track` was measured, leads to the `candidate`.

    Args:
        track: The track that was believed so far.
        candidate: The track that the latest poses follow.
        first_offsets: For each channel, how far the candidate began beyond all that is possible without a push.
    """
    gap = candidate.first_measured - track.last_measured
    pairs = zip(first_offsets, track.rate_differences(candidate.state), strict=True)
    return all(offset <= PUSH_SPEED_FACTOR * math.hypot(*rate_change) * gap for offset, rate_change in pairs)


class JumpRules:
    """The rules by which the state estimator judges a jump of the measured pose: how large, whose, and for how long.

    Args:
        channels: Translation, then rotation.
        stale_after: The age at which a measurement is stale, in s.
        min_distance: The least distance between two vehicles, in m.
        nearest: Finds the other vehicle that is nearest to a position.
    """

    def __init__(
        self, channels: Sequence[MotionChannel], stale_after: float, min_distance: float, nearest: NearestVehicle
    ) -> None:
        self._channels = channels
        self._stale_after = stale_after
        self._min_distance = min_distance
        self._nearest = nearest

    def accumulate(self, earlier: SmallJumps, changes: Sequence[Vector3], time: float) -> SmallJumps:
        """Return the jumps that would be unconfirmed, if one more by these `changes` were believed at `time`."""
        unexpired = earlier if time <= earlier.until else NO_SMALL_JUMPS
        total = [add(old, new) for old, new in zip(unexpired.changes, changes, strict=True)]
        return SmallJumps(total, time + self._stale_after + self._channels[0].sample_time)

    def is_within_tracking_bounds(self, jumps: SmallJumps) -> bool:
        """Return whether the sum of some jumps is within the tracking bound of each channel."""
        pairs = zip(jumps.changes, self._channels, strict=True)
        return all(math.hypot(*change) <= channel.tracking_bound for change, channel in pairs)

    def other_vehicle_at(self, state: Sequence[float], track: PoseTrack, jump: PoseJump | None) -> str:
        """Return the name of another vehicle that a measured `state` more likely belongs to, or else ""."""
        distance_from_track = math.dist(state[POSITION], track.state[POSITION])
        if distance_from_track <= self._min_distance / 2:
            return ""

        if jump and jump.is_exchange:
            limit = OWN_PLAN_FACTOR * distance_from_track
        else:
            limit = min(distance_from_track, self._min_distance)
        name, distance_from_other = self._nearest(state[POSITION])
        return name if distance_from_other < limit else ""

    def could_have_arrived(
        self, track: PoseTrack, measurement: PoseMeasurement, jump: PoseJump, interval: float
    ) -> bool:
        """Return whether the vehicle could by now have flown from its `track` to the pose that it jumped to.

        A jump that lasts is waited out for at least a sample beyond `stale_after`, so that it is on record.
        Poses come every `interval` seconds.
        """
        elapsed = measurement.time - jump.since
        if elapsed <= self._stale_after + self._channels[0].sample_time:
            return False
        if self.other_vehicle_at(measurement.state, track, jump) or is_origin(measurement.state):
            return False

        changes = pose_change(track.state, measurement.state)
        return all(
            math.hypot(*change) <= channel.reachable_distance(elapsed) + channel.threshold(interval) * noise
            for channel, change, noise in zip(self._channels, changes, measurement.noises, strict=True)
        )


def describe_jump(track: PoseTrack, candidate: PoseTrack, other_vehicle: str) -> PoseJump:
    """Return the jump from `track` to `candidate`, which may be to the place of an `other_vehicle` of that name."""
    offset, rotation = pose_change(track.state, candidate.state)
    size = f"jumped by {math.hypot(*offset):.2g} m and {math.degrees(math.hypot(*rotation)):.0f}°"

    if other_vehicle:
        rejection = MeasurementRejection("exchange", f"{size}, to where {other_vehicle} is; were the two exchanged?")
    elif is_origin(candidate.state):
        rejection = MeasurementRejection("jump", f"{size}, to the origin; is tracking lost?")
    else:
        rejection = MeasurementRejection("jump", f"{size}, which no vehicle can do")
    return PoseJump(track.last_measured, rejection)
