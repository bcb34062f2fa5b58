"""Headroom: further margins that plans keep so that a healthy vehicle passes the test of its true path.

That test decides whether a step is certified, so too little headroom costs certified steps and never safety. Each
margin therefore takes only a share of the clearance that the scenario's starts and goals leave, and refuses none.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.margins import Margins
from budget_dmpc_ros.certificate.true_path.path import PathModel
from budget_dmpc_ros.geometry.state import POSITION, RATE, TORQUE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, Mask, norm
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.model.tube import DisturbanceModel, tracking_tube
from budget_dmpc_ros.model.vehicle import VehicleModel

CLEARANCE_SHARE = 0.5  # the largest share of that clearance that a margin takes
RATE_CLEARANCE_SHARE = 0.8  # likewise for the rate, since a slow turn that is certified is worth its time


@dataclass(frozen=True, eq=False, kw_only=True)
class Headroom:
    """Extra margins on the limits that plans are checked against only at the samples.

    They let a healthy vehicle pass the test of its true path, which also looks between the samples.

    Attributes:
        vehicles: The N vehicles.
        margins: The margins that the certificate itself needs.
        path_model: What is assumed of the vehicles' true paths.
        formations: The fleet's states, each (N, 13), at the start and at each set of goals.
        is_point: Whether each vehicle has no radius, (N,).
        enabled: False for a stored run that was planned without headroom.
        max_distance: The user's limit on the distance of a pair, m, if there is one.
        fastest_turn: The fastest that guidance turns a plan, rad/s.
        rate_margins: The result of `rate_margins`, (N,), rad/s.
    """

    vehicles: Sequence[VehicleModel]
    margins: Margins
    path_model: PathModel
    formations: Sequence[Array]
    is_point: Mask
    enabled: bool
    max_distance: float | None
    fastest_turn: float
    rate_margins: Array

    def tightened_box(self, box: KeepInBox) -> KeepInBox:
        """Return the box of vehicles without a radius, with each wall moved in by up to one bend."""
        if not self._allows_for_bends:
            return box
        positions = np.concatenate([states[self.is_point, POSITION] for states in self.formations])
        inside = (box.excess(positions) <= 0).all(axis=1)
        offsets = positions[inside] - box.centre
        reach = float(norm(box.centre) + norm(box.half_widths))
        bend = self.margins.bend(1, reach)

        upper_clearance = (box.half_widths - offsets).min(axis=0, initial=np.inf)
        lower_clearance = (box.half_widths + offsets).min(axis=0, initial=np.inf)
        upper = np.minimum(bend, CLEARANCE_SHARE * upper_clearance)
        lower = np.minimum(bend, CLEARANCE_SHARE * lower_clearance)
        return KeepInBox(box.centre + (lower - upper) / 2, box.half_widths - (lower + upper) / 2)

    def tightened_edge(self, edge: Edge, coupling: Coupling) -> Edge:
        """Return the edge with a margin for the bends of both agents' paths and turns."""
        if not self._allows_for_bends:
            return edge
        clearance = min(_least_reserve(edge, coupling, states) for states in self.formations)
        reach = self.max_distance or coupling.separation.largest_limit
        bends = edge.per_metre * self.margins.bend(2, reach) + edge.per_radian * 2 * self.turn_bend
        return dataclasses.replace(edge, margin=edge.margin + self._granted(bends, clearance))

    def rate_limit(self, agent: int, limit: float) -> float:
        """Return the fastest that an agent's plans may turn, in rad/s, under the user's `limit`."""
        vehicle = self.vehicles[agent]
        clearance = limit - float(norm(vehicle.start[RATE]))
        margin = self._granted(float(self.rate_margins[agent]), clearance, RATE_CLEARANCE_SHARE)
        return min(limit - margin, vehicle.dynamics.rate_limit)

    def speed_limit(self, agent: int, tracked_speed: float) -> float:
        """Return the fastest that an agent's plans may fly, in m/s, given the result of `Margins.tracked_speed`.

        The orbit curves a velocity between two samples, and an estimate must vouch for the true velocity.
        """
        if tracked_speed == math.inf:
            return tracked_speed
        model = self.path_model
        curving = 0.0 if self.margins.exact_paths else tracked_speed * (model.mean_motion * model.sample_time) ** 2
        floor, bulge = model.velocity_noise
        uncertainty = 2 * floor + bulge + model.sample_time * float(np.max(model.unsteady_acceleration))
        clearance = tracked_speed - float(norm(self.vehicles[agent].start[VELOCITY]))
        return tracked_speed - self._granted(curving + uncertainty, clearance)

    @property
    def _allows_for_bends(self) -> bool:
        return self.enabled and self.margins.between_samples and not self.margins.exact_paths

    def _granted(self, margin: float, clearance: float, share: float = CLEARANCE_SHARE) -> float:
        """Return as much of a margin as fits in a `share` of the clearance."""
        if not self.enabled:
            return 0.0
        return min(margin, share * max(clearance, 0.0))

    @functools.cached_property
    def turn_bend(self) -> float:
        """How far an attitude can leave the geodesic between two samples, seen from another turning body, in rad."""
        sample_time = self.margins.sample_time
        strongest = max(_angular_acceleration(vehicle) for vehicle in self.vehicles)
        acceleration = min(strongest, 2 * self.fastest_turn / sample_time)
        return sample_time**2 / 8 * (acceleration + self.fastest_turn**2)


