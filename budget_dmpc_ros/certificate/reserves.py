"""Reserves between shifts, the cap that they put on a budget, and the two-layer tightening.

Arrays of reserves are indexed by edge constraint, neighbour and stage 1..H.
"""

import functools

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.terminal import GoalTerminal
from budget_dmpc_ros.scenario.formation import Formation


def reserves(formation: Formation, agent: int, neighbours: Indices, own: Array, others: Array) -> Array:
    """r = -g - ε, (..., Q, n, H), of trajectories `own` (..., H + 1, 13) against the `others`, (n, H + 1, 13)."""
    result = np.empty((*own.shape[:-2], len(formation.edges), len(neighbours), formation.horizon))
    own = own[..., None, :, :]
    for number, edge in enumerate(formation.edges):
        result[..., number, :, :] = -edge.margin - edge.along(own, others, agent, neighbours)
    return result


@functools.lru_cache(maxsize=4)
def reserve_tolerance(formation: Formation) -> Array:
    """(1 + L) τ, (Q, 1, 1): how negative a reserve can read after two plans were each accepted at tolerance τ."""
    return ((1 + formation.lipschitz) * formation.tolerance)[:, None, None]


def pair_caps(formation: Formation, reserve: Array) -> Array:
    """The largest budget that each edge admits, min r / 2L. Both of its agents compute the same number."""
    return (reserve.min(axis=2) / (2 * formation.lipschitz[:, None])).min(axis=0)


def tightening(formation: Formation, budgets: Array) -> Array:
    """2 L ρⱼ, (Q, n, 1). One layer covers the neighbour's own update; the other is left for the next cap."""
    return (2 * formation.lipschitz[:, None] * budgets)[:, :, None]


def terminal_sets_keep_edges(formation: Formation, agent: int, neighbours: Indices) -> bool:
    """Whether the stages that shifts append keep these edges without being checked. Repeating a pose always does.

    The paper's ellipsoids do if the reserve between the goals covers how far both ellipsoids extend.
    """
    if formation.rests:
        return True
    terminals = [formation.vehicles[index].terminal for index in (agent, *neighbours)]
    extents = np.array([terminal.extents for terminal in terminals if isinstance(terminal, GoalTerminal)])
    distance, _, angle, _ = (extents[0] + extents[1:]).T
    own, others = formation.goals[agent][None, None], formation.goals[neighbours, None]
    return all(
        (
            edge.at(own, others, agent, neighbours)[:, 0]
            + edge.margin
            + edge.per_metre * distance
            + edge.per_radian * angle
            <= 0
        ).all()
        for edge in formation.edges
    )


def worst_edge(formation: Formation, agent: int, neighbours: Indices, slack: Array) -> str:
    """Names the agents, the constraint and the stage at which `slack`, (Q, n, H), is least."""
    number, row, stage = np.unravel_index(np.argmin(slack), slack.shape)
    return (
        f"{formation.edges[number].name} between {formation.names[agent]} and {formation.names[neighbours[row]]} "
        f"by {-slack[number, row, stage]:.3g} at stage {stage + 1}"
    )
