"""The solver's rows: balls and half-spaces on single stages, numbered from 0 for the first predicted one.

Every kind of constraint gives its own, and leaves out those that cannot become active. They are not trusted: an error
in them costs progress, since the plan is then refused by the constraint's check.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, nearest_points, unit

MIN_RADIUS = 1e-12  # a ball of radius zero has no surface to be on


class BallRows(NamedTuple):
    """Distance from `centres` at most `radii`, or with a negative radius, at least its size."""

    stages: Indices
    centres: Array
    radii: Array


class HalfSpaceRows(NamedTuple):
    """normal · position ≥ bound."""

    stages: Indices
    normals: Array
    bounds: Array


class StateRows(NamedTuple):
    """function(state) ≤ bound, for a smooth `function` that maps states, (..., 13), to values, (...,)."""

    stages: Indices
    function: Callable[[Array], Array]
    bounds: Array


class InputRows(NamedTuple):
    """normal · input ≤ bound, for n faces at each of H stages. `normals` is (H, n, 6), and `bounds` is (H, n)."""

    normals: Array
    bounds: Array


PositionRows = BallRows | HalfSpaceRows
_Kind = TypeVar("_Kind", BallRows, HalfSpaceRows)


def concatenate_rows(regions: list[_Kind]) -> _Kind:
    """All the rows of one or more `regions`."""
    return regions[0] if len(regions) == 1 else type(regions[0])(*map(np.concatenate, zip(*regions, strict=True)))


class TrustRegion(NamedTuple):
    """Where one solve can take a plan: within `metres` and `radians` of the `shift`, (H + 1, 13).

    A plan that is `recovering` already breaks a limit, and is only asked to break it no further.
    """

    shift: Array
    metres: float
    radians: float
    is_recovering: bool


def avoidance_rows(
    reach: TrustRegion, paths: Array, near: tuple[Indices, ...], radii: Array, *, between_samples: bool
) -> PositionRows:
    """Return rows that keep a plan `radii` away from the `paths`, (n, H + 1, 3), at the rows and stages `near`."""
    if between_samples:
        return chord_planes(reach, paths, near, radii, between_samples=True)
    rows, stages = near
    return BallRows(stages, paths[rows, stages + 1], -np.maximum(radii, MIN_RADIUS))


def chord_planes(
    reach: TrustRegion,
    paths: Array,
    near: tuple[Indices, ...],
    radii: Array,
    *,
    between_samples: bool,
    excess_share: float = 0.0,
) -> HalfSpaceRows:
    """Return the rows of `outside` as planes, normal to the shift's nearest approach in each stage.

    Both agents of a pair find the same plane, and translation becomes a convex problem. If an end of a chord is further
    from the other path than the nearest approach, the `excess_share` of that extra distance must be kept as well.
    """
    rows, stages = near
    offsets = reach.shift[:, POSITION] - paths
    nearest = nearest_points(offsets, between_samples)[near]
    if between_samples:
        begun = stages > 0  # the first chord starts at the present, which no input changes
        stages, rows = np.concatenate([stages, stages[begun] - 1]), np.concatenate([rows, rows[begun]])
        nearest, radii = np.concatenate([nearest, nearest[begun]]), np.concatenate([radii, radii[begun]])
    normals, origins = unit(nearest), paths[rows, stages + 1]
    if excess_share:
        origins = origins + excess_share * (offsets[rows, stages + 1] - nearest)
    return HalfSpaceRows(stages, normals, radii + dot(normals, origins))


def box_rows(reach: TrustRegion, half_widths: Array, *, centre: Array, first: int = 0) -> list[PositionRows]:
    """Keep within ±`half_widths` of the `centre` from stage `first` on."""
    positions = reach.shift[first + 1 :, POSITION] - centre
    if not np.count_nonzero(np.abs(positions) + reach.metres > half_widths):
        return []
    slack = half_widths - np.stack([positions, -positions])
    side, stages, axes = np.nonzero(slack < reach.metres)
    normals = (2.0 * side - 1)[:, None] * np.eye(3)[axes]
    bounds = -half_widths[axes] + (np.minimum(slack[side, stages, axes], 0.0) if reach.is_recovering else 0.0)
    return [HalfSpaceRows(stages + first, normals, bounds + normals @ centre)]
