"""What plans keep in hand, so that true vehicles keep the user's limits, between samples too."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.model.tube import TUBE_DEVIATIONS, UNMODELLED_INPUT_SHARE
from budget_dmpc_ros.model.vehicle import VehicleModel

INTERPOLATION = 0.01  # of a bend, which is left to the error bound of the true path
ASSUMED_MASS_ERROR = 0.1  # of a real vehicle whose scenario declares none


def assumed_speed_bound(vehicles: Sequence[VehicleModel], horizon: int) -> float:
    """A speed that never binds a plan which can stop within its horizon. `Margins.bend` relies on it."""
    thrust = max(vehicle.plan_actuator.peak_acceleration for vehicle in vehicles)
    return 2 * thrust * horizon * vehicles[0].dynamics.sample_time


def largest_acceleration(vehicles: Sequence[VehicleModel], mass_error: float, disturbance: float) -> float:
    """Full thrust on the lightest vehicle that the declared `mass_error` allows, and the worst of a `disturbance`."""
    thrust = max(vehicle.actuator.peak_acceleration for vehicle in vehicles)
    return thrust / (1 - mass_error) + TUBE_DEVIATIONS * disturbance


def tracking_speed_error(tracking_bound: float, bandwidth: float) -> float:
    """Return by how much a vehicle that keeps its tracking bound is taken to outrun its plan, in m/s.

    Args:
        tracking_bound: On the position, m.
        bandwidth: Of the tracking law, rad/s.
    """
    return tracking_bound * bandwidth


def separation_range(min_distance: float, radii: Sequence[float]) -> tuple[float, float]:
    """Return the least and the most distance that any pair of vehicles with these radii must keep, in metres."""
    if len(radii) < 2:
        return min_distance, min_distance
    ordered = sorted(radii)
    return max(min_distance, sum(ordered[:2])), max(min_distance, sum(ordered[-2:]))


@dataclass(frozen=True)
class Margins:
    """`offset` is the paper's ε. `position` and `attitude` are the tracking bounds."""

    offset: float
    position: float
    attitude: float
    between_samples: bool
    sample_time: float
    mean_motion: float
    acceleration: float  # from `largest_acceleration`
    max_speed: float  # from `speed_limit`
    chart: Chart = field(default_factory=Chart)
    exact_paths: bool = False  # plans are checked along their own paths, and not along their chords

    def for_exact_paths(
        self, vehicles: Sequence[VehicleModel], *, mass_error: float, disturbance: float, physical: bool
    ) -> "Margins":
        """Return the margins of plans whose exact paths are checked, so that only the tracking error can bend.

        That error is driven by the share of the thrust that is not known, the disturbance and the tracking law.

        Args:
            vehicles: The fleet.
            mass_error: A bound on the share by which a mass is wrong.
            disturbance: One standard deviation of the disturbing acceleration, m/s².
            physical: Whether the plant differs from the model.
        """
        thrust = largest_acceleration(vehicles, 0.0, 0.0)
        unknown = mass_error / (1 - mass_error) + (UNMODELLED_INPUT_SHARE if physical else 0.0)
        law = 2 * self.position / self.sample_time**2
        acceleration = (unknown + INTERPOLATION) * thrust + TUBE_DEVIATIONS * disturbance + law
        return dataclasses.replace(self, acceleration=acceleration, mean_motion=0.0, max_speed=0.0, exact_paths=True)

    def edge_margin(self, per_metre: float, per_radian: float) -> float:
        """The margin of an edge with these constants: the offset, and both agents' tracking bounds."""
        return self.offset + 2 * (per_metre * self.position + per_radian * self.attitude)

    def separation_margin(self, distance: float) -> float:
        """The margin of the separation edge, which also holds between samples."""
        return self.edge_margin(1, 0) + self.bend(2, distance) + self.chart_stretch(distance)

    def max_distance_margin(self, distance: float) -> float:
        """Return the margin of the edge that keeps a pair within a `distance`, in metres."""
        return self.edge_margin(1, 0) + self.chart_stretch(distance)

    def object_margin(self, separation_margin: float, distances: Array) -> float:
        """Return the margin on the `distances`, (N, m), that the agents keep from the objects, in metres."""
        return separation_margin + self.chart_stretch(float(distances.max(initial=0.0)))

    def tracked_speed(self, max_speed: float, *, bandwidth: float, mean_motion: float, furthest: float) -> float:
        """Return what the tracking error and the chart leave to plans of a vehicle's speed limit, in m/s.

        Args:
            max_speed: The user's limit on the true speed, m/s. It may be infinite.
            bandwidth: Of the tracking law, rad/s.
            mean_motion: rad/s.
            furthest: The distance from the origin of the vehicle's furthest start or goal, m.
        """
        speed = max_speed - tracking_speed_error(self.position, bandwidth)
        if not self.chart.stretch or max_speed == math.inf:
            return speed
        reach = furthest + 2 * max_speed / mean_motion
        return speed - 2 * self.chart.max_displacement(reach) * (mean_motion + max_speed / reach)

    def chart_stretch(self, distance: float) -> float:
        """By how much a true `distance` can differ from that in the chart."""
        return distance * self.chart.stretch / (1 - self.chart.stretch)

    def shrink_box(self, box: KeepInBox, radius: float) -> KeepInBox:
        """Return what is left of a `box` to the plans of a vehicle of that `radius`.

        A vehicle without a radius keeps no bend here. It has that of `Headroom.box`, which gives way to its goals.
        """
        reach = float(norm(box.centre) + norm(box.half_widths))
        bend = (self.bend(1, reach) if radius else 0.0) + self.chart.max_displacement(reach)
        return box.shrunk(self.position + self.offset + radius + bend)

    def grow_shapes(self, shapes: KeepOutShapes) -> KeepOutShapes:
        """`shapes` grown by the offset, one tracking bound, one bend, and the chart's displacement."""
        bends = [
            self.bend(1, reach) + self.chart.max_displacement(reach)
            for reach in shapes.distances_from_origin().tolist()
        ]
        return shapes.grown(self.position + self.offset).grown(np.array(bends))

    def bend(self, vehicles: int, reach: float) -> float:
        """How far the (relative) path of one or two vehicles can leave its chord: h² |acceleration| / 8.

        The bound need only hold in a sample during which the path comes within `reach` of the origin.
        """
        if not self.between_samples:
            return 0.0
        step, n = self.sample_time, self.mean_motion
        speed = vehicles * (self.max_speed + 2 * self.acceleration * step)
        tide, coriolis = 3 * n * n * (reach + speed * step), 2 * n * speed
        return step**2 / 8 * (vehicles * self.acceleration + tide + coriolis)
