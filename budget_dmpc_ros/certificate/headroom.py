"""Headroom: margins that plans keep so that a healthy vehicle passes the test of its true path.

That test decides whether a step is certified, so too little headroom costs certified steps and never safety. Each
margin therefore takes only a share of the room that the scenario's starts and goals leave, and refuses none of them.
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

SHARE_OF_ROOM = 0.5  # the most that a margin takes
SHARE_OF_RATE = 0.8  # likewise for the rate, since a slow turn that is certified is worth its time


@dataclass(frozen=True, eq=False, kw_only=True)
class Headroom:
    """The headroom of one fleet's plans.

    Attributes:
        vehicles: the N vehicles.
        margins: the margins that the certificate itself needs.
        path_model: what is assumed of the vehicles' true paths.
        formations: the fleet's states, each (N, 13), at the start and at each set of goals.
        is_point: (N,), whether each vehicle has no radius.
        enabled: false for a stored run that was planned without headroom.
        max_distance: the user's limit on the distance of a pair, m, if there is one.
        fastest_turn: the fastest that guidance turns a plan, rad/s.
        rate_margins: (N,), the result of `rate_margins`.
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
        places = np.concatenate([states[self.is_point, POSITION] for states in self.formations])
        inside = (box.excess(places) <= 0).all(axis=1)
        offsets = places[inside] - box.centre
        bend = self.margins.bend(1, float(norm(box.centre) + norm(box.half_widths)))
        upper_room = (box.half_widths - offsets).min(axis=0, initial=np.inf)
        lower_room = (box.half_widths + offsets).min(axis=0, initial=np.inf)
        upper = np.minimum(bend, SHARE_OF_ROOM * upper_room)
        lower = np.minimum(bend, SHARE_OF_ROOM * lower_room)
        return KeepInBox(box.centre + (lower - upper) / 2, box.half_widths - (lower + upper) / 2)

    def tightened_edge(self, edge: Edge, coupling: Coupling) -> Edge:
        """Return the edge with a margin for the bends of both agents' paths and turns."""
        if not self._allows_for_bends:
            return edge
        room = min(_room_on_edge(edge, coupling, states) for states in self.formations)
        reach = self.max_distance or coupling.separation.largest_limit
        bends = edge.per_metre * self.margins.bend(2, reach) + edge.per_radian * 2 * self.turn_bend
        return dataclasses.replace(edge, margin=edge.margin + self._granted(bends, room))

    def rate_limit(self, agent: int, limit: float) -> float:
        """Return the fastest that an agent's plans may turn, in rad/s, under the user's `limit`."""
        vehicle = self.vehicles[agent]
        room = limit - float(norm(vehicle.start[RATE]))
        margin = self._granted(float(self.rate_margins[agent]), room, SHARE_OF_RATE)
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
        unseen = 2 * floor + bulge + model.sample_time * float(np.max(model.unsteady_acceleration))
        room = tracked_speed - float(norm(self.vehicles[agent].start[VELOCITY]))
        return tracked_speed - self._granted(curving + unseen, room)

    @property
    def _allows_for_bends(self) -> bool:
        return self.enabled and self.margins.between_samples and not self.margins.exact_paths

    def _granted(self, margin: float, room: float, share: float = SHARE_OF_ROOM) -> float:
        return min(margin, share * max(room, 0.0)) if self.enabled else 0.0

    @functools.cached_property
    def turn_bend(self) -> float:
        """How far an attitude can leave the geodesic between two samples, as another that turns sees it."""
        step = self.margins.sample_time
        strongest = max(_angular_acceleration(vehicle) for vehicle in self.vehicles)
        acceleration = min(strongest, 2 * self.fastest_turn / step)
        return step**2 / 8 * (acceleration + self.fastest_turn**2)


class AttitudeLoop(NamedTuple):
    """The feedback loop that holds a vehicle's attitude on its plan. Each noise is one standard deviation."""

    bandwidth: float  # rad/s
    delay: float  # s from a measurement to the effect of its command
    semi_implicit: bool  # plans follow the paper's semi-implicit step
    attitude_noise: float  # rad
    rate_noise: float  # rad/s
    torque_noise: float  # N m


def rate_margins(
    vehicles: Sequence[VehicleModel], model: PathModel, loop: AttitudeLoop, max_angular_rate: float
) -> Array:
    """Return by how much the bound on each healthy vehicle's true rate can exceed its plan's rate, (N,), in rad/s."""
    turning = model.turning
    frame = turning.frame
    step = model.sample_time
    rate = min(max_angular_rate, vehicles[0].dynamics.rate_limit)

    def rate_error(upsets: DisturbanceModel) -> float:
        return tracking_tube(upsets, loop.bandwidth, step, loop.delay).rate

    per_bias = rate_error(DisturbanceModel(1.0, 0.0, 0.0, 0.0))

    # A wrong inertia scales each change of rate, of which the largest is a reversal.
    changes = np.minimum(2 * rate, per_bias * np.array([_angular_acceleration(vehicle) for vehicle in vehicles]))
    margins = turning.inertia_error / (1 - turning.inertia_error) * changes

    # Plans ignore that the Hill frame turns, and a semi-implicit plan's attitude leads its rate by half a sample.
    margins += per_bias * (frame.rate * (rate + turning.gyroscopic_gain * (2 * rate + frame.rate)) + frame.acceleration)
    if model.physical and loop.semi_implicit:
        margins += rate * step * loop.bandwidth / 2

    by_sensors = rate_error(DisturbanceModel(0.0, 0.0, loop.attitude_noise, loop.rate_noise))
    by_torque = rate_error(DisturbanceModel(0.0, loop.torque_noise, 0.0, 0.0)) / turning.inertias.min(axis=1)
    margins += np.sqrt(by_sensors**2 + by_torque**2 + turning.rate_error**2) + turning.rate_error
    if not model.flies_chords:
        margins += turning.overshoot(np.full(len(vehicles), rate))
    return margins


def _room_on_edge(edge: Edge, coupling: Coupling, states: Array) -> float:
    """Return the least reserve on an edge among the pairs that keep it at these states, (N, 13)."""
    room = math.inf
    for agent, neighbours in enumerate(coupling.neighbours):
        if len(neighbours):
            values = edge.value_at(states[agent][None, None], states[neighbours][:, None], agent, neighbours)
            reserves = -values - edge.margin - coupling.tolerance
            room = min(room, float(reserves[reserves >= 0].min(initial=np.inf)))
    return room


def _angular_acceleration(vehicle: VehicleModel) -> float:
    """Return the most angular acceleration that the torque of a vehicle's plans gives it, in rad/s²."""
    return float(norm(vehicle.plan_actuator.outer_box[TORQUE] / vehicle.dynamics.inertia))
