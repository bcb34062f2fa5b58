"""The assumption that vehicles stay near their plans, and its tests.

The induction is about plans. Every margin includes the tracking bounds, so a vehicle within them keeps the user's
limits. An agent tests that on its measurements before a sample, and the verdict tests it on the true states after.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.packets import BLIND, OFF_PLAN, ON_PLAN
from budget_dmpc_ros.geometry.state import pose_error
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS


class TrackingResult(NamedTuple):
    """The result of an agent's test of whether its vehicle is on its plan.

    Attributes:
        distance: The measured distance from the plan, m. It is NaN without a measurement.
        angle: The measured angle from the plan, rad, likewise.
        condition: Such as `ON_PLAN`.
        failures: Empty if the test passed.
    """

    distance: float
    angle: float
    condition: int
    failures: tuple[str, ...]


@dataclass(frozen=True)
class TrackingBounds:
    """How far a vehicle's true pose may be from its plan, and how well that can be measured.

    Attributes:
        position: The bound on the true distance, m.
        attitude: The bound on the true angle, rad.
        position_noise: One standard deviation of a measured position, m.
        attitude_noise: Likewise of an attitude, rad.
        prediction_error: Where commands act late, a state is predicted for the time at which they will. This is the
            most by which that can miss, in m and rad.
        offset: ε, a small fixed part of each margin.
        tolerance: τ, the numerical slack of every check.
    """

    position: float
    attitude: float
    position_noise: float
    attitude_noise: float
    prediction_error: tuple[float, float]
    offset: float
    tolerance: float

    @functools.cached_property
    def measured_bounds(self) -> tuple[float, float]:
        """The bounds on a measured distance and angle: the true bounds, less what a measurement can be wrong by."""
        predicted_distance, predicted_angle = self.prediction_error
        return (
            self.position - NOISE_DEVIATIONS * self.position_noise - predicted_distance,
            self.attitude - NOISE_DEVIATIONS * self.attitude_noise - predicted_angle,
        )

    def check(self, planned: Array, state: Array | None, expected: tuple[float, float]) -> TrackingResult:
        """Test that a vehicle is within the bounds now, and is expected to be at the end of the sample.

        Args:
            planned: The plan's state, (13,).
            state: The measured state, (13,), or None without a fresh measurement.
            expected: The distance (m) and angle (rad) from the plan that are predicted for the end of the sample.
        """
        if state is None:
            failure = "it has no fresh measurement, and flies its plan open loop"
            return TrackingResult(math.nan, math.nan, BLIND, (failure,))

        distance, angle = pose_error(planned, state)
        expected_distance, expected_angle = expected
        max_distance = self.measured_bounds[0] + self.tolerance
        max_angle = self.measured_bounds[1] + self.tolerance
        is_near = distance <= max_distance and expected_distance <= max_distance
        is_aligned = angle <= max_angle and expected_angle <= max_angle
        if is_near and is_aligned:
            return TrackingResult(distance, angle, ON_PLAN, ())

        worst_distance, worst_angle = np.maximum((distance, angle), expected).tolist()
        failure = f"it strays {worst_distance:.3g} m and {worst_angle:.3g} rad from its plan, beyond the tracking bound"
        return TrackingResult(distance, angle, OFF_PLAN, (failure,))

    def are_kept(self, distance: Array, angle: Array) -> Mask:
        """Return whether each true error, in m and rad, is within the bounds. A NaN is not."""
        return (distance <= self.position + self.tolerance) & (angle <= self.attitude + self.tolerance)

    def execution_slack(
        self, coupling: Coupling, pairs: tuple[Indices, Indices], *, spare: Array, errors: tuple[Array, Array]
    ) -> Array:
        """Return the paper's execution margin less what the true errors ν use of it: m - Lνᵢ - Lνⱼ, (Q, pairs).

        The margin m is the offset, the guaranteed reserve, and both agents' tracking bounds. Where the result is not
        negative, the true states keep the edge. The tolerances are neglected.

        Args:
            coupling: The edge constraints.
            pairs: The agents i and j of each directed edge.
            spare: The reserve that j's budget guarantees on each, (Q, pairs).
            errors: The distance (m) and the angle (rad) by which each agent missed its plan, both (N,).
        """
        own, other = pairs
        distances, angles = errors
        unused_distance = 2 * self.position - distances[own] - distances[other]
        unused_angle = 2 * self.attitude - angles[own] - angles[other]
        unused = [edge.per_metre * unused_distance + edge.per_radian * unused_angle for edge in coupling.edges]
        return self.offset + spare + np.array(unused)
