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
    """The fixed scenery of a scenario, as spheres and triangles that a viewer can draw.

    Attributes:
        keep_outs: The keep-outs.
        corridors: The triangles that show the agents' own constraints, such as approach corridors, (T, 3, 3).
    """

    keep_outs: ShapeDrawing
    corridors: Array

    def corners(self) -> Array:
        """Return points whose bounding box holds all the structures, (P, 3)."""
        balls, triangles = self.keep_outs
        centres = balls[:, :3]
        radii = balls[:, 3:]
        return np.vstack([centres - radii, centres + radii, triangles.reshape(-1, 3), self.corridors.reshape(-1, 3)])


def structures_of(true_constraints: TrueConstraints, vehicles: Sequence[VehicleModel]) -> StaticStructures:
    """Return the drawing of a scenario's keep-outs and of its agents' own constraints."""
    corridors = [np.empty((0, 3, 3))]
    for vehicle, constraints in zip(vehicles, true_constraints.constraints, strict=True):
        start_and_goal = np.array([vehicle.start, vehicle.goal])[:, POSITION]
        corridors += [constraint.drawing(start_and_goal) for constraint in constraints]
    keep_outs = true_constraints.world.drawing(_height_range(true_constraints, vehicles[0]))
    return StaticStructures(keep_outs, np.concatenate(corridors))


def _height_range(true_constraints: TrueConstraints, vehicle: VehicleModel) -> tuple[float, float]:
    """Return the heights between which keep-outs are drawn. Walls on a table are about as high as a vehicle."""
    box = true_constraints.world.box
    if vehicle.planar:
        middle = vehicle.goal[2]
        half_height = 0.5 * true_constraints.coupling.separation.largest_limit
    elif box:
        middle = box.centre[2]
        half_height = box.half_widths[2]
    else:
        return -math.inf, math.inf
    return middle - half_height, middle + half_height
