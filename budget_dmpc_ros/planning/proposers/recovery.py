"""The way out when shifts already break a constraint, after a shove, a restart or a start too close together."""

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, nearest_points, norm, unit
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.model.free_space import FreeSpace

DEAD_CENTRE = 1e-9  # m
GOLDEN_ANGLE = 2.4  # rad between the ways that successive agents take when nothing else tells them apart


def escape_direction(situation: NeighbourShifts, coupling: Coupling, space: FreeSpace) -> Array:
    """The unit direction, or zero, that relieves the broken position constraints, each at its worst stage."""
    path, push = situation.shift.states[:, POSITION], np.zeros(3)

    def away(offsets: Array, stage: np.intp) -> Array:
        nearest = nearest_points(offsets, space.between_samples)[stage]
        if norm(nearest) > DEAD_CENTRE:
            return unit(nearest)
        sideways, tie = np.cross(offsets[-1] - offsets[0], [0.0, 0.0, 1.0]), GOLDEN_ANGLE * situation.agent
        return unit(sideways) if norm(sideways) > DEAD_CENTRE else np.array([np.cos(tie), np.sin(tie), 0.0])

    for edge, reserve, broken in zip(coupling.edges, situation.reserve, situation.broken, strict=True):
        if isinstance(edge, DistanceEdge):
            for row in np.flatnonzero(broken | (reserve.min(axis=1) < 0)):
                push -= edge.sign * away(path - situation.others[row, :, POSITION], np.argmin(reserve[row]))
    for _, near in space.nearby_stages(path[None]):
        for number in np.unique(near.shape_indices):
            inside = near.select(near.shape_indices == number)
            normal = inside.normals[inside.gaps.argmin()]
            push += normal if normal.any() else away(path - path[-1], np.intp(len(path) - 2))
    if space.box:
        push += space.box.inward_direction(path[1:])
    return unit(push)
