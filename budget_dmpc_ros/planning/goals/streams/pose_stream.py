"""Recognises a stream among the poses that an agent is sent, and turns it into a smooth reference."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, at_rest, pose_error
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.streams.motion_fit import MIN_PARABOLA_POINTS, MIN_POINTS, MotionFit, fit_motion
from budget_dmpc_ros.planning.goals.streams.streamed_pose import Blend, StreamedPose

# What makes a stream.
MAX_GAP = 1.2  # s between two poses, unless two samples are longer
NOISE_DISTANCE = 0.02  # m by which two poses may be further apart than the vehicle could fly between them
NOISE_ANGLE = 0.1  # rad, likewise
MAX_STAMP_ERROR = 1.0  # s between a stamp and its arrival, beyond which the stamp is of another clock
# What is fitted.
MAX_POSES = 200
MAX_WINDOW = 4.0  # s, unless the fewest poses that give an acceleration span more
MIN_SPACING = 0.25  # samples between two poses
MAX_TURN = 2.0  # rad from the last pose
FIT_DISTANCE = 2e-4  # m, the tolerance of the fit
FIT_ANGLE = 5e-4  # rad
# How quickly the reference joins the fit: this many time constants in the fit's window, within these limits.
DECAYS_PER_WINDOW = 5.0
MIN_DECAY = 2.0  # 1/s
MAX_DECAY = 3.0  # 1/s
JOINING_TIME = 0.5  # s; a stream that begins further away than the vehicle flies in this is not joined smoothly
# How a stream ends.
SILENT_INTERVALS = 1.75  # usual intervals without a pose, after which the stream has stopped
MIN_SILENT_SAMPLES = 2
LEAD_SAMPLES = 2  # by which the sample that is being planned may begin after the present
STOPPING_DECAY = 2.0  # 1/s
STOPPING_DECAYS = 8.0  # time constants, after which the reference is at the last pose
STILL_SPEED = 2e-3  # m/s, below which a stream is only noise about a pose at which the agent can arrive
STILL_RATE = 5e-3  # rad/s


class StreamLimits(NamedTuple):
    """The fastest motion that is taken for a stream, in m/s and rad/s. Poses that move faster are separate goals."""

    speed: float
    rate: float


class PoseStream:
    """The recent poses on an agent's `goal` topic, and the reference that follows them.

    Three different poses make a stream if each comes soon after the one before, and near enough to it.
    """

    def __init__(self, limits: StreamLimits, sample_time: float) -> None:
        self._limits = limits
        self._sample_time = sample_time
        self._rows: deque[Array] = deque(maxlen=MAX_POSES)  # each a time and a pose
        self._last_pose = np.full(7, np.nan)
        self._last_stamp = -math.inf
        self._clock_offset = 0.0  # s that are added to a stamp
        self._has_news = False
        self._silent_samples = 0
        self._has_stopped = False

    def is_repeat(self, pose: Array) -> bool:
        """Return whether a `pose` is the last one again."""
        return np.array_equal(pose, self._last_pose)

    def add(self, pose: Array, stamp: float | None, now: float) -> bool:
        """Take in a `pose`, (7,), which is not a repeat, and return whether it is part of a stream.

        Args:
            pose: With a unit quaternion.
            stamp: The time for which it is meant, in s from the start of the run. None if it has none.
            now: When it came, on the same clock.
        """
        is_overtaken = stamp is not None and 0 < self._last_stamp - stamp < MAX_STAMP_ERROR
        if is_overtaken and len(self._rows) >= MIN_POINTS:
            return True

        time = self._time_of(stamp, now)
        if self._rows and not self._continues(pose, time):
            self._rows.clear()
        if not self._rows or time >= self._rows[-1][0] + MIN_SPACING * self._sample_time:
            self._rows.append(np.r_[time, pose])
        while len(self._rows) > MIN_PARABOLA_POINTS and self._rows[0][0] < time - MAX_WINDOW:
            self._rows.popleft()

        self._last_pose = pose
        self._has_news = len(self._rows) >= MIN_POINTS
        return self._has_news

    @property
    def has_news(self) -> bool:
        """Whether the stream has gone on since the last `follow`."""
        return self._has_news

    def can_be_followed(self, time: float) -> bool:
        """Return whether the poses still make a stream at `time`: none has broken it, and the last is not long past."""
        return len(self._rows) >= MIN_POINTS and time <= self._rows[-1][0] + self._max_age

    def follow(self, present: Goal, time: float) -> StreamedPose:
        """Return the reference from `time` on, after a new pose. It carries on smoothly from the `present` one.

        The stream must be one that `can_be_followed`.
        """
        self._has_news = False
        self._has_stopped = False
        self._silent_samples = 0

        rows = np.array(self._rows)
        last_pose = self._last_pose
        times = rows[:, 0] - time
        turns = so3.log(so3.between(last_pose[3:], rows[:, 4:]))
        turned_too_far = np.flatnonzero(norm(turns[:-2]) > MAX_TURN)
        first = turned_too_far[-1] + 1 if turned_too_far.size else 0
        translation = fit_motion(times, rows[:, 1:4] - last_pose[:3], FIT_DISTANCE)
        rotation = fit_motion(times[first:], turns[first:], FIT_ANGLE)

        is_still = norm(translation.coefficients[1]) < STILL_SPEED and norm(rotation.coefficients[1]) < STILL_RATE
        end_time = 0.0 if is_still else time + self._max_gap
        motion, turning = _relative_motion(present.states(time), last_pose)
        is_following = self._is_current(present, time) and len(rows) > MIN_POINTS
        joins_motion = is_following or norm(motion[0]) <= JOINING_TIME * self._limits.speed
        joins_turning = is_following or norm(turning[0]) <= JOINING_TIME * self._limits.rate
        return StreamedPose.of(
            last_pose,
            (time, end_time),
            self._blend(translation, motion if joins_motion else translation.coefficients[:2]),
            self._blend(rotation, turning if joins_turning else rotation.coefficients[:2]),
        )

    def wait(self, present: StreamedPose, time: float) -> StreamedPose | None:
        """Return the reference for a sample without a new pose, or None once it has come to rest at the last one.

        The `present` reference holds until the next pose is overdue. It then turns back to the last pose.
        """
        self._silent_samples += 1
        if self._has_stopped:
            return present if time < present.end_time else None
        if not self._is_current(present, time):
            return None
        if len(self._rows) >= MIN_POINTS and not self._is_overdue():
            return present

        self._has_stopped = True
        rest = present.initial_state
        last_pose = np.r_[rest[POSITION], rest[ATTITUDE]]
        decay = min(STOPPING_DECAY, 1 / self._sample_time)
        motion, turning = _relative_motion(present.states(time), last_pose)
        still = np.zeros((3, 3))
        times = (time, time + STOPPING_DECAYS / decay)
        return StreamedPose.of(last_pose, times, Blend(still, motion, decay), Blend(still, turning, decay))

    @property
    def _max_gap(self) -> float:
        return max(MAX_GAP, 2 * self._sample_time)

    @property
    def _max_age(self) -> float:
        """The seconds for which a pose's motion may be carried on. Its stamp may be late, and plans are made early."""
        return self._max_gap + MAX_STAMP_ERROR + LEAD_SAMPLES * self._sample_time

    def _is_current(self, reference: Goal, time: float) -> bool:
        """Return whether a `reference` is a stream's, and not one that has run on while its agent was disarmed."""
        return isinstance(reference, StreamedPose) and time <= reference.span[1] + self._max_age

    def _time_of(self, stamp: float | None, now: float) -> float:
        """Return a pose's time. Stamps of another clock give only its intervals, and one that stands still nothing."""
        if stamp is None or not math.isfinite(stamp) or stamp == self._last_stamp:
            return now
        self._last_stamp = stamp
        if abs(stamp - now) <= MAX_STAMP_ERROR and not self._clock_offset:
            return stamp
        if abs(stamp + self._clock_offset - now) > MAX_STAMP_ERROR:
            self._clock_offset = now - stamp if abs(stamp - now) > MAX_STAMP_ERROR else 0.0
        return stamp + self._clock_offset

    def _continues(self, pose: Array, time: float) -> bool:
        """Return whether a pose is soon enough after the last, and near enough to it, to be of the same stream."""
        last = self._rows[-1]
        gap = abs(time - last[0])
        distance, angle = pose_error(at_rest(pose), at_rest(last[1:]))
        is_near = distance <= self._limits.speed * gap + NOISE_DISTANCE
        return gap <= self._max_gap and is_near and angle <= self._limits.rate * gap + NOISE_ANGLE

    def _is_overdue(self) -> bool:
        intervals = np.diff([row[0] for row in self._rows])
        silence = self._silent_samples * self._sample_time
        return self._silent_samples >= MIN_SILENT_SAMPLES and silence > SILENT_INTERVALS * np.median(intervals)

    def _blend(self, fit: MotionFit, beginning: Array) -> Blend:
        """Return the curve that leads from a `beginning`, a value and its rate, (2, 3), into a `fit`."""
        decay = min(max(DECAYS_PER_WINDOW / fit.window, MIN_DECAY), MAX_DECAY, 1 / self._sample_time)
        return Blend(fit.coefficients, beginning - fit.coefficients[:2], decay)


def _relative_motion(state: Array, pose: Array) -> tuple[Array, Array]:
    """Return a `state`'s displacement from a `pose`, and its rotation vector, each with its rate: (2, 3) twice."""
    turn = so3.log(so3.between(pose[3:], state[ATTITUDE]))
    turn_rate = state[RATE] + np.cross(turn, state[RATE]) / 2
    return np.array([state[POSITION] - pose[:3], state[VELOCITY]]), np.array([turn, turn_rate])
