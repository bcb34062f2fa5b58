"""One account of where the vehicle is: a run of poses that follow from each other."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple, dot3, pose_change, subtract
from budget_dmpc_ros.pilot.estimation.open_loop_residual import OpenLoopResidual
from budget_dmpc_ros.pilot.estimation.pose_filter import UNKNOWN, PoseKalmanFilter
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator

LONGEST_WARM_UP = 0.5  # s of poses after which the velocity counts as known, however slow the source


class PoseMeasurement(NamedTuple):
    """A measured `state`, and the deviations of its position and attitude. Without a `twist` only its pose counts."""

    time: float
    state: list[float]
    twist: bool
    noises: Sequence[float]


class PoseTrack:
    """A filtered `state` at `time`, from `count` poses between `born` and `seen`. Only its first twist is believed."""

    def __init__(self, channels: Sequence[MotionChannel], reckoner: StatePropagator, first: PoseMeasurement) -> None:
        self._channels, self._reckoner, self.state = channels, reckoner, first.state.copy()
        self.time = self.born = self.seen = first.time
        self.count, self.known = 1, first.twist  # whether the velocity is
        self.surprised = first.time  # when the filters last had to start again
        self.filters = [
            PoseKalmanFilter(channel, noise, channel.rate_noise**2 if first.twist else UNKNOWN)
            for channel, noise in zip(channels, first.noises, strict=True)
        ]
        self.departures = [OpenLoopResidual() for _ in channels]

    def advance(self, time: float) -> None:
        """Predict up to `time`, if that lies ahead."""
        if time > self.time:
            for span, command in self._reckoner.held(self.time, time):
                self._reckoner.fly(self.state, command, self.time, span)
                added, self.time = self._reckoner.added(command), self.time + span
                for channel, gains, departure in zip(self._channels, self.filters, self.departures, strict=True):
                    gains.predict(span, channel.acceleration_size(command))
                    departure.advance(span, channel.acceleration_of(added))
            self.time = time

    def gates(self, sighting: PoseMeasurement, interval: float) -> list[float]:
        """How far noise, and `interval` seconds of the vehicle's own thrust, could put a pose from the prediction."""
        return [
            channel.threshold(interval) * gains.deviation(noise) + channel.max_acceleration * interval**2
            for channel, gains, noise in zip(self._channels, self.filters, sighting.noises, strict=True)
        ]

    def misses(self, residuals: Sequence[Triple]) -> list[float]:
        """The lengths of the `residuals`, less what an error in the stamp would explain."""
        lengths = []
        for channel, residual in zip(self._channels, residuals, strict=True):
            rate = self.state[channel.rates]
            if channel.stamp_tolerance and (square := dot3(rate, rate)):
                late = min(max(dot3(residual, rate) / square, -channel.stamp_tolerance), channel.stamp_tolerance)
                residual = subtract(residual, rate, late)
            lengths.append(math.hypot(*residual))
        return lengths

    def take(self, sighting: PoseMeasurement, interval: float) -> bool:
        """Take in a pose, unless it is beyond the gates."""
        self.advance(sighting.time)
        residuals = pose_change(self.state, sighting.state)
        if any(miss > gate for miss, gate in zip(self.misses(residuals), self.gates(sighting, interval), strict=True)):
            return False
        self._correct(sighting, residuals, interval)
        self.seen, self.count = sighting.time, self.count + 1
        self.known = self.known or self._is_warm(sighting.noises)
        return True

    def _correct(self, sighting: PoseMeasurement, residuals: Sequence[Triple], interval: float) -> None:
        state, pose_gains = self.state, []
        for number, (channel, gains, residual) in enumerate(zip(self._channels, self.filters, residuals, strict=True)):
            pose_gain, rate_gain = gains.correct(residual, sighting.noises[number], channel.threshold(interval))
            state[channel.rates] = subtract(state[channel.rates], residual, -rate_gain)
            self.departures[number].correct(residual, pose_gain, [rate_gain * part for part in residual])
            pose_gains.append(pose_gain)
            if gains.surprised:
                self.surprised = sighting.time
        state[POSITION] = subtract(state, residuals[0], -pose_gains[0])
        # Blending two quaternions is a step along their geodesic.
        pairs = list(zip(state[ATTITUDE], sighting.state[ATTITUDE], strict=True))
        side = math.copysign(pose_gains[1], sum(old * new for old, new in pairs))
        blend = [(1 - pose_gains[1]) * old + side * new for old, new in pairs]
        length = math.hypot(*blend)
        state[ATTITUDE] = [component / length for component in blend]

    def _is_warm(self, noises: Sequence[float]) -> bool:
        """The slope of a line through N poses has a variance of about 12 σ² / (N span²)."""
        span = self.seen - self.born
        wanted = min(channel.rate_noise / noise for channel, noise in zip(self._channels, noises, strict=True))
        return self.count > 2 and (span >= LONGEST_WARM_UP or self.count * (span * wanted) ** 2 >= 12)

    def slips(self, state: Sequence[float]) -> list[Triple]:
        """By how much the velocity and the rate of another `state` exceed this one's."""
        return [subtract(state[channel.rates], self.state[channel.rates]) for channel in self._channels]

    def succeed(self, other: "PoseTrack") -> None:
        """Take over from `other`, which is at the same time, as if that had been corrected to this."""
        self.departures = [copy.copy(departure) for departure in other.departures]
        changes = pose_change(other.state, self.state)
        for departure, change, slip in zip(self.departures, changes, other.slips(self.state), strict=True):
            departure.correct(change, 1.0, slip)
        self.known, self.surprised = True, self.time
