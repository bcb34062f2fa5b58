"""The covariance and the gains of a Kalman filter on three double integrators that share one covariance.

A change detector runs beside the filter. It is an exponentially weighted moving average (EWMA) of the normalised
innovations, m ← 0.6 m + 0.8 ν, which has unit variance while the filter is right.
"""

import math

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3

MIN_NOISE = 1e-6  # m or rad
MIN_DISTURBANCE = 0.01  # share of the full input
MIN_MODEL_ERROR = 0.1  # share of a command
MODEL_ERROR_CORRELATION_TIME = 0.3  # s for which the error in a commanded acceleration is taken to persist
UNKNOWN_RATE_VARIANCE = 1e4  # of a velocity of which nothing is known

EWMA_DECAY = 0.6
EWMA_WEIGHT = 0.8  # the squares of the two add up to 1
MAX_INNOVATION = 1.1  # thresholds for which one innovation can count, so that one alone resets nothing

PUSH_RATE = 50.0  # a push is first taken to change the velocity by this many pose deviations a second
RESET_INFLATION = 25  # least factor by which a reset raises the variance of the rate


class PoseKalmanFilter:
    """The covariance and gains of the Kalman filter for one channel: position and velocity, or attitude and rate.

    The state itself is in `PoseTrack`. A run of innovations that noise cannot explain means a small push, or a force
    that the model lacks. The filter then resets: it takes the measured pose as it is, and learns the velocity anew.

    Attributes:
        rate_variance: The variance of the estimated rate, on each axis.
        was_reset: Whether the last innovation reset the filter.
    """

    def __init__(self, channel: MotionChannel, noise: float, rate_variance: float) -> None:
        disturbance = max(channel.disturbance, MIN_DISTURBANCE * channel.max_input) / min(channel.inertia)
        self._disturbance_density = disturbance**2 * channel.sample_time
        self._command_density = max(channel.model_error, MIN_MODEL_ERROR) ** 2 * MODEL_ERROR_CORRELATION_TIME
        self._mean_motion = channel.mean_motion
        self._reset(noise, rate_variance)
        self.was_reset = False

    def _reset(self, noise: float, rate_variance: float) -> None:
        self._pose_variance = noise**2
        self._cross_covariance = 0.0
        self.rate_variance = rate_variance
        self._innovation_average = (0.0, 0.0, 0.0)

    def predict(self, duration: float, acceleration: float) -> None:
        """Propagate the covariance for `duration` seconds, under a command of the size `acceleration`.

        In an orbit the estimate's own error is accelerated, by up to 2n times that of the velocity and 3n² times that
        of the position. A double integrator lacks those terms, so they count as a disturbance that lasts for 1/n.
        """
        n = self._mean_motion
        orbital_density = 4 * n * self.rate_variance + 9 * n**3 * self._pose_variance
        density = self._disturbance_density + self._command_density * acceleration**2 + orbital_density
        process_variance = density * duration

        self._pose_variance += duration * (
            2 * self._cross_covariance + duration * (self.rate_variance + process_variance / 3)
        )
        self._cross_covariance += duration * (self.rate_variance + process_variance / 2)
        self.rate_variance += process_variance

    def innovation_deviation(self, noise: float) -> float:
        """Return the standard deviation of the next innovation on each axis, for a pose with that `noise`."""
        return math.sqrt(self._pose_variance + noise**2)

    def correct(self, innovation: Vector3, noise: float, threshold: float) -> tuple[float, float]:
        """Update the covariance, and return the gains from the innovation to the pose and to the rate.

        Args:
            innovation: The measured pose less the predicted one, in m or rad.
            noise: The standard deviation of the measured pose.
            threshold: The length of the innovations' average, in standard deviations, that resets the filter.
        """
        innovation_variance = self._pose_variance + noise**2
        x, y, z = innovation
        mean_x, mean_y, mean_z = self._innovation_average
        scale = max(math.sqrt(innovation_variance), math.hypot(x, y, z) / (MAX_INNOVATION * threshold))
        weight = EWMA_WEIGHT / scale
        self._innovation_average = (
            EWMA_DECAY * mean_x + weight * x,
            EWMA_DECAY * mean_y + weight * y,
            EWMA_DECAY * mean_z + weight * z,
        )

        self.was_reset = math.hypot(*self._innovation_average) > threshold
        if self.was_reset:
            inflated = max(RESET_INFLATION * self.rate_variance, (PUSH_RATE * noise) ** 2)
            self._reset(noise, min(inflated, UNKNOWN_RATE_VARIANCE))
            return 1.0, 0.0

        pose_gain = self._pose_variance / innovation_variance
        rate_gain = self._cross_covariance / innovation_variance
        self.rate_variance = max(self.rate_variance - rate_gain * self._cross_covariance, 0.0)
        self._pose_variance = pose_gain * noise**2
        self._cross_covariance = rate_gain * noise**2
        return pose_gain, rate_gain
