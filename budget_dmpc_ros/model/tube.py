"""The tracking law's gains, and the tube about the plan in which they keep a disturbed vehicle."""

import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import hcw_matrix, translation_matrices

# A three-axis Gaussian lies beyond 6 standard deviations once in 13 million draws, and beyond 5 once in 65,000.
TUBE_DEVIATIONS = 6.0
NOISE_DEVIATIONS = 5.0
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
class Upsets:
    """What disturbs translation or rotation: a bounded acceleration `bias`, and standard deviations on each axis."""

    bias: float
    disturbance: float
    pose_noise: float
    rate_noise: float


def unforeseen(upsets: Upsets, step: float, delay: float) -> float:
    """A bound on what predicting a pose `delay` seconds ahead adds to its error."""
    variance = (upsets.rate_noise * delay) ** 2 + upsets.disturbance**2 * step * delay**3 / 3
    return upsets.bias * delay**2 / 2 + NOISE_DEVIATIONS * math.sqrt(variance)


def tube(upsets: Upsets, bandwidth: float, step: float, delay: float = 0.0) -> tuple[float, float]:
    """A bound on the tracking error, and the standard deviation of the tracking law's acceleration.

    The loop does not overshoot, so the bias moves it by at most bias / stiffness. Noise is summed over the impulse
    response. The last terms let a measured error vouch for the true one. If commands act after a `delay`, the law holds
    the state that is predicted for then, and each upset is seen only when it has had that long to move the vehicle.
    """
    gains = np.array(tracking_gains(bandwidth, step))
    drive, ahead = np.array([step**2 / 2, step]), np.array([[1.0, delay], [0.0, 1.0]])
    loop = np.array([[1.0, step], [0.0, 1.0]]) - np.outer(drive, gains)
    fed_back = float(((gains @ ahead) ** 2) @ np.square([upsets.pose_noise, upsets.rate_noise]))
    forcing = np.outer(ahead @ drive, ahead @ drive) * upsets.disturbance**2 + np.outer(drive, drive) * fed_back
    covariance = np.linalg.solve(np.eye(4) - np.kron(loop, loop), forcing.ravel()).reshape(2, 2)
    spread = math.sqrt(covariance[0, 0] + upsets.pose_noise**2)
    offset = upsets.bias * (1 + gains[1] * delay) / gains[0]
    bound = offset + TUBE_DEVIATIONS * spread + NOISE_DEVIATIONS * upsets.pose_noise + unforeseen(upsets, step, delay)
    return float(bound), math.sqrt(gains @ covariance @ gains + fed_back)
