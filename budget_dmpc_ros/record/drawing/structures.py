"""The drawing of what stands still, for rviz and the report alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.true_path.true_constraints import TrueConstraints
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.shapes.base import ShapeDrawing
from budget_dmpc_ros.model.vehicle import VehicleModel


class StaticStructures(NamedTuple):
    """The `keep_outs`, and the triangles that show the agents' own constraints, such as `corridors`."""

    keep_outs: ShapeDrawing
    corridors: Array

    def corners(self) -> Array:
        """Points whose box holds them all."""
        (balls, triangles), corridors = self
        extremes = balls[:, :3] - balls[:, 3:], balls[:, :3] + balls[:, 3:]
        return np.vstack([*extremes, triangles.reshape(-1, 3), corridors.reshape(-1, 3)])


def structures_of(reality: TrueConstraints, vehicles: Sequence[VehicleModel]) -> StaticStructures:
    """Walls on a table are drawn about as high as a vehicle."""
    world, heights, cones = reality.world, (-math.inf, math.inf), [np.empty((0, 3, 3))]
    if vehicles[0].planar or world.box:
        middle, half = vehicles[0].goal[2], 0.5 * reality.coupling.separation.largest_limit
        if world.box and not vehicles[0].planar:
            middle, half = world.box.centre[2], world.box.half_widths[2]
        heights = middle - half, middle + half
    for vehicle, constraints in zip(vehicles, reality.constraints, strict=True):
        places = np.array([vehicle.start, vehicle.goal])[:, POSITION]
        cones += [constraint.drawing(places) for constraint in constraints]
    return StaticStructures(world.drawing(heights), np.concatenate(cones))
