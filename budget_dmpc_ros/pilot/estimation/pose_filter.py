"""The Kalman gains of three double integrators that share one covariance: translation, or rotation."""

import math

from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple

LEAST_NOISE = 1e-6  # m or rad
LEAST_DISTURBANCE = 0.01  # of the full input
LEAST_MODEL_ERROR = 0.1
MODEL_ERROR_MEMORY = 0.3  # s for which the error in a commanded acceleration is taken to persist
MOST_TELLING = 1.1  # thresholds for which one residual can count, so that one alone is no surprise
SHOVE = 50.0  # a shove is first taken to change the velocity by this many pose deviations a second
UNKNOWN = 1e4  # variance of a velocity of which nothing is known


class PoseKalmanFilter:
    """A run of residuals that noise cannot explain means a nudge, or a force that the model lacks.

    The filter then takes the measured pose as it is and learns the velocity afresh.
    """

    def __init__(self, channel: MotionChannel, noise: float, rate_variance: float) -> None:
        disturbance = max(channel.disturbance, LEAST_DISTURBANCE * channel.max_input) / min(channel.inertia)
        self._steady_density = disturbance**2 * channel.sample_time
        self._command_density = max(channel.model_error, LEAST_MODEL_ERROR) ** 2 * MODEL_ERROR_MEMORY
        self._mean_motion = channel.mean_motion
        self._restart(noise, rate_variance)
        self.surprised = False  # by the last residual

    def _restart(self, noise: float, rate_variance: float) -> None:
        self._pose, self._cross, self.rate_variance = noise**2, 0.0, rate_variance
        self._drift = 0.0, 0.0, 0.0

    def predict(self, span: float, acceleration: float) -> None:
        """Let `span` seconds pass under a command of the size `acceleration`.

        In an orbit the estimate's own error is accelerated, by up to 2n times that of the velocity and 3n² times that
        of the position. A double integrator lacks those terms, so they count as a disturbance that lasts for 1/n.
        """
        n = self._mean_motion
        orbital_density = 4 * n * self.rate_variance + 9 * n**3 * self._pose
        added = (self._steady_density + self._command_density * acceleration**2 + orbital_density) * span
        self._pose += span * (2 * self._cross + span * (self.rate_variance + added / 3))
        self._cross += span * (self.rate_variance + added / 2)
        self.rate_variance += added

    def deviation(self, noise: float) -> float:
        """That of the next residual, on each axis."""
        return math.sqrt(self._pose + noise**2)

    def correct(self, residual: Triple, noise: float, threshold: float) -> tuple[float, float]:
        """The gains from `residual` to the pose and to the rate. A run beyond `threshold` deviations is a surprise."""
        variance, (x, y, z), (a, b, c) = self._pose + noise**2, residual, self._drift
        weight = 0.8 / max(math.sqrt(variance), math.hypot(x, y, z) / (MOST_TELLING * threshold))
        self._drift = 0.6 * a + weight * x, 0.6 * b + weight * y, 0.6 * c + weight * z  # of unit variance
        self.surprised = math.hypot(*self._drift) > threshold
        if self.surprised:
            self._restart(noise, min(max(25 * self.rate_variance, (SHOVE * noise) ** 2), UNKNOWN))
            return 1.0, 0.0
        pose_gain, rate_gain = self._pose / variance, self._cross / variance
        self.rate_variance = max(self.rate_variance - rate_gain * self._cross, 0.0)
        self._pose, self._cross = pose_gain * noise**2, rate_gain * noise**2
        return pose_gain, rate_gain
