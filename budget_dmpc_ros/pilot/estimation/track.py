"""A track: one hypothesis of where the vehicle is, filtered from a run of poses that follow from each other."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3, add, dot3, pose_change, subtract
from budget_dmpc_ros.pilot.estimation.open_loop_residual import OpenLoopResidual
from budget_dmpc_ros.pilot.estimation.pose_filter import UNKNOWN_RATE_VARIANCE, PoseKalmanFilter
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator

MAX_WARM_UP = 0.5  # s of poses after which the velocity counts as known, however slow the source


class PoseMeasurement(NamedTuple):
    """One measurement of the vehicle's pose, and perhaps its twist, as the Kalman filter takes it.

    Attributes:
        time: When the pose was captured, in s.
        state: The measured state, 13 numbers.
        has_twist: Whether the velocities in `state` count.
        noises: The standard deviations of the position in m, and of the attitude in rad.
    """

    time: float
    state: list[float]
    has_twist: bool
    noises: Sequence[float]


class PoseTrack:
    """A Kalman-filtered estimate of the vehicle's state, from a run of poses that each passed its validation gate.

    Of the measured twists, a track believes only the first.

    Attributes:
        state: The estimate, 13 numbers.
        time: The time of the estimate, in s.
        first_measured: The time of the track's first pose.
        last_measured: The time of its last pose.
        last_reset: The time at which one of its filters was last reset.
        pose_count: The number of poses that it has accepted.
        knows_velocity: Whether the estimated velocity is good enough to be used.
        filters: The covariance of each channel.
        open_loop_residuals: For each channel, how far the track is from where the commands alone would put it.
    """

    def __init__(self, channels: Sequence[MotionChannel], propagator: StatePropagator, first: PoseMeasurement) -> None:
        self._channels = channels
        self._propagator = propagator
        self.state = first.state.copy()
        self.time = first.time
        self.first_measured = first.time
        self.last_measured = first.time
        self.last_reset = first.time
        self.pose_count = 1
        self.knows_velocity = first.has_twist
        self.open_loop_residuals = [OpenLoopResidual() for _ in channels]

        self.filters: list[PoseKalmanFilter] = []
        for channel, noise in zip(channels, first.noises, strict=True):
            rate_variance = channel.rate_noise**2 if first.has_twist else UNKNOWN_RATE_VARIANCE
            self.filters.append(PoseKalmanFilter(channel, noise, rate_variance))

    def advance(self, time: float) -> None:
        """Predict up to `time`, if that lies ahead."""
        if time > self.time:
            propagator = self._propagator
            for duration, command in propagator.commands_between(self.time, time):
                propagator.advance(self.state, command, self.time, duration)
                self.time += duration

                extra_input = propagator.extra_input(command)
                per_channel = zip(self._channels, self.filters, self.open_loop_residuals, strict=True)
                for channel, kalman, residual in per_channel:
                    kalman.predict(duration, channel.acceleration_size(command))
                    residual.advance(duration, channel.acceleration_of(extra_input))
            self.time = time

    def gates(self, measurement: PoseMeasurement, interval: float) -> list[float]:
        """Return each channel's validation gate: how far noise and `interval` seconds of thrust could move a pose."""
        return [
            channel.threshold(interval) * kalman.innovation_deviation(noise) + channel.max_acceleration * interval**2
            for channel, kalman, noise in zip(self._channels, self.filters, measurement.noises, strict=True)
        ]

    def innovation_sizes(self, innovations: Sequence[Vector3]) -> list[float]:
        """Return the length of each channel's innovation, less what an error in the stamp would explain."""
        sizes = []
        for channel, innovation in zip(self._channels, innovations, strict=True):
            tolerance = channel.stamp_tolerance
            if tolerance:
                rate = self.state[channel.rates]
                squared_rate = dot3(rate, rate)
                if squared_rate:
                    stamp_error = min(max(dot3(innovation, rate) / squared_rate, -tolerance), tolerance)
                    innovation = subtract(innovation, rate, stamp_error)
            sizes.append(math.hypot(*innovation))
        return sizes

    def try_update(self, measurement: PoseMeasurement, interval: float) -> bool:
        """Correct the track with a pose, unless that is outside the gates. Return whether it was accepted.

        Poses come every `interval` seconds.
        """
        self.advance(measurement.time)
        innovations = pose_change(self.state, measurement.state)
        for size, gate in zip(self.innovation_sizes(innovations), self.gates(measurement, interval), strict=True):
            if size > gate:
                return False

        self._correct(measurement, innovations, interval)
        self.last_measured = measurement.time
        self.pose_count += 1
        if not self.knows_velocity:
            self.knows_velocity = self._has_converged(measurement.noises)
        return True

    def rate_differences(self, state: Sequence[float]) -> list[Vector3]:
        """Return by how much the velocity and the angular rate of another `state` exceed the track's."""
        return [subtract(state[channel.rates], self.state[channel.rates]) for channel in self._channels]

    def take_over_from(self, other: "PoseTrack") -> None:
        """Replace a track that is at the same time, and continue its residuals as if it had been corrected to this."""
        self.open_loop_residuals = [copy.copy(residual) for residual in other.open_loop_residuals]
        pose_changes = pose_change(other.state, self.state)
        rate_changes = other.rate_differences(self.state)
        for residual, change, rate_change in zip(self.open_loop_residuals, pose_changes, rate_changes, strict=True):
            residual.correct(change, 1.0, rate_change)

        self.knows_velocity = True
        self.last_reset = self.time

    def _correct(self, measurement: PoseMeasurement, innovations: Sequence[Vector3], interval: float) -> None:
        """Apply the Kalman update."""
        state = self.state
        pose_gains = []
        per_channel = zip(
            self._channels, self.filters, self.open_loop_residuals, innovations, measurement.noises, strict=True
        )
        for channel, kalman, residual, innovation, noise in per_channel:
            pose_gain, rate_gain = kalman.correct(innovation, noise, channel.threshold(interval))
            state[channel.rates] = add(state[channel.rates], innovation, rate_gain)
            residual.correct(innovation, pose_gain, [rate_gain * part for part in innovation])
            pose_gains.append(pose_gain)
            if kalman.was_reset:
                self.last_reset = measurement.time

        position_gain, attitude_gain = pose_gains
        state[POSITION] = add(state, innovations[0], position_gain)

        # Blending two quaternions of the same sign is a step along their geodesic.
        pairs = list(zip(state[ATTITUDE], measurement.state[ATTITUDE], strict=True))
        signed_gain = math.copysign(attitude_gain, sum(old * new for old, new in pairs))
        blend = [(1 - attitude_gain) * old + signed_gain * new for old, new in pairs]
        length = math.hypot(*blend)
        state[ATTITUDE] = [component / length for component in blend]

    def _has_converged(self, noises: Sequence[float]) -> bool:
        """Return whether the poses so far give the velocity to within its declared noise.

        The slope of a line through N poses over a time T has a variance of about 12 σ² / (N T²).
        """
        duration = self.last_measured - self.first_measured
        noise_ratio = min(channel.rate_noise / noise for channel, noise in zip(self._channels, noises, strict=True))
        is_precise = self.pose_count * (duration * noise_ratio) ** 2 >= 12
        return self.pose_count > 2 and (duration >= MAX_WARM_UP or is_precise)
