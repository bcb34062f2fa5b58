"""The tracking law's gains, and the tube about the plan in which they keep a disturbed vehicle."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix, translation_matrices

# A three-axis Gaussian lies beyond 6 standard deviations once in 13 million draws, and beyond 5 once in 65,000.
TUBE_DEVIATIONS = 6.0
NOISE_DEVIATIONS = 5.0
UNMODELLED_INPUT_SHARE = 0.03  # of the input: a wrench that turns with the body, and nonlinear gravity
SHORT = 0.1  # rad of the orbit in one sample


def tracking_gains(bandwidth: float, step: float) -> tuple[float, float]:
    """Stiffness and damping that give a sampled double integrator a double pole at -`bandwidth`."""
    pole = math.exp(-bandwidth * step)
    return (1 - pole) ** 2 / step**2, (1 - pole) * (3 + pole) / (2 * step)


def translation_gain(bandwidth: float, step: float, mean_motion: float) -> Array:
    """The 3 x 6 feedback of the tracking law, which makes an error in an orbit die out as it would in free space.

    Cancelling the orbital terms does so only while a sample is short. Else Ackermann's formula places the poles.
    """
    if mean_motion * step < SHORT:
        return np.kron(tracking_gains(bandwidth, step), np.eye(3)) + hcw_matrix(mean_motion)
    flow, forcing = translation_matrices(mean_motion, step, True)
    unforced = np.hstack([np.eye(3), -forcing[:3] @ np.linalg.inv(forcing[3:])])
    factor = flow - math.exp(-bandwidth * step) * np.eye(6)
    return np.linalg.solve(unforced @ flow @ forcing, unforced @ factor @ factor).astype(float)


@dataclass(frozen=True)
class DisturbanceModel:
    """What disturbs translation or rotation: a bounded acceleration `bias`, and standard deviations on each axis."""

    bias: float
    disturbance: float
    pose_noise: float
    rate_noise: float


def pose_prediction_bound(upsets: DisturbanceModel, step: float, delay: float) -> float:
    """A bound on what predicting a pose `delay` seconds ahead adds to its error."""
    return upsets.bias * delay**2 / 2 + NOISE_DEVIATIONS * prediction_deviation(upsets, step, delay)


def rate_prediction_bound(upsets: DisturbanceModel, step: float, delay: float) -> float:
    """A bound on what predicting a velocity or an angular rate `delay` seconds ahead adds to its error."""
    deviation = upsets.disturbance * math.sqrt(delay * min(delay, step))
    return upsets.bias * delay + NOISE_DEVIATIONS * deviation


def prediction_deviation(upsets: DisturbanceModel, step: float, delay: float) -> float:
    """The standard deviation, on each axis, that predicting a pose `delay` seconds ahead adds to its error."""
    return math.sqrt((upsets.rate_noise * delay) ** 2 + upsets.disturbance**2 * step * delay**3 / 3)


class TrackingTube(NamedTuple):
    """How far upsets take a vehicle from its plan while the tracking law does not saturate, and what the law spends.

    Attributes:
        pose: Bound on the error of position or attitude, in m or rad, with room for a measurement to vouch for it.
        rate: Bound on the error of velocity or angular rate, in m/s or rad/s.
        feedback_per_bias: The law's largest acceleration for each unit of bias. It exceeds 1, since the law must
            also take back the speed that the bias has caused.
        feedback_deviation: Standard deviation of the law's acceleration on each axis, in m/s² or rad/s².
    """

    pose: float
    rate: float
    feedback_per_bias: float
    feedback_deviation: float


def tracking_tube(upsets: DisturbanceModel, bandwidth: float, step: float, delay: float = 0.0) -> TrackingTube:
    """The tube of a double integrator that is sampled every `step` seconds, under a law of that `bandwidth`.

    The bias counts with its worst history, and noise with its stationary covariance. If commands act after a `delay`,
    the law holds the state that is predicted for then. Each upset is then seen only when it has had that long to move
    the vehicle, and the true state is off the predicted one by the upsets that are not yet seen.
    """
    gains = np.array(tracking_gains(bandwidth, step))
    drive = np.array([step**2 / 2, step])
    ahead = np.array([[1.0, delay], [0.0, 1.0]])
    loop = np.array([[1.0, step], [0.0, 1.0]]) - np.outer(drive, gains)
    kick = ahead @ drive  # of the predicted state, by one sample of unit acceleration

    measurement = ahead @ np.diag([upsets.pose_noise**2, upsets.rate_noise**2]) @ ahead.T
    fed_back = gains @ measurement @ gains
    forcing = np.outer(kick, kick) * upsets.disturbance**2 + np.outer(drive, drive) * fed_back
    covariance = np.linalg.solve(np.eye(4) - np.kron(loop, loop), forcing.ravel()).reshape(2, 2)
    measured = covariance + measurement
    pose_gain, rate_gain, feedback_gain = (_peak_gain(loop, kick, output) for output in (*np.eye(2), gains))

    # An agent tests the pose that it measures, and the one that it expects a sample later.
    spread = math.sqrt(max(measured[0, 0], loop[0] @ measured @ loop[0]))
    vouching = NOISE_DEVIATIONS * upsets.pose_noise + pose_prediction_bound(upsets, step, delay)
    rate_spread = math.sqrt(covariance[1, 1] + upsets.disturbance**2 * step * delay)
    return TrackingTube(
        pose=upsets.bias * pose_gain + TUBE_DEVIATIONS * spread + vouching,
        rate=upsets.bias * (rate_gain + delay) + TUBE_DEVIATIONS * rate_spread,
        feedback_per_bias=feedback_gain,
        feedback_deviation=math.sqrt(gains @ measured @ gains),
    )


def _peak_gain(loop: Array, kick: Array, output: Array) -> float:
    """The sum of |output · loopᵏ · kick| over all k: the most that inputs of up to 1 can make of that output.

    The `loop` has a double pole p, so term k is pᵏ⁻¹ (p × first + k × slope), and changes its sign at most once.
    """
    pole = np.trace(loop) / 2
    first = output @ kick
    slope = output @ loop @ kick - pole * first
    settled = np.linalg.solve(np.eye(2) - loop, kick)
    total = output @ settled
    if slope >= 0:
        return float(total)
    positive_terms = max(math.floor(pole * first / -slope), 0) + 1
    negative_part = output @ np.linalg.matrix_power(loop, positive_terms) @ settled
    return float(total - 2 * negative_part)
