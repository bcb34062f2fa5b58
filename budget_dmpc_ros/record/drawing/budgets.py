"""The shapes in which a viewer sees a budget: a tube along the plan, and discs where hyperplanes cut the tube."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes, neighbour_share
from budget_dmpc_ros.certificate.neighbour_shifts import PairGeometry
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, dot, unit


class BudgetTube(NamedTuple):
    """Every point within `radius` metres of a `path`, (K, 3)."""

    path: Array
    radius: float


class HyperplaneDisc(NamedTuple):
    """The disc in which a hyperplane cuts a tube. Lengths are in metres."""

    gap: float  # from the tube's path
    centre: Array
    normal: Array  # points to the side that is allowed
    radius: float


def tube(scheme: BudgetScheme, path: Array, budget: float) -> BudgetTube | None:
    """Return the tube of a `budget` along a plan's `path`, or None if the scheme keeps plans in no ball."""
    if not isinstance(scheme, BallBudget) or math.isinf(scheme.update_limit(budget)):
        return None
    return BudgetTube(path if budget > 0 else path[:0], budget)


def cuts(
    scheme: SeparatingHyperplanes, facing: PairGeometry, budget: float, neighbour_budgets: Array
) -> list[HyperplaneDisc]:
    """Return the place where each neighbour's hyperplanes cut deepest into an agent's tube, the deepest first."""
    approach = scheme.closest_approach(facing)
    rows = np.arange(len(approach.distance))
    stages = approach.distance.argmin(axis=1)
    nearest = approach.nearest[rows, stages]
    reserve = approach.reserve[rows, stages]
    normals = unit(nearest)
    ends = stages + 1
    if scheme.coupling.separation.between_samples:  # take the end of the chord that is nearer along the normal
        ends -= dot(approach.offsets[rows, stages], normals) <= dot(approach.offsets[rows, ends], normals)
    excess = dot(normals, approach.offsets[rows, ends] - nearest)
    gaps = reserve - neighbour_share(neighbour_budgets, reserve) + 0.5 * excess
    centres = facing.shift[ends, POSITION] - gaps[:, None] * normals
    return [
        HyperplaneDisc(gap, centres[row], normals[row], math.sqrt(budget**2 - max(gap, 0.0) ** 2))
        for gap, row in sorted(zip(gaps.tolist(), rows.tolist(), strict=True))
        if gap < budget
    ]
