"""The graph and the pairwise constraints that `coupling` describes."""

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
    """Each agent's neighbours."""
    size = len(index)
    if settings.graph in ("proximity", "complete"):
        return CompleteGraph(size)
    if settings.graph == "ring":
        pairs = [(agent, (agent + 1) % size) for agent in range(size)]
    else:
        pairs = [(index[pair[0]], index[pair[1]]) for pair in settings.graph]
    linked = np.zeros((size, size), dtype=bool)
    for first, second in pairs:
        linked[first, second] = linked[second, first] = first != second
    return tuple(np.flatnonzero(row) for row in linked)


def make_separation(settings: schema.CouplingSection, margins: Margins, radii: Sequence[float]) -> Separation:
    """The edge that every formation has, for vehicles of those `radii`."""
    least, most = separation_range(settings.min_distance, radii)
    return Separation(
        "min_distance",
        per_metre=1,
        per_radian=0,
        margin=margins.separation_margin(most),
        distance=least,
        radii=tuple(radii) if most > least else (),
        between_samples=margins.between_samples,
    )


def make_further_edges(
    settings: schema.CouplingSection, margins: Margins, *, pattern: FormationPattern, index: Mapping[str, int]
) -> Iterator[Edge]:
    """Those that the file asks for."""

    def constants(per_metre: float, per_radian: float) -> tuple[float, float, float]:
        return per_metre, per_radian, margins.edge_margin(per_metre, per_radian)

    if settings.max_distance is not None:
        margin = margins.max_distance_margin(settings.max_distance)
        yield CommunicationRange("max_distance", 1, 0, margin, distance=settings.max_distance)
    if settings.max_relative_angle is not None:
        angle = settings.max_relative_angle
        yield RelativeAttitude("max_relative_angle", *constants(0, 1), angle=angle, pattern=pattern)
    for number, custom in enumerate(settings.custom):
        key = ("coupling", "custom", number, "type")
        made = instantiate(custom.type, PairConstraint, key, **custom.parameters)  # type: ignore[type-abstract]
        pairs = frozenset((index[first], index[second]) for first, second in custom.pairs)
        yield CustomEdge(custom.type, *constants(made.per_metre, made.per_radian), constraint=made, pairs=pairs)
