"""The state estimator: a gated Kalman filter that keeps a second hypothesis for the poses outside its gate.

A pose that does not fit the track is *held back*, and starts a *candidate* track. The next poses decide what it was:

- If they return to the track, it was an outlier.
- If they follow the candidate, and that branches off the track without a gap, it was a push. The push is undone if
  the poses soon return to the track that it ended.
- Otherwise the pose has jumped, and is no measurement until the vehicle could have got there.

Until it is flying, a vehicle may be carried about, so any candidate is believed.

A disagreement within the tracking bounds is neither a jump nor a dispute. Either side of it may be true, so both have
to keep the bounds: see `StateEstimator.alternatives`.
"""

import math
from collections.abc import Sequence

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3, pose_change
from budget_dmpc_ros.pilot.estimation.freeze_detector import FreezeDetector, is_origin
from budget_dmpc_ros.pilot.estimation.jumps import (
    NO_SMALL_JUMPS,
    JumpRules,
    NearestVehicle,
    PoseJump,
    SmallJumps,
    describe_jump,
    is_push,
)
from budget_dmpc_ros.pilot.estimation.pose_filter import MIN_NOISE
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.rejection import MeasurementRejection
from budget_dmpc_ros.pilot.estimation.track import PoseMeasurement, PoseTrack
from budget_dmpc_ros.pilot.estimation.twist_check import TwistConsistencyCheck

CONFIRMATION_TIME = 0.06  # s for which poses must agree with each other before they can overrule the prediction
DISPUTE_TIME = 0.0999  # s for which poses may be held back while the prediction still passes for a measurement
ACCEPTANCE_SMOOTHING = 0.05  # weight of one pose in the running share of those that the track accepts
INTERVAL_FACTOR = 1.5  # an interval between poses that is this many times the one before counts as a skipped pose
GAP_INTERVALS = 3  # usual intervals without a pose that make a gap, for a slow source

_ERRATIC = MeasurementRejection("erratic", "is erratic: its poses do not follow from each other")


