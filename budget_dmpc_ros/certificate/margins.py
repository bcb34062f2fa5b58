"""Margins: what plans keep beyond the user's limits, so that the true vehicles keep the limits themselves.

A margin is a sum of some of these terms.

    offset ε            covers the tolerance of the checks.
    tracking bound      for each vehicle that the limit concerns.
    bend, h²A / 8       how far a path with acceleration of at most A can leave its chord, in a sample of h.
    chart               how much the curved chart of a real orbit stretches a distance, or displaces a point.
"""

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

INTERPOLATION_SHARE = 0.01  # the share of the bend under full thrust that is left to the error bound of the true path
ASSUMED_MASS_ERROR = 0.1  # the share by which a real vehicle's mass may be wrong, if its scenario does not say


def assumed_speed_bound(vehicles: Sequence[VehicleModel], horizon: int) -> float:
    """Return a speed, in m/s, that no plan reaches if it can stop within its horizon. `Margins.bend` relies on it."""
    thrust = max(vehicle.plan_actuator.peak_acceleration for vehicle in vehicles)
    return 2 * thrust * horizon * vehicles[0].dynamics.sample_time


def largest_acceleration(vehicles: Sequence[VehicleModel], mass_error: float, disturbance: float) -> float:
    """Return a bound on any vehicle's true acceleration, in m/s², apart from the orbit's terms.

    It is full thrust on the lightest vehicle that is declared possible, and the worst of the disturbance.

    Args:
        vehicles: The fleet.
        mass_error: A bound on the share by which a mass is wrong.
        disturbance: One standard deviation of the disturbing acceleration, m/s².
    """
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
    least = max(min_distance, sum(ordered[:2]))
    most = max(min_distance, sum(ordered[-2:]))
    return least, most


@dataclass(frozen=True)
class Margins:
    """The rules for the margins that a fleet's plans keep beyond each of the user's limits.

    Attributes:
        offset: ε, a small fixed part of each margin, which covers the numerical tolerance.
        position: The tracking bound on position, m.
        attitude: The tracking bound on attitude, rad.
        between_samples: Whether plans keep their limits along their whole paths, and so allow for bends.
        sample_time: h, s.
        mean_motion: n, rad/s.
        acceleration: The result of `largest_acceleration`, m/s².
        max_speed: The result of `assumed_speed_bound`, m/s.
        chart: The coordinates of plans.
        exact_paths: Whether plans are checked along their exact paths, and not along their chords.
    """

    offset: float
    position: float
    attitude: float
    between_samples: bool
    sample_time: float
    mean_motion: float
    acceleration: float
    max_speed: float
    chart: Chart = field(default_factory=Chart)
    exact_paths: bool = False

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
        unmodelled_share = UNMODELLED_INPUT_SHARE if physical else 0.0
        unknown_share = mass_error / (1 - mass_error) + unmodelled_share
        feedback = 2 * self.position / self.sample_time**2
        acceleration = (unknown_share + INTERPOLATION_SHARE) * thrust + TUBE_DEVIATIONS * disturbance + feedback
        return dataclasses.replace(self, acceleration=acceleration, mean_motion=0.0, max_speed=0.0, exact_paths=True)

    def edge_margin(self, per_metre: float, per_radian: float) -> float:
        """Return the offset, plus what both agents' tracking bounds can add to an edge with these constants."""
        return self.offset + 2 * (per_metre * self.position + per_radian * self.attitude)

    def separation_margin(self, distance: float) -> float:
        """Return the margin, in metres, of the edge that keeps a pair a `distance` apart, between samples too."""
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
        """Return by how much a true `distance` d can differ from its image in the chart: dκ / (1 - κ), in metres."""
        return distance * self.chart.stretch / (1 - self.chart.stretch)

    def shrink_box(self, box: KeepInBox, radius: float) -> KeepInBox:
        """Return what is left of a box to the plans of a vehicle of that `radius`, in metres.

        A vehicle without a radius keeps no bend here. It has that of `Headroom.tightened_box`, which gives way to
        its goals.
        """
        reach = float(norm(box.centre) + norm(box.half_widths))
        bend = self.bend(1, reach) if radius else 0.0
        path_margin = bend + self.chart.max_displacement(reach)
        return box.shrunk(self.position + self.offset + radius + path_margin)

    def grow_shapes(self, shapes: KeepOutShapes) -> KeepOutShapes:
        """Return keep-outs grown by the offset, one tracking bound, one bend, and the chart's displacement."""
        reaches = shapes.distances_from_origin().tolist()
        path_margins = [self.bend(1, reach) + self.chart.max_displacement(reach) for reach in reaches]
        return shapes.grown(self.position + self.offset).grown(np.array(path_margins))

    def bend(self, vehicles: int, reach: float) -> float:
        """Return how far a path can leave its chord in one sample: h²A / 8, in metres.

        The acceleration A is the vehicles' own, with the tidal term 3n²x and the Coriolis term 2nv of Hill's equations.

        Args:
            vehicles: 1 for a vehicle's own path, or 2 for the relative path of a pair.
            reach: The bound need only hold in a sample during which the path comes this near to the origin, m.
        """
        if not self.between_samples:
            return 0.0
        h = self.sample_time
        n = self.mean_motion
        speed = vehicles * (self.max_speed + 2 * self.acceleration * h)
        tidal = 3 * n * n * (reach + speed * h)
        coriolis = 2 * n * speed
        return h**2 / 8 * (vehicles * self.acceleration + tidal + coriolis)
