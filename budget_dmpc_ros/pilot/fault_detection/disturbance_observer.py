"""Estimates a steady force or torque, and with it the share of its commands that the vehicle really achieves.

The model is achieved = gain × commanded + force, in a Kalman filter on the three components of the force and the gain.
An exponentially weighted moving average (EWMA) of the innovations detects a change of the force. The estimate is shrunk
to zero unless it is significant, so that a vehicle without a disturbance does not chase noise.
"""

import math
from typing import NamedTuple

from budget_dmpc_ros.model.tube import UNMODELLED_INPUT_SHARE
from budget_dmpc_ros.pilot.estimation.channel import ZERO, MotionChannel, Vector3, dot3
from budget_dmpc_ros.pilot.fault_detection.window import ResponseWindow

# The estimate is averaged over the longer of these.
AVERAGING_TIME = 10.0  # s
AVERAGING_SAMPLES = 40

CANCEL_AFTER = 1.0  # s of evidence before anything is cancelled
REPORT_AFTER = 3.0  # s of evidence before a force is reported
MIN_REPORTED_FORCE = 0.02  # share of the full input
MIN_SIGNIFICANCE = 25.0  # squared deviations below which a force is taken for noise, which passes them once in 65,000

EWMA_DECAY = 0.9
EWMA_WEIGHT = 0.436  # the squares of the two add up to 1, so the average has unit variance
CHANGE_THRESHOLD = 4.5  # deviations of that average at which the force is learnt anew
MAX_INNOVATION = 3.0  # deviations for which one window can count, since it may hold a small push

NOISE_CANCELLATION = 3.0  # the noise of one window comes back reversed in the next, so it counts this much less
MISTIMED_SHARE = 0.5  # of a change of command, that may show in the wrong window
MIN_DEVIATION = 1e-4  # share of the full input

_GAIN = 3  # the gain's place in the filter's state, after the force


class _NoiseInMean(NamedTuple):
    """The variance that sensor noise leaves in a weighted mean of measured accelerations, for the disturbance observer.

    It also holds the mean's covariances with the next two measurements. Each is over a short interval, or *window*, and
    is a second difference of poses, so its noise has correlations of -2/3 and 1/6 with the next two. It cancels only
    among windows of equal weight, and a change of command takes the weight from a window.
    """

    variance: float = 0.0
    covariance_with_next: float = 0.0
    covariance_with_second: float = 0.0

    def updated(self, weight: float, noise: float) -> "_NoiseInMean":
        """Return the same after the mean has moved by the share `weight` towards a window of that `noise`."""
        kept = 1 - weight
        taken = weight * noise**2
        variance = kept**2 * self.variance + weight * taken + 2 * kept * weight * self.covariance_with_next
        return _NoiseInMean(
            variance=max(variance, 0.0),
            covariance_with_next=kept * self.covariance_with_second - 2 / 3 * taken,
            covariance_with_second=taken / 6,
        )