class AttitudeLoop(NamedTuple):
    """The feedback loop that holds a vehicle's attitude on its plan. Each noise is one standard deviation."""

    bandwidth: float  # rad/s
    delay: float  # s from a measurement to the effect of its command
    semi_implicit: bool  # plans follow the paper's semi-implicit Euler step
    attitude_noise: float  # rad
    rate_noise: float  # rad/s
    torque_noise: float  # N m


def rate_margins(
    vehicles: Sequence[VehicleModel], model: PathModel, loop: AttitudeLoop, max_angular_rate: float
) -> Array:
    """Return by how much the bound on each healthy vehicle's true rate can exceed its plan's rate, (N,), in rad/s."""
    turning = model.turning
    frame = turning.frame
    sample_time = model.sample_time
    rate = min(max_angular_rate, vehicles[0].dynamics.rate_limit)

    def rate_error(disturbances: DisturbanceModel) -> float:
        return tracking_tube(disturbances, loop.bandwidth, sample_time, loop.delay).rate

    # The rate error that a steady angular acceleration of 1 rad/s² leaves under feedback.
    per_bias = rate_error(DisturbanceModel(1.0, 0.0, 0.0, 0.0))

    # A wrong inertia scales each change of rate, of which the largest is a reversal.
    accelerations = np.array([_angular_acceleration(vehicle) for vehicle in vehicles])
    changes = np.minimum(2 * rate, per_bias * accelerations)
    margins = turning.inertia_error / (1 - turning.inertia_error) * changes

    # Plans ignore that the Hill frame turns, and a semi-implicit plan's attitude leads its rate by half a sample.
    margins += per_bias * (frame.rate * (rate + turning.gyroscopic_gain * (2 * rate + frame.rate)) + frame.acceleration)
    if model.physical and loop.semi_implicit:
        margins += rate * sample_time * loop.bandwidth / 2

    # Independent noises add in squares, and the bound on a recorded rate has its own error on top.
    by_sensors = rate_error(DisturbanceModel(0.0, 0.0, loop.attitude_noise, loop.rate_noise))
    by_torque = rate_error(DisturbanceModel(0.0, loop.torque_noise, 0.0, 0.0)) / turning.inertias.min(axis=1)
    margins += np.sqrt(by_sensors**2 + by_torque**2 + turning.rate_error**2) + turning.rate_error
    if not model.flies_chords:
        margins += turning.overshoot(np.full(len(vehicles), rate))
    return margins


def _least_reserve(edge: Edge, coupling: Coupling, states: Array) -> float:
    """Return the least reserve on an edge among the pairs that keep it at these states, (N, 13)."""
    clearance = math.inf
    for agent, neighbours in enumerate(coupling.neighbours):
        if len(neighbours):
            values = edge.value_at(states[agent][None, None], states[neighbours][:, None], agent, neighbours)
            reserves = -values - edge.margin - coupling.tolerance
            clearance = min(clearance, float(reserves[reserves >= 0].min(initial=np.inf)))
    return clearance


def _angular_acceleration(vehicle: VehicleModel) -> float:
    """Return the most angular acceleration that the torque of a vehicle's plans gives it, in rad/s²."""
    return float(norm(vehicle.plan_actuator.outer_box[TORQUE] / vehicle.dynamics.inertia))
