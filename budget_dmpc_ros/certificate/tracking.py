"""The assumption that vehicles stay near their plans, and its tests: on measurements, and on the true errors."""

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
    """The measured `distance` and `angle` from the plan; NaN without a measurement."""

    distance: float
    angle: float
    condition: int
    failures: tuple[str, ...]


@dataclass(frozen=True)
class TrackingBounds:
    """Bounds on the true error in `position` and `attitude`, and the standard deviations of their measurements.

    Where commands act late, a state is predicted for the time at which they will. That can miss by `unforeseen`.
    """

    position: float
    attitude: float
    position_noise: float
    attitude_noise: float
    prediction_error: tuple[float, float]
    offset: float  # ε
    tolerance: float

    @functools.cached_property
    def measured_bounds(self) -> tuple[float, float]:
        """The bounds on measured errors, which vouch for the true ones only with room for their own noise."""
        return (
            self.position - NOISE_DEVIATIONS * self.position_noise - self.prediction_error[0],
            self.attitude - NOISE_DEVIATIONS * self.attitude_noise - self.prediction_error[1],
        )

    def check(self, planned: Array, state: Array | None, expected: tuple[float, float]) -> TrackingResult:
        """An agent's own test: its measured `state`, and the errors `expected` after the sample, are within bounds."""
        if state is None:
            return TrackingResult(
                math.nan, math.nan, BLIND, ("it has no fresh measurement, and flies its plan open loop",)
            )
        errors = pose_error(planned, state)
        furthest, widest = self.measured_bounds[0] + self.tolerance, self.measured_bounds[1] + self.tolerance
        if errors[0] <= furthest and expected[0] <= furthest and errors[1] <= widest and expected[1] <= widest:
            return TrackingResult(*errors, ON_PLAN, ())
        distance, angle = np.maximum(errors, expected).tolist()
        failure = f"it strays {distance:.3g} m and {angle:.3g} rad from its plan, beyond the tracking bound"
        return TrackingResult(*errors, OFF_PLAN, (failure,))

    def are_kept(self, distance: Array, angle: Array) -> Mask:
        """Whether true errors ν are within the bounds."""
        return (distance <= self.position + self.tolerance) & (angle <= self.attitude + self.tolerance)

    def execution_slack(
        self, coupling: Coupling, pairs: tuple[Indices, Indices], *, spare: Array, errors: tuple[Array, Array]
    ) -> Array:
        """The execution margin m less L νᵢ + L νⱼ, (Q, pairs), as in the paper. It neglects the tolerances.

        `pairs` are the directed edges (i, j), and `spare` is what j's budget leaves of each. `errors` has, for each
        agent, the distance and angle by which it missed its plan. m includes the tightening by the declared bounds.
        """
        own, other = pairs
        distance = 2 * self.position - errors[0][own] - errors[0][other]
        angle = 2 * self.attitude - errors[1][own] - errors[1][other]
        tracked = np.array([edge.per_metre * distance + edge.per_radian * angle for edge in coupling.edges])
        return self.offset + spare + tracked
