"""Builds the graph and the pairwise constraints that `coupling` describes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.graph import CompleteGraph
from budget_dmpc_ros.certificate.margins import Margins, separation_range
from budget_dmpc_ros.geometry.vectors import Indices
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.constraints.pairwise.custom import CustomEdge, PairConstraint
from budget_dmpc_ros.model.constraints.pairwise.range import CommunicationRange
from budget_dmpc_ros.model.constraints.pairwise.relative_attitude import RelativeAttitude
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.reading.plugins import instantiate


def make_graph(settings: schema.CouplingSection, index: Mapping[str, int]) -> Sequence[Indices]:
    """Return the numbers of each agent's neighbours. `index` gives each agent's number by its name."""
    size = len(index)
    if settings.graph in ("proximity", "complete"):
        return CompleteGraph(size)
    if settings.graph == "ring":
        pairs = [(agent, (agent + 1) % size) for agent in range(size)]
    else:
        pairs = [(index[pair[0]], index[pair[1]]) for pair in settings.graph]

    is_linked = np.zeros((size, size), dtype=bool)
    for first, second in pairs:
        if first != second:  # a ring of one agent has no edge
            is_linked[first, second] = True
            is_linked[second, first] = True
    return tuple(np.flatnonzero(row) for row in is_linked)


def make_separation(settings: schema.CouplingSection, margins: Margins, radii: Sequence[float]) -> Separation:
    """Build the edge that every formation has, which keeps vehicles of the given `radii`, in m, apart."""
    smallest_limit, largest_limit = separation_range(settings.min_distance, radii)
    return Separation(
        "min_distance",
        per_metre=1,
        per_radian=0,
        margin=margins.separation_margin(largest_limit),
        distance=smallest_limit,
        radii=tuple(radii) if largest_limit > smallest_limit else (),
        between_samples=margins.between_samples,
    )


def make_further_edges(
    settings: schema.CouplingSection, margins: Margins, *, pattern: FormationPattern, index: Mapping[str, int]
) -> Iterator[Edge]:
    """Yield the edges that the file asks for besides separation: a range, a relative attitude, and the user's own."""
    if settings.max_distance is not None:
        margin = margins.max_distance_margin(settings.max_distance)
        yield CommunicationRange(
            "max_distance", per_metre=1, per_radian=0, margin=margin, distance=settings.max_distance
        )

    if settings.max_relative_angle is not None:
        yield RelativeAttitude(
            "max_relative_angle",
            per_metre=0,
            per_radian=1,
            margin=margins.edge_margin(0, 1),
            angle=settings.max_relative_angle,
            pattern=pattern,
        )

    for number, custom in enumerate(settings.custom):
        key = ("coupling", "custom", number, "type")
        constraint = instantiate(custom.type, PairConstraint, key, **custom.parameters)  # type: ignore[type-abstract]
        yield CustomEdge(
            custom.type,
            per_metre=constraint.per_metre,
            per_radian=constraint.per_radian,
            margin=margins.edge_margin(constraint.per_metre, constraint.per_radian),
            constraint=constraint,
            pairs=frozenset((index[first], index[second]) for first, second in custom.pairs),
        )
