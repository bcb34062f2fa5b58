"""The way out when shifts already break a constraint, after a shove, a restart or a start too close together."""

import numpy as np

from budget_dmpc_ros.certificate.checks import keep_out_depth
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_points, norm, unit
from budget_dmpc_ros.model.edges import Range, Separation
from budget_dmpc_ros.scenario.formation import Formation


def escape_direction(
    formation: Formation, agent: int, shift: Array, neighbours: Indices, others: Array, reserve: Array
) -> Array:
    """The unit direction, or zero, that relieves the broken position constraints, each at its worst stage."""
    space, path, push = formation.workspace, shift[:, POSITION], np.zeros(3)

    def away(offsets: Array, stage: int, tie: float) -> Array:
        nearest = nearest_points(offsets, space.between_samples)[stage]
        if norm(nearest) > 1e-9:
            return unit(nearest)
        sideways = np.cross(offsets[-1] - offsets[0], [0.0, 0.0, 1.0])  # dead centre: any side will do
        return unit(sideways) if norm(sideways) > 1e-9 else np.array([np.cos(tie), np.sin(tie), 0.0])

    for number, edge in enumerate(formation.edges):
        for row in np.flatnonzero(reserve[number].min(axis=1) < 0) if isinstance(edge, Separation | Range) else ():
            direction = away(path - others[row, :, POSITION], int(np.argmin(reserve[number, row])), 2.4 * agent)
            push += direction if isinstance(edge, Separation) else -direction
    for center, depth in zip(space.centers, keep_out_depth(formation, shift), strict=True):
        if depth.max() > 0:
            push += away(path - center, int(np.argmax(depth)), 2.4 * agent)
    if space.box is not None:
        push += (path[1:].min(axis=0) < -space.box).astype(float) - (path[1:].max(axis=0) > space.box)
    return unit(push)
