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
    """The keys of one entry of `coupling.custom`: a constraint between two agents that the user has written."""

    type: str = key(
        ...,
        "The constraint's class, as `module:Class`. It must be a subclass of `PairConstraint` that Python can import.",
    )
    pairs: list[Pair] = key(
        ...,
        "The pairs of agents to which the constraint applies, by name. The order within a pair is that of the "
        "arguments of `value`.",
    )
    parameters: dict[str, Any] = key({}, "The keyword arguments with which the class is constructed.")


class CouplingSection(Section):
    """The keys of `coupling`: the constraints between pairs of agents, and the pairs to which they apply."""

    graph: Literal["proximity", "complete", "ring"] | list[Pair] = key(
        "proximity",
        "The pairs of agents to which the constraints apply. `complete` is all pairs. So is `proximity`, but distant "
        "agents then skip each other's packets. `ring` joins each agent to the next in the file. You may also list "
        "pairs of names.",
    )
    min_distance: Positive = key(..., "The least distance between the centres of two vehicles, in m.")
    max_distance: Positive | None = key(
        None,
        "The greatest distance between the two vehicles of each pair of the graph, in m. If omitted, there is no "
        "limit.",
    )
    max_relative_angle: Positive | None = key(
        None,
        "How far the relative attitude of each pair of the graph may be from that of their first goals at time 0, "
        "in rad. If omitted, there is no limit.",
    )
    max_relative_angle_deg: Positive | None = degrees("`max_relative_angle`, in degrees.")
    passive_safety: Positive | None = later_key(
        None,
        "For how long all vehicles and objects must stay apart if a vehicle loses its thrust, in s. It needs "
        "`terminal: coast`. If omitted, that is not required.",
    )
    between_samples: bool | None = key(
        None,
        "Whether plans keep their separation and avoid keep-outs between samples too. If omitted, true, but false "
        "under `terminal: goal`.",
    )
    attitude_length: Positive | None = key(
        None,
        "The distance that a turn of one radian counts as in a budget, in m. If omitted, it is derived (paper: 2).",
    )
    offset: Positive | None = key(
        None,
        "The small fixed margin ε that plans keep on every constraint between agents, to cover "
        "`controller.tolerance`. If omitted, 1e-5, or more if the tolerance needs it.",
    )
    custom: list[CustomConstraintSection] = key(
        [], "Constraints between pairs of agents that you have written yourself."
    )
