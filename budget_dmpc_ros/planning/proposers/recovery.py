"""The direction of escape when a shift breaks a constraint, after a push, a restart or a start too close together."""

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, nearest_points, norm, unit
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.model.free_space import FreeSpace

MIN_OFFSET = 1e-9  # m; a smaller offset has no direction
GOLDEN_ANGLE = 2.4  # rad between the directions that successive agents take when nothing else tells them apart


def escape_direction(neighbour_shifts: NeighbourShifts, coupling: Coupling, space: FreeSpace) -> Array:
    """Return the unit direction, or zero, that relieves the broken position constraints, each at its worst stage."""
    path = neighbour_shifts.shift.states[:, POSITION]
    agent = neighbour_shifts.agent
    push = np.zeros(3)

    for edge, reserves, is_broken in zip(
        coupling.edges, neighbour_shifts.reserve, neighbour_shifts.broken, strict=True
    ):
        if not isinstance(edge, DistanceEdge):
            continue
        for row in np.flatnonzero(is_broken | (reserves.min(axis=1) < 0)):
            offsets = path - neighbour_shifts.others[row, :, POSITION]
            worst_stage = int(np.argmin(reserves[row]))
            push -= edge.sign * _direction_away(offsets, worst_stage, agent, space.between_samples)

    for _, contacts in space.nearby_stages(path[None]):
        for shape_index in np.unique(contacts.shape_indices):
            inside = contacts.select(contacts.shape_indices == shape_index)
            normal = inside.normals[inside.gaps.argmin()]
            if not normal.any():  # the path goes through the keep-out's very centre
                normal = _direction_away(path - path[-1], len(path) - 2, agent, space.between_samples)
            push += normal

    if space.box:
        push += space.box.inward_direction(path[1:])
    return unit(push)


def _direction_away(offsets: Array, stage: int, agent: int, between_samples: bool) -> Array:
    """Return the unit direction away from a body at one `stage`, given the path's `offsets` from it, (H + 1, 3).

    If the path goes through the body's centre, the direction is across the path, or else depends on the agent's index.
    """
    nearest = nearest_points(offsets, between_samples)[stage]
    if norm(nearest) > MIN_OFFSET:
        return unit(nearest)

    sideways = np.cross(offsets[-1] - offsets[0], [0.0, 0.0, 1.0])
    if norm(sideways) > MIN_OFFSET:
        return unit(sideways)

    angle = GOLDEN_ANGLE * agent
    return np.array([np.cos(angle), np.sin(angle), 0.0])
