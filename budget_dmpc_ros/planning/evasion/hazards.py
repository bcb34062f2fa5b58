"""All that one agent could collide with, and which of those things may make it leave its plan."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube
from budget_dmpc_ros.certificate.objects import Observation, ObservationLookup
from budget_dmpc_ros.certificate.packets import PostSolve, Shift, state_rows
from budget_dmpc_ros.certificate.plan import shifted_states
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.planning.evasion.manoeuvres import Hazard
from budget_dmpc_ros.planning.evasion.silent import ObservationErrors, OffPlanForecast, SilentVehicleTracker

BYSTANDER_WEIGHT = 10.0  # an evasion would rather come too near to its threat than to a vehicle that keeps its plan
HOPELESS = 0.8  # share of the least distance within which a vehicle that can neither brake nor coast clear is a threat


class SilenceDetector(Protocol):
    """What the protocol knows of the agents that may have fallen silent."""

    @property
    def watched(self) -> Sequence[int]:
        """The agents that are overdue or written off."""

    def last_heartbeat(self, agent: int) -> int:
        """Return the newest step in which an `agent` is known to have spoken."""

    def presumed_tube(self, agent: int, step: int, packet: Shift | PostSolve | None) -> ReachableTube:
        """Return the last known plan of a silent `agent` from `step` on, given its latest `packet`."""

    def first_plan_tube(self, agent: int) -> ReachableTube:
        """Return the first plan of an `agent` that has never been heard."""


class HazardForecaster:
    """Forecasts the objects and the other agents' vehicles, for one agent.

    Args:
        terms: The fleet's limits, coupling and objects.
        agent: Its number.
        vehicles: Those of the whole fleet.
        latest: The newest plan from each agent, which the protocol keeps up to date.
        detector: Says who may be silent.
        sight: Gives the sightings of objects and vehicles.
        errors: What noise can make of a sighting.
        stages: K, the samples that a forecast covers.
    """

    def __init__(
        self,
        terms: TightenedProblem,
        agent: int,
        vehicles: Sequence[VehicleModel],
        *,
        latest: Mapping[int, Shift | PostSolve],
        detector: SilenceDetector,
        observe: ObservationLookup,
        errors: ObservationErrors,
        stages: int,
    ) -> None:
        self._terms = terms
        self._agent = agent
        self._vehicles = vehicles
        self._latest = latest
        self._detector = detector
        self._sight = observe
        self._errors = errors
        self._stages = stages
        self._protected = terms.coupling.closed_neighbourhood(agent)
        self._silent: dict[int, SilentVehicleTracker] = {}
        self._plans: dict[int, ReachableTube] = {}  # of silent agents, where no lease bounds a plan

    @property
    def has_majority(self) -> bool:
        """Whether the agents that are not silent are enough to write off those that are."""
        return self._terms.can_write_off and 2 * len(self._silent) < len(self._vehicles)

    def update_silent_agents(self, step: int) -> bool:
        """Find out who is silent before `step`. Return whether there is any silent agent or object to look at."""
        watched = (other for other in self._detector.watched if other in self._protected)
        silent = [other for other in watched if self._last_heard(other) < step - 1]
        self._silent = {
            other: self._silent.get(other) or SilentVehicleTracker(self._vehicles[other], self._errors)
            for other in silent
        }
        return bool(self._silent or self._terms.objects.names)

    def objects(self, step: int) -> Iterator[Hazard]:
        """Yield the objects that have a fresh sighting, in free flight from `step` on."""
        objects = self._terms.objects
        for name, distance in zip(objects.names, objects.distances[self._agent].tolist(), strict=True):
            if sighting := self._fresh(name, step):
                path = objects.extrapolate(sighting, step, self._stages)[:, POSITION]
                yield Hazard(name, path, distance, is_threat=True)

    def silent_vehicles(self, step: int, own_path: Array, *, relied_on: bool) -> Iterator[Hazard]:
        """Yield the vehicles of the silent agents.

        Args:
            step: The coming sample.
            own_path: The agent's own committed path, (K + 1, 3).
            relied_on: Whether the others know that path, and keep clear of it. If not, they are all threats.
        """
        for other, vehicle in self._silent.items():
            name = self._terms.coupling.names[other]
            sighting = self._fresh(name, step)
            if sighting and self._is_out_of_reach(other, sighting, own_path):
                continue
            promise = self._promise(other, sighting.step - 1 if sighting else step)
            outlook = sighting and vehicle.outlook(sighting, promise, step, self._stages)
            if outlook:
                yield from self._off_plan(other, outlook, own_path, relied_on)
            elif np.isfinite(promise.radius):
                yield self._on_plan(other, promise.states, step - promise.step, is_threat=not relied_on)

    def heard_vehicles(self, step: int, *, are_threats: bool) -> Iterator[Hazard]:
        """Yield the vehicles of the agents whose plans have lately been heard."""
        for other, packet in self._latest.items():
            if other not in self._silent and 0 <= step - packet.step <= MEMORY:
                yield self._on_plan(other, state_rows(packet.states), step - packet.step, is_threat=are_threats)

    def _off_plan(self, other: int, outlook: OffPlanForecast, own_path: Array, relied_on: bool) -> Iterator[Hazard]:
        """The hazards of a silent vehicle that is not on its last known plan."""
        name = self._terms.coupling.names[other]
        braking = Hazard(name, outlook.braking, self._distance(other), is_threat=True, may_give_way=outlook.has_steered)
        coasting = braking._replace(path=outlook.coasting)
        coasts = outlook.coasts and not (outlook.within_promise and relied_on)
        if outlook.brakes:
            yield braking
        if coasts:
            yield coasting
        if outlook.brakes or coasts:
            return
        # It seems to be under control, on a plan that has not been heard.
        clearance = max(hazard.clearances(own_path).min() for hazard in (braking, coasting))
        hopeless = clearance < (HOPELESS - 1) * braking.distance and not outlook.within_promise
        yield braking._replace(is_threat=hopeless or not relied_on, weight=1.0 if hopeless else BYSTANDER_WEIGHT)
        yield coasting._replace(is_threat=hopeless or not relied_on)

    def _on_plan(self, other: int, states: Array, age: int, *, is_threat: bool) -> Hazard:
        """The hazard of a vehicle that flies a plan of these `states`, which began `age` samples ago."""
        terminal = self._terms.limits[other].terminal
        path = list(states[:, POSITION])
        end = states[-1:]
        while len(path) <= age + self._stages:
            end = terminal.successors(end, [terminal])
            path.append(end[0, POSITION])
        name = self._terms.coupling.names[other]
        ahead = np.array(path[age : age + self._stages + 1])
        return Hazard(name, ahead, self._distance(other), is_threat, 1.0 if is_threat else BYSTANDER_WEIGHT)

    def _promise(self, other: int, step: int) -> ReachableTube:
        """The last known plan of a silent agent, from `step` on or from when it began."""
        packet = self._latest.get(other)
        if self._terms.can_write_off:
            return self._detector.presumed_tube(other, step, packet)
        known = self._plans.get(other)
        if packet and not (known and known.step > packet.step):
            known = ReachableTube(packet.step, state_rows(packet.states), 0.0)
        known = known or self._detector.first_plan_tube(other)
        terminals = [self._terms.limits[other].terminal]
        while known.step < step:
            known = known._replace(step=known.step + 1, states=shifted_states(known.states[None], terminals)[0])
        self._plans[other] = known
        return known

    def _is_out_of_reach(self, other: int, sighting: Observation, own_path: Array) -> bool:
        """Whether a vehicle is so far away that neither it nor an evasion can close the gap within the forecast."""
        seconds = (self._stages + self._terms.objects.max_age) * self._terms.objects.dynamics.sample_time
        thrust = sum(self._vehicles[agent].actuator.peak_acceleration for agent in (self._agent, other))
        reach = float(norm(sighting.state[VELOCITY])) * seconds + thrust * seconds**2 / 2
        return bool(norm(own_path - sighting.state[POSITION]).min() > reach + self._distance(other))

    def _last_heard(self, other: int) -> int:
        packet = self._latest.get(other)
        return max(packet.step if packet else -1, self._detector.last_heartbeat(other))

    def _fresh(self, name: str, step: int) -> Observation | None:
        sighting = self._sight(name, step)
        return sighting if sighting and self._terms.objects.is_fresh(sighting, step) else None

    def _distance(self, other: int) -> float:
        return float(np.max(self._terms.coupling.separation.limits(self._agent, other)))
