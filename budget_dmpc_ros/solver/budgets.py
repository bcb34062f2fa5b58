"""The solver's rows for each budget scheme. The certificate checks the result by its own rules."""

import math

import numpy as np

from budget_dmpc_ros.certificate.baselines import UncappedBall
from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes
from budget_dmpc_ros.certificate.scheme import BudgetScheme
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.base import Edge, EdgeActiveSet
from budget_dmpc_ros.model.solver_rows import BallRows, PositionRows, TrustRegion, chord_planes


def trust_region(centres: Array, radius: float) -> BallRows:
    """Return a ball about each of the shift's positions or attitudes, stages 1..H. An infinite radius needs none."""
    count = len(centres) if math.isfinite(radius) else 0
    return BallRows(np.arange(count), centres[:count], np.array([radius] * count))


def attainable_reserves(scheme: BudgetScheme, wanted: Array, shift_reserves: Array) -> Array:
    """Return the reserves that a solver is asked to keep, (Q, n, H): those `wanted`, as far as it can reach them.

    Under a cap, the shift's reserves fall short of those wanted only by a tolerance, which no input mends at once.
    Without a cap they may fall far short, and the solver has to mend that.
    """
    if isinstance(scheme, UncappedBall):
        return wanted
    return np.minimum(wanted, shift_reserves)


def excess_share(scheme: BudgetScheme) -> float:
    """Return the neighbour's share of the extra separation at a chord's far end. Only hyperplanes share it."""
    return 0.5 if isinstance(scheme, SeparatingHyperplanes) else 0.0


def edge_position_regions(
    scheme: BudgetScheme, edge: Edge, trust: TrustRegion, active_set: EdgeActiveSet
) -> list[PositionRows]:
    """Return the rows that one edge puts on the positions: its hyperplanes if it has any, and else its own rows."""
    separation = scheme.coupling.separation
    share = excess_share(scheme)
    if edge is not separation or not share:
        return edge.position_regions(trust, active_set)
    planes = chord_planes(
        trust,
        active_set.neighbour_shifts[..., POSITION],
        active_set.near,
        separation.required_distances(active_set),
        between_samples=separation.between_samples,
        excess_share=share,
    )
    return [planes]