class DisturbanceObserver:
    """A Kalman-filter estimator of the steady outside force or torque on a vehicle, and of its actuators' true gain.

    Args:
        channel: Translation or rotation.
        limit: The size within which the force is at first expected, in the units of the input.

    Attributes:
        force: The significant part of the estimated force, as an input: in m/s² or N m.
        gain: The share of a command that the vehicle achieves.
    """

    def __init__(self, channel: MotionChannel, limit: float) -> None:
        self._channel = channel
        self._limit = limit
        self._prior_variance = (limit / 2) ** 2
        self.force = ZERO
        self.gain = 1.0

        self._estimate = [0.0, 0.0, 0.0, 1.0]
        self._covariance = [[0.0] * 4 for _ in range(4)]
        self._covariance[_GAIN][_GAIN] = max(channel.model_error, UNMODELLED_INPUT_SHARE) ** 2
        self._noise_in_mean = _NoiseInMean()
        self._significance = 0.0  # the squared Mahalanobis length of the estimated force
        self._was_restarted = False

        self._last_command = ZERO
        self._last_duration = channel.sample_time
        self._begin_learning()

    @property
    def is_reportable(self) -> bool:
        """Whether the force is large and certain enough to be reported."""
        is_large = math.hypot(*self.force) > MIN_REPORTED_FORCE * self._channel.max_input
        is_certain = self._significance > self._channel.threshold(self._last_duration) ** 2
        return is_large and is_certain and self._learning_time >= REPORT_AFTER

    def restart(self, force: Vector3) -> None:
        """Learn anew from a rough measurement of the `force`, which has changed by more than the limit."""
        self._estimate[:3] = force
        self._begin_learning()
        self._was_restarted = True
        self.force = force

    def learn(self, window: ResponseWindow) -> None:
        """Take in a window in which the vehicle was not pushed."""
        channel = self._channel
        command_change = math.dist(window.commanded, self._last_command)
        self._last_command = window.commanded
        min_deviation = MIN_DEVIATION * channel.max_input
        if not (any(self.force) or math.dist(window.commanded, window.achieved) > MIN_DEVIATION * min_deviation):
            return  # the plant is the model itself

        # These are the deviations of one window as it counts in a long mean.
        noise = window.noise / NOISE_CANCELLATION
        disturbance = channel.disturbance * math.sqrt(channel.sample_time / window.duration)
        unmodelled = UNMODELLED_INPUT_SHARE * math.hypot(*window.commanded)
        mistimed = MISTIMED_SHARE * command_change
        measurement_variance = math.hypot(noise, disturbance, unmodelled, mistimed, min_deviation) ** 2

        averaging_time = max(AVERAGING_TIME, AVERAGING_SAMPLES * channel.sample_time)
        steady_variance = (math.hypot(noise, disturbance) + min_deviation) ** 2
        self._add_force_variance(steady_variance * (window.duration / averaging_time) ** 2)

        self._correct(window, measurement_variance)
        self._learning_time += window.duration
        self._last_duration = window.duration

        if math.hypot(*self._innovation_average) > CHANGE_THRESHOLD:
            self._begin_learning()
        elif self._learning_time >= CANCEL_AFTER:
            self._publish(math.sqrt(self._noise_in_mean.variance))

    def _begin_learning(self) -> None:
        """Take the force to be as uncertain as it was at first."""
        self._add_force_variance(self._prior_variance)
        self._innovation_average = [0.0] * 3
        self._learning_time = 0.0

    def _add_force_variance(self, variance: float) -> None:
        for axis in range(3):
            self._covariance[axis][axis] += variance

    def _correct(self, window: ResponseWindow, measurement_variance: float) -> None:
        """Apply the Kalman update one axis at a time, which gives the same as all at once and inverts no matrix."""
        prior = self._estimate
        innovation = []
        predicted_variances = []
        for axis, command in enumerate(window.commanded):
            innovation.append(window.achieved[axis] - prior[axis] - command * prior[_GAIN])
            row = self._covariance[axis]
            from_gain = command * (2 * row[_GAIN] + command * self._covariance[_GAIN][_GAIN])
            predicted_variances.append(row[axis] + from_gain)

        largest_variance = max(predicted_variances)
        deviation = math.sqrt(largest_variance + measurement_variance)
        weight = largest_variance / (largest_variance + measurement_variance)
        self._noise_in_mean = self._noise_in_mean.updated(weight, window.noise)

        # A large innovation is scaled down to the largest that may count.
        max_innovation = MAX_INNOVATION * math.hypot(deviation, window.noise)
        scale = 1 / max(math.hypot(*innovation) / max_innovation, 1.0)

        for axis, command in enumerate(window.commanded):
            estimate = self._estimate
            cross = [row[axis] + command * row[_GAIN] for row in self._covariance]  # of the state and the measurement
            variance = cross[axis] + command * cross[_GAIN] + measurement_variance

            # The axes before have already explained some of this innovation.
            force_change = estimate[axis] - prior[axis]
            gain_change = estimate[_GAIN] - prior[_GAIN]
            step = (scale * innovation[axis] - force_change - command * gain_change) / variance
            self._estimate = [old + step * part for old, part in zip(estimate, cross, strict=True)]

            cross_x, cross_y, cross_z, cross_gain = cross
            for row, part in zip(self._covariance, cross, strict=True):
                row[0] -= part * cross_x / variance
                row[1] -= part * cross_y / variance
                row[2] -= part * cross_z / variance
                row[_GAIN] -= part * cross_gain / variance

            weighted = EWMA_WEIGHT * scale * innovation[axis] / deviation
            self._innovation_average[axis] = EWMA_DECAY * self._innovation_average[axis] + weighted

    def _publish(self, noise: float) -> None:
        """Set `force` to as much of the estimate as is significant, and `gain` to the gain that goes with that much."""
        force = self._estimate[:3]
        weighted_force = _solve_symmetric(self._covariance, noise**2, force)
        self._significance = dot3(force, weighted_force)

        dropped_share = (MIN_SIGNIFICANCE / max(self._significance, MIN_SIGNIFICANCE)) ** 2
        if self._was_restarted and math.hypot(*force) > self._limit:
            dropped_share = 0.0  # it was significant when it was found, on windows that are not counted here
        self.force = [(1 - dropped_share) * part for part in force]

        gain = self._estimate[_GAIN] - dropped_share * dot3(self._covariance[_GAIN], weighted_force)
        tolerance = 2 * max(self._channel.model_error, UNMODELLED_INPUT_SHARE)
        self.gain = min(max(gain, 1 / (1 + tolerance)), 1 + 2 * tolerance)


def _solve_symmetric(matrix: list[list[float]], diagonal: float, vector: Vector3) -> list[float]:
    """Return (A + diagonal · I)⁻¹ vector by the adjugate, where A is the symmetric upper left 3 × 3 of `matrix`."""
    xx = matrix[0][0] + diagonal
    yy = matrix[1][1] + diagonal
    zz = matrix[2][2] + diagonal
    xy = matrix[0][1]
    xz = matrix[0][2]
    yz = matrix[1][2]

    cofactor_xy = xz * yz - xy * zz
    cofactor_xz = xy * yz - xz * yy
    cofactor_yz = xy * xz - xx * yz
    adjugate = (
        (yy * zz - yz * yz, cofactor_xy, cofactor_xz),
        (cofactor_xy, xx * zz - xz * xz, cofactor_yz),
        (cofactor_xz, cofactor_yz, xx * yy - xy * xy),
    )
    determinant = dot3(adjugate[0], (xx, xy, xz))
    return [dot3(row, vector) / determinant for row in adjugate]
