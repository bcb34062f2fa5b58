"""The keys of `coupling`: the constraints between agents."""

from typing import Any, Literal

from budget_dmpc_ros.scenario.schema.fields import (
    Pair,
    Positive,
    Section,
    degrees,
    key,
    later_key,
)


class CustomConstraintSection(Section):
    type: str = key(..., "`module:Class`, a subclass of `PairConstraint` that Python can import.")
    pairs: list[Pair] = key(..., "Ordered pairs of agent names.")
    parameters: dict[str, Any] = key({}, "Keyword arguments of the class.")


class CouplingSection(Section):
    graph: Literal["proximity", "complete", "ring"] | list[Pair] = key(
        "proximity",
        "The protected pairs. `proximity` and `complete` protect all; `proximity` skips distant ones' packets.",
    )
    min_distance: Positive = key(..., "m between centres.")
    max_distance: Positive | None = key(None, "m, on every edge of the graph. Omitted: none.")
    max_relative_angle: Positive | None = key(
        None, "rad from the relative attitude of the first goals, on every edge. Omitted: none."
    )
    max_relative_angle_deg: Positive | None = degrees("The same in degrees.")
    passive_safety: Positive | None = later_key(
        None, "s for which all pairs and objects stay apart if a vehicle loses its thrust. It needs `terminal: coast`."
    )
    between_samples: bool | None = key(
        None, "Keep separation and keep-outs between samples too. Omitted: true, but false under `terminal: goal`."
    )
    attitude_length: Positive | None = key(None, "m a radian in the coupling metric. Omitted: derived (paper: 2).")
    offset: Positive | None = key(None, "ε, kept in hand on every edge. Omitted: 1e-5, or what the tolerance needs.")
    custom: list[CustomConstraintSection] = key([], "Your own pairwise constraints.")
