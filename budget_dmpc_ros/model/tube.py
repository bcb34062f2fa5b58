"""The gains of the tracking law, and the tube about the plan in which they keep a disturbed vehicle.

Each axis, of translation or of rotation, is treated as a sampled double integrator under the feedback

    acceleration = -stiffness × pose error - damping × rate error.

So a *pose* here is in metres or in radians, and a *rate* is in m/s or in rad/s.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix, translation_matrices

# A three-axis Gaussian lies beyond 6 standard deviations once in 13 million draws, and beyond 5 once in 65,000.
TUBE_DEVIATIONS = 6.0
NOISE_DEVIATIONS = 5.0
UNMODELLED_INPUT_SHARE = 0.03  # for a wrench that turns with the body, and for nonlinear gravity
SHORT_SAMPLE_PHASE = 0.1  # rad of the orbit, below which a sample counts as short


def tracking_gains(bandwidth: float, step: float) -> tuple[float, float]:
    """Return the stiffness, in 1/s², and the damping, in 1/s, that place a double pole at z = exp(-bandwidth × step).

    Args:
        bandwidth: In rad/s.
        step: The sample time, in seconds.
    """
    pole = math.exp(-bandwidth * step)
    stiffness = (1 - pole) ** 2 / step**2
    damping = (1 - pole) * (3 + pole) / (2 * step)
    return stiffness, damping


def translation_gain(bandwidth: float, step: float, mean_motion: float) -> Array:
    """Return the feedback matrix, (3, 6), that makes an error in orbit die out as it would in free space.

    Cancelling the orbital terms does so only while a sample is short. Otherwise Ackermann's formula places the poles.
    """
    if mean_motion * step < SHORT_SAMPLE_PHASE:
        return np.kron(tracking_gains(bandwidth, step), np.eye(3)) + hcw_matrix(mean_motion)

    a, b = translation_matrices(mean_motion, step, True)
    output = np.hstack([np.eye(3), -b[:3] @ np.linalg.inv(b[3:])])  # C with C B = 0, which an input reaches a step late
    pole_factor = a - math.exp(-bandwidth * step) * np.eye(6)
    return np.linalg.solve(output @ a @ b, output @ pole_factor @ pole_factor).astype(float)


@dataclass(frozen=True)
class DisturbanceModel:
    """The sizes of the disturbances and of the sensor noise that act on a vehicle's translation, or on its rotation.

    Attributes:
        bias: A bound on an acceleration that may vary in any way, in m/s² or rad/s².
        disturbance: The standard deviation, on each axis, of a random acceleration that is drawn anew in each sample.
        pose_noise: The standard deviation of a measured pose on each axis, in m or rad.
        rate_noise: That of a measured rate, in m/s or rad/s.
    """

    bias: float
    disturbance: float
    pose_noise: float
    rate_noise: float


def pose_prediction_bound(disturbances: DisturbanceModel, step: float, delay: float) -> float:
    """Return a bound on what predicting a pose `delay` seconds ahead adds to its error."""
    return disturbances.bias * delay**2 / 2 + NOISE_DEVIATIONS * prediction_deviation(disturbances, step, delay)


def rate_prediction_bound(disturbances: DisturbanceModel, step: float, delay: float) -> float:
    """Return a bound on what predicting a rate `delay` seconds ahead adds to its error."""
    deviation = disturbances.disturbance * math.sqrt(delay * min(delay, step))
    return disturbances.bias * delay + NOISE_DEVIATIONS * deviation


def prediction_deviation(disturbances: DisturbanceModel, step: float, delay: float) -> float:
    """Return the standard deviation, on each axis, that predicting a pose `delay` seconds ahead adds to its error."""
    noise_variance = (disturbances.rate_noise * delay) ** 2
    disturbance_variance = disturbances.disturbance**2 * step * delay**3 / 3
    return math.sqrt(noise_variance + disturbance_variance)


class TrackingTube(NamedTuple):
    """Bounds on how far disturbances take a vehicle from its plan, and on the feedback that brings it back.

    They hold while the tracking law does not saturate.

    Attributes:
        pose: Bound on the error of position or attitude, in m or rad. It is wide enough that a noisy measurement can
            still show the vehicle to be inside it.
        rate: Bound on the error of velocity or angular rate, in m/s or rad/s.
        feedback_per_bias: The law's largest acceleration for each unit of bias. It exceeds 1, since the law must
            also take back the speed that the bias has caused.
        feedback_deviation: Standard deviation of the law's acceleration on each axis, in m/s² or rad/s².
    """

    pose: float
    rate: float
    feedback_per_bias: float
    feedback_deviation: float


def tracking_tube(disturbances: DisturbanceModel, bandwidth: float, step: float, delay: float = 0.0) -> TrackingTube:
    """Return the tube of a sampled double integrator under the tracking law.

    The bias counts with its worst history, and noise with its stationary covariance.

    Args:
        disturbances: What acts on the vehicle and on its sensors.
        bandwidth: That of the law, in rad/s.
        step: The sample time, in seconds.
        delay: The seconds after which a command acts. The law holds the state that is predicted for then. So each
            disturbance is seen only when it has had that long to move the vehicle, and the true state is off the
            predicted one by the disturbances that are not yet seen.
    """
    gains = np.array(tracking_gains(bandwidth, step))
    input_column = np.array([step**2 / 2, step])
    prediction = np.array([[1.0, delay], [0.0, 1.0]])
    closed_loop = np.array([[1.0, step], [0.0, 1.0]]) - np.outer(input_column, gains)
    disturbance_column = prediction @ input_column  # the predicted state's change by one sample of unit acceleration

    # The stationary covariance solves the Lyapunov equation P = A P Aᵀ + Q.
    noise_covariance = prediction @ np.diag([disturbances.pose_noise**2, disturbances.rate_noise**2]) @ prediction.T
    from_disturbance = np.outer(disturbance_column, disturbance_column) * disturbances.disturbance**2
    from_noise = np.outer(input_column, input_column) * (gains @ noise_covariance @ gains)
    forcing = from_disturbance + from_noise
    covariance = np.linalg.solve(np.eye(4) - np.kron(closed_loop, closed_loop), forcing.ravel()).reshape(2, 2)
    measured_covariance = covariance + noise_covariance

    pose_output, rate_output = np.eye(2)
    pose_per_bias = _peak_gain(closed_loop, disturbance_column, pose_output)
    rate_per_bias = _peak_gain(closed_loop, disturbance_column, rate_output)
    feedback_per_bias = _peak_gain(closed_loop, disturbance_column, gains)

    # An agent tests the pose that it measures, and the one that it expects a sample later.
    next_pose_variance = closed_loop[0] @ measured_covariance @ closed_loop[0]
    pose_deviation = math.sqrt(max(measured_covariance[0, 0], next_pose_variance))
    measurement_margin = NOISE_DEVIATIONS * disturbances.pose_noise + pose_prediction_bound(disturbances, step, delay)
    rate_deviation = math.sqrt(covariance[1, 1] + disturbances.disturbance**2 * step * delay)
    return TrackingTube(
        pose=disturbances.bias * pose_per_bias + TUBE_DEVIATIONS * pose_deviation + measurement_margin,
        rate=disturbances.bias * (rate_per_bias + delay) + TUBE_DEVIATIONS * rate_deviation,
        feedback_per_bias=feedback_per_bias,
        feedback_deviation=math.sqrt(gains @ measured_covariance @ gains),
    )


def _peak_gain(a: Array, b: Array, c: Array) -> float:
    """Return Σₖ |c Aᵏ b|, the largest output c x of x⁺ = A x + b w under any inputs |w| ≤ 1.

    A has a double pole p, so term k is pᵏ⁻¹ (p × first + k × slope), and changes its sign at most once.
    """
    pole = np.trace(a) / 2
    first = c @ b
    slope = c @ a @ b - pole * first
    steady_state = np.linalg.solve(np.eye(2) - a, b)
    signed_sum = c @ steady_state
    if slope >= 0:
        return float(signed_sum)

    positive_terms = max(math.floor(pole * first / -slope), 0) + 1
    negative_part = c @ np.linalg.matrix_power(a, positive_terms) @ steady_state
    return float(signed_sum - 2 * negative_part)
