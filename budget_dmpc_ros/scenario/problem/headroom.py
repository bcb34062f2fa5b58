"""What plans keep in hand so that a healthy vehicle passes the test of its true path.

No certificate rests on these margins, since that test decides. So each gives way to the room that the file's
own starts and goals leave, and refuses none of them. A stored run of format 1 was planned without them.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.margins import Margins
from budget_dmpc_ros.geometry.state import POSITION, RATE, TORQUE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.shapes.enclosure import Enclosure
from budget_dmpc_ros.model.tube import Upsets, tube
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario.derived.motion import fastest_turn
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.derived.settings import given
from budget_dmpc_ros.scenario.derived.tracking import fastest_bandwidth
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.problem.truth import agent_model
from budget_dmpc_ros.scenario.schema import Scenario

SHARE_OF_ROOM = 0.5  # the most that a margin takes
SHARE_OF_RATE = 0.8  # likewise for the rate, since a slow turn that is certified is worth its time


class Headroom:
    """The margins of one fleet of `vehicles`, whose goals change by `wishes`, by step and agent."""

    def __init__(
        self,
        scenario: Scenario,
        vehicles: Sequence[Vehicle],
        margins: Margins,
        wishes: Mapping[int, Mapping[int, Array]],
    ) -> None:
        self._scenario = scenario
        self._vehicles = vehicles
        self._margins = margins
        self._model = agent_model(scenario, estimated=scenario.plant.is_lab)  # a rehearsal plans as its lab will
        self._kept = scenario.recorded_format > 1
        self._on_chords = margins.between_samples and not mode_of(scenario).coasts  # else plans keep the limit itself
        goals = np.array([vehicle.goal for vehicle in vehicles])
        self._formations = [np.array([vehicle.start for vehicle in vehicles]), goals]
        for changes in wishes.values():
            goals = goals.copy()
            goals[list(changes)] = list(changes.values())
            self._formations.append(goals)
        self._rate_margins = rate_margins(scenario, vehicles)

    def _granted(self, margin: float, room: float, share: float = SHARE_OF_ROOM) -> float:
        return min(margin, share * max(room, 0.0)) if self._kept else 0.0

    def box(self, box: Enclosure) -> Enclosure:
        """What one bend leaves of the `box` of vehicles without a radius, wall by wall."""
        if not (self._on_chords and self._kept):
            return box
        points = [agent.vehicle.radius == 0 for agent in self._scenario.agents]
        places = np.concatenate([states[points, POSITION] for states in self._formations])
        offsets = places[(box.beyond(places) <= 0).all(axis=1)] - box.centre
        bend = self._margins.bend(1, float(norm(box.centre) + norm(box.half_widths)))
        upper, lower = (
            np.minimum(bend, SHARE_OF_ROOM * (box.half_widths - side * offsets).min(axis=0, initial=np.inf))
            for side in (1, -1)
        )
        return Enclosure(box.centre + (lower - upper) / 2, box.half_widths - (lower + upper) / 2)

    def edge(self, edge: Edge, coupling: Coupling) -> Edge:
        """The `edge`, with a margin for the bends of both agents' paths and turns."""
        if not (self._on_chords and self._kept):
            return edge
        room = math.inf
        for states in self._formations:
            for agent, neighbours in enumerate(coupling.neighbours):
                if len(neighbours):
                    values = edge.at(states[agent][None, None], states[neighbours][:, None], agent, neighbours)
                    left = -values - edge.margin - coupling.tolerance
                    room = min(room, float(left[left >= 0].min(initial=np.inf)))
        reach = self._scenario.coupling.max_distance or coupling.separation.largest
        bends = edge.per_metre * self._margins.bend(2, reach) + edge.per_radian * 2 * self._turn_bend()
        return dataclasses.replace(edge, margin=edge.margin + self._granted(bends, room))

    def _turn_bend(self) -> float:
        """How far an attitude can leave the geodesic between two samples, as another that turns sees it."""
        step = self._margins.sample_time
        rate = fastest_turn(self._scenario)
        acceleration = min(max(map(_spin_up, self._vehicles)), 2 * rate / step)
        return step**2 / 8 * (acceleration + rate**2)

    def max_rate(self, agent: int) -> float:
        """The fastest that an `agent`'s plans may turn, rad/s."""
        vehicle = self._vehicles[agent]
        limit = self._scenario.vehicle.max_angular_rate
        room = limit - float(norm(vehicle.start[RATE]))
        margin = self._granted(float(self._rate_margins[agent]), room, SHARE_OF_RATE)
        return min(limit - margin, vehicle.dynamics.top_rate)

    def top_speed(self, agent: int, tracked: float) -> float:
        """The fastest that its plans may fly, m/s, if the tracking error alone leaves them a speed of `tracked`.

        The orbit curves a velocity between two samples, and an estimate must vouch for the true one.
        """
        if tracked == math.inf:
            return tracked
        model = self._model
        curved = 0.0 if mode_of(self._scenario).coasts else tracked * (model.mean_motion * model.sample_time) ** 2
        floor, bulge = model.velocity_noise
        unseen = 2 * floor + bulge + model.sample_time * float(np.max(model.unsteady))
        room = tracked - float(norm(self._vehicles[agent].start[VELOCITY]))
        return tracked - self._granted(curved + unseen, room)