class StateEstimator:
    """The estimator of one vehicle's state, which rejects outliers, frozen poses and jumps, and follows real pushes.

    Attributes:
        track: The Kalman-filtered estimate that is believed. None before the first pose.
        flying: Whether the vehicle is under control, and so cannot be carried about.
        disputed: Whether poses were held back for so long that they may have been true. A dispute lasts at least
            until `end_sample`.
        outliers: The number of poses that were dropped.
        discontinuities: The number of times that a pose was believed which did not follow from those before.
    """

    def __init__(
        self,
        channels: Sequence[MotionChannel],
        propagator: StatePropagator,
        *,
        stale_after: float,
        min_distance: float,
        nearest: NearestVehicle,
    ) -> None:
        self._channels = channels
        self._propagator = propagator
        self._stale_after = stale_after
        self._jump_rules = JumpRules(channels, stale_after, min_distance, nearest)
        self.freeze_detector = FreezeDetector(channels)
        self.twist_check = TwistConsistencyCheck(channels, propagator)

        self.track: PoseTrack | None = None
        self.flying = False
        self.disputed = False
        self.outliers = 0
        self.discontinuities = 0
        self._full_measurement: PoseMeasurement | None = None  # the last one, if its twist is believed too

        self._candidate: PoseTrack | None = None
        self._candidate_offsets: list[float] = []  # how far it began beyond all that is possible without a push
        self._jump: PoseJump | None = None
        self._small_jumps = NO_SMALL_JUMPS
        self._track_before_push: PoseTrack | None = None
        self._small_jumps_before_push = NO_SMALL_JUMPS

        self._held_count = 0  # poses that the track has not accepted since it last accepted one
        self._held_since = -math.inf  # the time of the first of them
        self._held_changes: Sequence[Vector3] = ()  # from the track to poses that were held back for long
        self._accepted_share = 1.0

        self._latest_time = -math.inf
        self._interval = math.inf  # s between the last two poses
        self._usual_interval = math.inf

    @property
    def is_holding_back(self) -> bool:
        """Whether the last pose was held back."""
        return self._held_count > 0

    @property
    def has_twist(self) -> bool:
        """Whether the twist of the last accepted pose is believed."""
        return self._full_measurement is not None

    def state(self, time: float, fresh: bool) -> list[float] | None:
        """Return the state at `time`, or None until the velocity is known.

        A measured twist is better than the filter's only while it is `fresh`.
        """
        if not (self.track and self.track.knows_velocity):
            return None
        start: PoseMeasurement | PoseTrack = self._full_measurement if fresh and self._full_measurement else self.track
        return self._propagator.propagate(start.state, start.time, time)

    def alternatives(self) -> list[Sequence[Vector3]]:
        """Return the offset (m) and the rotation (rad) from the track's pose to each other pose that may be true."""
        alternatives: list[Sequence[Vector3]] = []
        if self._latest_time <= self._small_jumps.until:
            alternatives.append([[-part for part in change] for change in self._small_jumps.changes])
        if self._held_changes:
            alternatives.append(self._held_changes)
        return alternatives

    def is_gap(self, seconds: float) -> bool:
        """Return whether so long without a measurement is more than the source's own pace explains."""
        return seconds > max(self._stale_after, GAP_INTERVALS * self._usual_interval)

    def end_sample(self) -> None:
        """Forget a dispute that is over, since the sample in which it arose has now been judged."""
        if not self.is_holding_back:
            self.disputed = False
            self._held_changes = ()

    def reset_faults(self) -> None:
        """End the flight and forget all that was held against the sensor, for which an operator vouches."""
        self.flying = False
        self.disputed = False
        self._track_before_push = None
        self._small_jumps = NO_SMALL_JUMPS
        self._held_changes = ()
        self._jump = None
        self.twist_check = TwistConsistencyCheck(self._channels, self._propagator)
        self.freeze_detector.reset()

    def observe(
        self, time: float, state: list[float], *, twist: bool, timing_noise: float
    ) -> MeasurementRejection | None:
        """Take in a measurement that is later than all before it. Return a rejection if the source is at fault.

        Args:
            time: When the pose was captured, in s.
            state: The measured state, 13 numbers.
            twist: Whether its velocities were measured.
            timing_noise: The standard deviation of `time`, in s.
        """
        track = self.track
        if track:
            track.advance(time)

        frozen_parts = self.freeze_detector.frozen_parts(time, state, track if self.flying else None)
        if frozen_parts:
            hint = "at the origin; is tracking lost?" if is_origin(state) else "though it cannot be that still"
            return MeasurementRejection("frozen", f"is frozen: it repeats its {frozen_parts} exactly, {hint}")

        uses_twist = twist and not self.twist_check.fault
        measurement = PoseMeasurement(time, state, uses_twist, self._pose_noises(timing_noise))

        # The usual interval grows only gradually, since one gap does not make a source slow.
        self._usual_interval = min(self._interval, INTERVAL_FACTOR * self._usual_interval)
        self._interval = time - self._latest_time
        self._latest_time = time

        if track is None:
            self.discontinuities += 1
            self._believe(PoseTrack(self._channels, self._propagator, measurement), measurement)
            return None

        is_stale = self.is_gap(time - track.last_measured)
        if self._jump and self._update_candidate(measurement):
            return self._judge_candidate(track, measurement, is_stale)

        may_belong = not (is_stale or (self.flying and self._jump_rules.other_vehicle_at(state, track, self._jump)))
        if may_belong and track.try_update(measurement, self._interval):
            self._continue_track(track, measurement)
            return None

        if self._try_undo_push(track, measurement):
            return None

        if self._jump or not self._update_candidate(measurement):
            self._start_candidate(track, measurement)
        return self._judge_candidate(track, measurement, is_stale)

    def _pose_noises(self, timing_noise: float) -> list[float]:
        """Return the standard deviation of a pose in each channel. An error in the stamp smears a moving pose."""
        track = self.track
        noises = []
        for channel, noise_estimator in zip(self._channels, self.freeze_detector.noise_estimators, strict=True):
            smear = 0.0
            if track and track.knows_velocity:
                smear = timing_noise * math.hypot(*track.state[channel.rates])
            noises.append(max(math.hypot(channel.noise, smear), noise_estimator.lower_bound, MIN_NOISE))
        return noises

    def _believe(self, track: PoseTrack, measurement: PoseMeasurement) -> None:
        """Make `track`, whose last pose is `measurement`, the only hypothesis."""
        self.track = track
        self._full_measurement = measurement if measurement.has_twist else None
        self._candidate = None
        self._jump = None
        self._held_count = 0

    def _continue_track(self, track: PoseTrack, measurement: PoseMeasurement) -> None:
        """Go on with a track that has accepted `measurement`. The poses that were held back were outliers."""
        self.outliers += self._held_count
        self._accepted_share += ACCEPTANCE_SMOOTHING * (1 - self._accepted_share)
        self._believe(track, measurement)

        if measurement.has_twist and not self.twist_check.agrees(track, measurement, self._interval):
            self._full_measurement = None
            self._start_candidate(track, measurement)  # a push shows in the twist before it does in the pose

    def _try_undo_push(self, track: PoseTrack, measurement: PoseMeasurement) -> bool:
        """Return to the track from before the last push, if that is not yet stale and accepts `measurement`."""
        earlier = self._track_before_push
        if not earlier or self.is_gap(measurement.time - earlier.last_measured):
            return False
        if not earlier.try_update(measurement, self._interval):
            return False

        self._track_before_push = None
        self.discontinuities += 1
        self._held_count += track.pose_count
        self._small_jumps = self._small_jumps_before_push
        self._continue_track(earlier, measurement)
        return True

    def _update_candidate(self, measurement: PoseMeasurement) -> bool:
        """Offer `measurement` to the candidate, if that accepted the pose before. Return whether it was accepted."""
        candidate = self._candidate
        if candidate and candidate.last_measured >= measurement.time - self._interval * INTERVAL_FACTOR:
            return candidate.try_update(measurement, self._interval)
        return False

    def _start_candidate(self, track: PoseTrack, measurement: PoseMeasurement) -> None:
        self._candidate = PoseTrack(self._channels, self._propagator, measurement)
        sizes = track.innovation_sizes(pose_change(track.state, measurement.state))
        gates = track.gates(measurement, measurement.time - track.last_measured)
        self._candidate_offsets = [size - 2 * gate for size, gate in zip(sizes, gates, strict=True)]

    def _judge_candidate(
        self, track: PoseTrack, measurement: PoseMeasurement, is_stale: bool
    ) -> MeasurementRejection | None:
        """Switch to the candidate, which has just accepted `measurement`, or hold the pose back, or reject it."""
        candidate = self._candidate
        assert candidate is not None
        changes = pose_change(track.state, candidate.state)
        small_jumps = self._jump_rules.accumulate(self._small_jumps, changes, measurement.time)
        is_small = self._jump_rules.is_within_tracking_bounds(small_jumps) and not (is_stale or self._jump)
        self._hold_back(measurement.time, changes, is_small)

        is_confirmed = self._is_confirmed(candidate, measurement.has_twist)
        if is_confirmed and self.flying and not is_small:
            self._detect_jump(track, candidate)

        if self._jump:
            is_usable = is_confirmed and candidate.knows_velocity
            if not (is_usable and self._jump_rules.could_have_arrived(track, measurement, self._jump, self._interval)):
                return self._jump.rejection

        has_velocity = candidate.knows_velocity or (track.knows_velocity and not is_stale)
        if not (is_confirmed and has_velocity):
            is_erratic = self._held_count > max(2 * candidate.pose_count, 3)
            return _ERRATIC if is_erratic else None

        self._record_switch(track, candidate, small_jumps if is_small else None)
        candidate.take_over_from(track)
        self._believe(candidate, measurement)
        self.disputed = False
        self._held_changes = ()
        return None

    def _hold_back(self, time: float, changes: Sequence[Vector3], is_small: bool) -> None:
        """Count a pose that the track did not accept. If that goes on, the track is disputed."""
        if not self._held_count:
            self._held_since = time
        self._held_count += 1
        self._accepted_share *= 1 - ACCEPTANCE_SMOOTHING

        if self.flying and time - self._held_since >= DISPUTE_TIME:
            self._held_changes = changes
            if not is_small:
                self.disputed = True

    def _is_confirmed(self, candidate: PoseTrack, has_twist: bool) -> bool:
        """Return whether enough poses have followed the candidate for it to be more than a run of outliers."""
        needed_poses = 2 if has_twist else 3
        is_majority = self._accepted_share < 0.5 and not self.flying  # the track itself may have begun on an outlier
        has_lasted = candidate.last_measured - candidate.first_measured >= CONFIRMATION_TIME
        return candidate.pose_count >= needed_poses and (is_majority or has_lasted)

    def _detect_jump(self, track: PoseTrack, candidate: PoseTrack) -> None:
        """Record a jump if the candidate is another vehicle, or if no push explains it."""
        other_vehicle = self._jump_rules.other_vehicle_at(candidate.state, track, self._jump)
        if other_vehicle or not (self._jump or is_push(track, candidate, self._candidate_offsets)):
            self._jump = describe_jump(track, candidate, other_vehicle)

    def _record_switch(self, track: PoseTrack, candidate: PoseTrack, small_jumps: SmallJumps | None) -> None:
        """Keep what is needed to question or undo a switch to the candidate. `small_jumps` is None for a large one."""
        was_pushed = is_push(track, candidate, self._candidate_offsets) and not self._jump
        self._track_before_push = track if was_pushed and self.flying else None
        self._small_jumps_before_push = self._small_jumps

        if small_jumps is not None and self.flying:  # so small a jump cannot be told from a push
            self._small_jumps = small_jumps
        elif not was_pushed:
            self._small_jumps = NO_SMALL_JUMPS

        if not was_pushed:
            self.discontinuities += 1
