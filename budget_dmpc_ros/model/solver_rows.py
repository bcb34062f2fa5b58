"""The forms in which constraints are given to the solver: balls, half-spaces and smooth functions, on single stages.

A *row* is one inequality. Its stage is numbered from 0 for the first predicted state, so stage k is state k + 1.

Every kind of constraint gives its own rows, and leaves out those that cannot become active. Rows are not trusted. An
error in them costs only progress, since the constraint's own check then refuses the plan.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, nearest_points, unit

MIN_RADIUS = 1e-12  # a ball of radius zero has no surface to be on


class BallRows(NamedTuple):
    """Solver constraints that each keep the position, or the attitude, of one stage inside or outside a ball.

    Attributes:
        stages: (m,).
        centres: Positions, (m, 3), or quaternions, (m, 4).
        radii: (m,), in metres or radians. The distance is at most a positive radius, or at least minus a negative one.
    """

    stages: Indices
    centres: Array
    radii: Array


class HalfSpaceRows(NamedTuple):
    """Solver constraints that each keep the position of one stage in a half-space: normal · position ≥ bound.

    Attributes:
        stages: (m,).
        normals: Unit vectors, (m, 3).
        bounds: (m,), in metres.
    """

    stages: Indices
    normals: Array
    bounds: Array


class StateRows(NamedTuple):
    """Nonlinear solver constraints on the whole states of some stages: function(state) ≤ bound.

    Attributes:
        stages: (m,).
        function: A smooth map from states, (..., 13), to values, (...,).
        bounds: (m,).
    """

    stages: Indices
    function: Callable[[Array], Array]
    bounds: Array


class InputRows(NamedTuple):
    """Linear solver constraints on the inputs, n at each of the H stages: normal · input ≤ bound.

    Attributes:
        normals: (H, n, 6).
        bounds: (H, n).
    """

    normals: Array
    bounds: Array


PositionRows = BallRows | HalfSpaceRows
_Rows = TypeVar("_Rows", BallRows, HalfSpaceRows)


def concatenate_rows(parts: list[_Rows]) -> _Rows:
    """Return one or more sets of rows of the same kind as a single set."""
    if len(parts) == 1:
        return parts[0]
    columns = zip(*parts, strict=True)
    return type(parts[0])(*map(np.concatenate, columns))


class TrustRegion(NamedTuple):
    """The region about an agent's previous plan that one solve can reach. The solver is given no constraints beyond it.

    Attributes:
        shift: The states of the last plan, one sample later, (H + 1, 13).
        metres: The furthest that a position can move from the shift's. It may be infinite.
        radians: The furthest that an attitude can turn from the shift's. It may be infinite.
        is_recovering: Whether the shift already breaks a limit. A plan is then asked only to break it no further.
    """

    shift: Array
    metres: float
    radians: float
    is_recovering: bool


def avoidance_rows(
    trust_region: TrustRegion, paths: Array, near: tuple[Indices, ...], radii: Array, *, between_samples: bool
) -> PositionRows:
    """Return rows that keep a plan at a distance from the paths of other bodies.

    Args:
        trust_region: Where the plan can go.
        paths: The other bodies' positions, (n, H + 1, 3).
        near: The index into `paths`, and the stage, of each of the m places that need a row.
        radii: The distance to keep at each place, (m,), in metres.
        between_samples: Whether the distance must hold along chords. The rows are then planes, and otherwise balls.
    """
    if between_samples:
        return chord_planes(trust_region, paths, near, radii, between_samples=True)
    bodies, stages = near
    return BallRows(stages, paths[bodies, stages + 1], -np.maximum(radii, MIN_RADIUS))


def chord_planes(
    trust_region: TrustRegion,
    paths: Array,
    near: tuple[Indices, ...],
    radii: Array,
    *,
    between_samples: bool,
    excess_share: float = 0.0,
) -> HalfSpaceRows:
    """Return the rows of `avoidance_rows` as planes, each normal to the shift's nearest approach in its stage.

    Both agents of a pair find the same plane, and translation becomes a convex problem. If an end of a chord is further
    from the other path than the nearest approach, the `excess_share` of that extra distance must be kept as well.
    """
    bodies, stages = near
    offsets = trust_region.shift[:, POSITION] - paths
    nearest = nearest_points(offsets, between_samples)[near]

    if between_samples:
        # Each chord's start needs a row too. The first chord starts at the present, which no input changes.
        has_free_start = stages > 0
        stages = np.concatenate([stages, stages[has_free_start] - 1])
        bodies = np.concatenate([bodies, bodies[has_free_start]])
        nearest = np.concatenate([nearest, nearest[has_free_start]])
        radii = np.concatenate([radii, radii[has_free_start]])

    normals = unit(nearest)
    origins = paths[bodies, stages + 1]
    if excess_share:
        origins = origins + excess_share * (offsets[bodies, stages + 1] - nearest)
    return HalfSpaceRows(stages, normals, radii + dot(normals, origins))


def box_rows(trust_region: TrustRegion, half_widths: Array, *, centre: Array, first: int = 0) -> list[PositionRows]:
    """Return rows that keep the positions within ±`half_widths` of a `centre`, from stage `first` on."""
    positions = trust_region.shift[first + 1 :, POSITION] - centre
    if not np.count_nonzero(np.abs(positions) + trust_region.metres > half_widths):
        return []

    clearances = half_widths - np.stack([positions, -positions])  # side 0 is the upper face, and side 1 the lower
    sides, stages, axes = np.nonzero(clearances < trust_region.metres)
    normals = (2.0 * sides - 1)[:, None] * np.eye(3)[axes]
    relaxation = np.minimum(clearances[sides, stages, axes], 0.0) if trust_region.is_recovering else 0.0
    bounds = -half_widths[axes] + relaxation
    return [HalfSpaceRows(stages + first, normals, bounds + normals @ centre)]