def _spin_up(vehicle: Vehicle) -> float:
    """The most angular acceleration that the torque of its plans gives it."""
    return float(norm(vehicle.plan_input[TORQUE] / vehicle.dynamics.inertia))


def rate_margins(scenario: Scenario, vehicles: Sequence[Vehicle]) -> Array:
    """By how much the bound on each healthy vehicle's true rate can exceed its plan's rate at the samples, rad/s."""
    model = agent_model(scenario, estimated=scenario.plant.is_lab)
    turning = model.turning
    frame = turning.frame
    step = model.sample_time
    noise = expected_noise(scenario)
    coasts = mode_of(scenario).coasts
    bandwidth = fastest_bandwidth(scenario) if coasts else given(scenario.controller.tracking_bandwidth)
    delay = scenario.plant.command_delay + scenario.plant.latency
    rate = min(scenario.vehicle.max_angular_rate, vehicles[0].dynamics.top_rate)
    per_bias = tube(Upsets(1.0, 0.0, 0.0, 0.0), bandwidth, step, delay).rate

    # A wrong inertia scales each change of rate, of which the largest is a reversal.
    changes = np.minimum(2 * rate, per_bias * np.array([_spin_up(vehicle) for vehicle in vehicles]))
    margins = turning.inertia_error / (1 - turning.inertia_error) * changes

    # Plans ignore that the Hill frame turns, and a semi-implicit plan's attitude leads its rate by half a sample.
    margins += per_bias * (frame.rate * (rate + turning.coupling * (2 * rate + frame.rate)) + frame.acceleration)
    if model.physical and scenario.controller.integrator == "semi_implicit":
        margins += rate * step * bandwidth / 2

    by_sensors = tube(Upsets(0.0, 0.0, noise.attitude, noise.angular_velocity), bandwidth, step, delay).rate
    by_torque = tube(Upsets(0.0, noise.torque, 0.0, 0.0), bandwidth, step, delay).rate / turning.inertias.min(axis=1)
    margins += np.sqrt(by_sensors**2 + by_torque**2 + turning.rate_error**2) + turning.rate_error
    return margins if model.flies_chords else margins + turning.overshoot(np.full(len(vehicles), rate))


def rate_warning(scenario: Scenario, vehicles: Sequence[Vehicle], max_rates: Sequence[float]) -> list[str]:
    """A line of advice, if plans that turn at up to `max_rates` cannot keep the whole of their margin."""
    limit = scenario.vehicle.max_angular_rate
    margins = rate_margins(scenario, vehicles)
    short = np.array(max_rates) + margins > limit + scenario.controller.tolerance
    if not short.any():
        return []
    return [
        f"warning: the plant can add {margins[short].max():.3g} rad/s to a plan's rate, and vehicle.max_angular_rate, "
        f"{limit:.3g}, leaves too little for that; steps in which a vehicle may turn faster are uncertified."
    ]
