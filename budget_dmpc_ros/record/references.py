"""The references that a record holds, and each vehicle's errors from them: its own, and the formation's."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Mask, dot, norm
from budget_dmpc_ros.model.orbit.chart import Chart

# The layout of a reported reference.
REPORTED_SIZE = 10
REFERENCE_POSE = slice(0, 7)
_QUATERNION = slice(3, 7)
LOOK_AT = slice(7, 10)


def reported_references(frame: StepRecord) -> Array:
    """Return the pose and the point to look at that each status gives, (N, `REPORTED_SIZE`). NaN stands for none."""
    rows = np.full((len(frame.states), REPORTED_SIZE), np.nan)
    for agent, status in frame.statuses.items():
        rows[agent, REFERENCE_POSE] = status.goal
        if status.look_at.size:
            rows[agent, LOOK_AT] = status.look_at
    return rows


def is_tracking(status: Status, problem: TightenedProblem) -> bool:
    """Return whether a status gives a tracked goal: one that moves, and is not an orbit."""
    return status.goal_velocity.size > 0 and problem.limits[0].terminal.ends_at_rest


@dataclass(frozen=True)
class ReferenceComparison:
    """The references of N agents in F steps, and the vehicles' errors from them. NaN stands for what is not known.

    Attributes:
        poses: The references, x y z qx qy qz qw in the rectilinear Hill frame, (F, N, 7).
        reference_errors: Each vehicle's distance in metres, and angle in radians, from its reference, (F, N, 2).
        formation_errors: Likewise, the error of its pose relative to the other vehicles. See `formation_errors`.
        lines_of_sight: From each vehicle to the point that it is to look at, (F, N, 3).
    """

    poses: Array
    reference_errors: Array
    formation_errors: Array
    lines_of_sight: Array


def compare_with_references(
    states: Array, reported: Array, times: Array, chart: Chart, *, planar: bool
) -> ReferenceComparison:
    """Compare the vehicles with their references at the start of some steps.

    Args:
        states: Of the vehicles, (F, N, 13), in the rectilinear Hill frame.
        reported: The `reported_references` of those steps, (F, N, `REPORTED_SIZE`).
        times: Of the steps, (F,), in seconds.
        chart: The coordinates in which agents report.
        planar: Whether the vehicles can only yaw, so that the height of a point to look at does not count.
    """
    poses = reported[..., REFERENCE_POSE].copy()
    lines = np.full(reported[..., LOOK_AT].shape, np.nan)
    is_looking = np.asarray(np.isfinite(reported[..., LOOK_AT]).all(axis=-1))
    if len(times):
        poses[..., POSITION] = chart.positions_to_hill(poses[..., POSITION], times[:, None])

    attitudes = states[..., ATTITUDE]
    offsets = states[..., POSITION] - poses[..., POSITION]
    angles = so3.distance(attitudes, poses[..., _QUATERNION])
    turns = so3.multiply(attitudes, so3.inverse(poses[..., _QUATERNION]))
    if is_looking.any():
        lines = chart.positions_to_hill(reported[..., LOOK_AT], times[:, None]) - states[..., POSITION]
        if planar:
            lines[is_looking, 2] = 0.0
        angles[is_looking] = pointing_errors(attitudes[is_looking], lines[is_looking])
        turns[is_looking] = np.nan  # its roll is free, so it has no attitude to keep relative to the others

    reference_errors = np.stack([norm(offsets), angles], axis=-1)
    return ReferenceComparison(poses, reference_errors, formation_errors(offsets, turns), lines)


def pointing_errors(attitudes: Array, lines: Array) -> Array:
    """Return the angles between the x axes of bodies at the `attitudes`, (..., 4), and the `lines`, (..., 3)."""
    x_axes = so3.to_matrix(attitudes)[..., 0]
    return np.arctan2(norm(np.cross(x_axes, lines)), dot(x_axes, lines))


def formation_errors(offsets: Array, turns: Array) -> Array:
    """Return the error of each vehicle's pose relative to the others, as a distance and an angle, (..., N, 2).

    With the vehicles at (p, R) and their references at (r, Q), a pair's errors are

        dᵢⱼ = |(pⱼ - pᵢ) - (rⱼ - rᵢ)|,    θᵢⱼ = d_R(Rᵢᵀ Rⱼ, Qᵢᵀ Qⱼ).

    A vehicle's distance is the root mean square of dᵢⱼ over the others j. Its angle is the one for which sin(θ / 2) is
    the root mean square of sin(θᵢⱼ / 2). So an error that the whole fleet shares does not count.

    Args:
        offsets: p - r, (..., N, 3). A vehicle with a NaN is left out.
        turns: The quaternions of R Qᵀ, (..., N, 4), likewise.
    """
    rotations = so3.to_matrix(turns).reshape(*turns.shape[:-1], 9)
    half_sines = _spread(rotations) / np.sqrt(8)  # two rotation matrices are √8 sin(θ / 2) apart
    angles = 2 * np.arcsin(np.minimum(half_sines, 1.0))
    return np.stack([_spread(offsets), angles], axis=-1)


def _spread(points: Array) -> Array:
    """Return the root mean square distance of each of the `points`, (..., N, k), from the others, in time O(N)."""
    is_known: Mask = np.asarray(np.isfinite(points).all(axis=-1))
    count = is_known.sum(axis=-1, keepdims=True)
    known_points = np.where(is_known[..., None], points, 0.0)
    centre = known_points.sum(axis=-2, keepdims=True) / np.maximum(count, 1)[..., None]
    from_centre = known_points - centre
    squares = dot(from_centre, from_centre) * is_known

    # Σⱼ |xᵢ - xⱼ|² = N |xᵢ - x̄|² + Σⱼ |xⱼ - x̄|²
    sums = count * squares + squares.sum(axis=-1, keepdims=True)
    return np.where(is_known & (count > 1), np.sqrt(sums / np.maximum(count - 1, 1)), np.nan)
