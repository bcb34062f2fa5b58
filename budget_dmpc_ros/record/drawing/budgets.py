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
    """The tube that shows, in a viewer, how far an agent may change its plan: that radius about its path.

    Attributes:
        path: (K, 3), in metres. It is empty if the budget is zero.
        radius: The budget, in metres.
    """

    path: Array
    radius: float


class HyperplaneDisc(NamedTuple):
    """The disc that shows, in a viewer, where a separating hyperplane cuts an agent's budget tube.

    Attributes:
        gap: The distance from the tube's path to the hyperplane, in metres.
        centre: (3,), in metres.
        normal: A unit vector that points to the side that the agent may use.
        radius: In metres.
    """

    gap: float
    centre: Array
    normal: Array
    radius: float


def budget_tube(scheme: BudgetScheme, path: Array, budget: float) -> BudgetTube | None:
    """Return the tube of a budget along a plan's path, or None if the scheme keeps plans in no ball."""
    if not isinstance(scheme, BallBudget) or math.isinf(scheme.update_limit(budget)):
        return None
    return BudgetTube(path if budget > 0 else path[:0], budget)


def hyperplane_discs(
    scheme: SeparatingHyperplanes, geometry: PairGeometry, budget: float, neighbour_budgets: Array
) -> list[HyperplaneDisc]:
    """Return the disc where each neighbour's hyperplanes cut deepest into an agent's tube, the deepest first."""
    approach = scheme.closest_approach(geometry)
    rows = np.arange(len(approach.distance))
    stages = approach.distance.argmin(axis=1)
    nearest = approach.nearest[rows, stages]
    reserves = approach.reserve[rows, stages]
    normals = unit(nearest)

    ends = stages + 1
    if scheme.coupling.separation.between_samples:  # take the end of the chord that is nearer along the normal
        start_is_nearer = dot(approach.offsets[rows, stages], normals) <= dot(approach.offsets[rows, ends], normals)
        ends = np.where(start_is_nearer, stages, ends)

    beyond_nearest = dot(normals, approach.offsets[rows, ends] - nearest)
    gaps = reserves - neighbour_share(neighbour_budgets, reserves) + 0.5 * beyond_nearest
    centres = geometry.shift[ends, POSITION] - gaps[:, None] * normals

    discs = []
    for gap, row in sorted(zip(gaps.tolist(), rows.tolist(), strict=True)):
        if gap < budget:
            radius = math.sqrt(budget**2 - max(gap, 0.0) ** 2)
            discs.append(HyperplaneDisc(gap, centres[row], normals[row], radius))
    return discs
