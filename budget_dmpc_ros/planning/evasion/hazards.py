"""Forecasts all that one agent could collide with, and marks the threats: those that may make it leave its plan."""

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
# A vehicle is a threat if it would come within this share of the least distance whether it braked or coasted.
UNAVOIDABLE_SHARE = 0.8


class SilenceDetector(Protocol):
    """The interface through which collision avoidance asks which agents are silent, and for their last plans."""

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
    """One agent's predictor of the paths of the objects and of the other agents' vehicles, for collision checks.

    Args:
        problem: The fleet's limits, coupling and objects.
        agent: The agent's index.
        vehicles: The models of the whole fleet's vehicles.
        latest: The newest plan from each agent, which the protocol keeps up to date.
        detector: Says which agents may be silent.
        observe: Gives the observations of objects and vehicles.
        errors: The bounds on the errors of those observations.
        stages: K, the samples that a forecast covers.
    """

    def __init__(
        self,
        problem: TightenedProblem,
        agent: int,
        vehicles: Sequence[VehicleModel],
        *,
        latest: Mapping[int, Shift | PostSolve],
        detector: SilenceDetector,
        observe: ObservationLookup,
        errors: ObservationErrors,
        stages: int,
    ) -> None:
        self._problem = problem
        self._agent = agent
        self._vehicles = vehicles
        self._latest_packets = latest
        self._detector = detector
        self._observe = observe
        self._errors = errors
        self._stages = stages
        self._linked_agents = problem.coupling.closed_neighbourhood(agent)
        self._silent: dict[int, SilentVehicleTracker] = {}
        self._known_plans: dict[int, ReachableTube] = {}  # of silent agents, where no lease bounds a plan

    @property
    def has_majority(self) -> bool:
        """Whether the agents that are not silent are enough to write off those that are."""
        return self._problem.can_write_off and 2 * len(self._silent) < len(self._vehicles)

    def update_silent_agents(self, step: int) -> bool:
        """Find the agents that are silent before `step`. Return whether there is any such agent, or any object."""
        silent = {}
        for other in self._detector.watched:
            if other in self._linked_agents and self._last_heard(other) < step - 1:
                silent[other] = self._silent.get(other) or SilentVehicleTracker(self._vehicles[other], self._errors)
        self._silent = silent
        return bool(silent or self._problem.objects.names)

    def objects(self, step: int) -> Iterator[Hazard]:
        """Yield the objects that have a fresh observation, in free flight from `step` on."""
        objects = self._problem.objects
        for name, distance in zip(objects.names, objects.distances[self._agent].tolist(), strict=True):
            observation = self._fresh_observation(name, step)
            if observation:
                path = objects.extrapolate(observation, step, self._stages)[:, POSITION]
                yield Hazard(name, path, distance, is_threat=True)

    def silent_vehicles(self, step: int, own_path: Array, *, relied_on: bool) -> Iterator[Hazard]:
        """Yield the vehicles of the silent agents.

        Args:
            step: The coming sample.
            own_path: The agent's own committed path, (K + 1, 3).
            relied_on: Whether the others know that path, and keep clear of it. If not, they are all threats.
        """
        for other, tracker in self._silent.items():
            name = self._problem.coupling.names[other]
            observation = self._fresh_observation(name, step)
            if observation and self._is_out_of_reach(other, observation, own_path):
                continue

            first_step = observation.step - 1 if observation else step
            tube = self._reachable_tube(other, first_step)
            forecast = tracker.forecast(observation, tube, step, self._stages) if observation else None
            if forecast:
                yield from self._off_plan_hazards(other, forecast, own_path, relied_on)
            elif np.isfinite(tube.radius):
                yield self._on_plan_hazard(other, tube.states, step - tube.step, is_threat=not relied_on)

    def heard_vehicles(self, step: int, *, are_threats: bool) -> Iterator[Hazard]:
        """Yield the vehicles of the agents whose plans have been received recently."""
        for other, packet in self._latest_packets.items():
            if other not in self._silent and 0 <= step - packet.step <= MEMORY:
                yield self._on_plan_hazard(other, state_rows(packet.states), step - packet.step, is_threat=are_threats)

    def _off_plan_hazards(
        self, other: int, forecast: OffPlanForecast, own_path: Array, relied_on: bool
    ) -> Iterator[Hazard]:
        """Yield the hazards of a silent vehicle that is not on its last known plan."""
        name = self._problem.coupling.names[other]
        distance = self._least_distance(other)
        braking = Hazard(name, forecast.braking, distance, is_threat=True, may_give_way=forecast.has_steered)
        coasting = braking._replace(path=forecast.coasting)

        coasts = forecast.coasts and not (forecast.is_within_tube and relied_on)
        if forecast.brakes:
            yield braking
        if coasts:
            yield coasting
        if forecast.brakes or coasts:
            return

        # The vehicle seems to be under control, on a plan that has not been received.
        best_clearance = max(hazard.clearances(own_path).min() for hazard in (braking, coasting))
        is_unavoidable = best_clearance < (UNAVOIDABLE_SHARE - 1) * distance and not forecast.is_within_tube
        is_threat = is_unavoidable or not relied_on
        yield braking._replace(is_threat=is_threat, weight=1.0 if is_unavoidable else BYSTANDER_WEIGHT)
        yield coasting._replace(is_threat=is_threat)

    def _on_plan_hazard(self, other: int, states: Array, age: int, *, is_threat: bool) -> Hazard:
        """Return the hazard of a vehicle that flies a plan of these `states`, which began `age` samples ago."""
        terminal = self._problem.limits[other].terminal
        path = list(states[:, POSITION])
        end = states[-1:]
        while len(path) <= age + self._stages:
            end = terminal.successors(end, [terminal])
            path.append(end[0, POSITION])

        name = self._problem.coupling.names[other]
        future_path = np.array(path[age : age + self._stages + 1])
        weight = 1.0 if is_threat else BYSTANDER_WEIGHT
        return Hazard(name, future_path, self._least_distance(other), is_threat, weight)

    def _reachable_tube(self, other: int, step: int) -> ReachableTube:
        """Return the tube about the last known plan of a silent agent, from `step` on or from when that plan began."""
        packet = self._latest_packets.get(other)
        if self._problem.can_write_off:
            return self._detector.presumed_tube(other, step, packet)

        known = self._known_plans.get(other)
        if packet and not (known and known.step > packet.step):
            known = ReachableTube(packet.step, state_rows(packet.states), 0.0)
        known = known or self._detector.first_plan_tube(other)

        terminals = [self._problem.limits[other].terminal]
        while known.step < step:
            known = known._replace(step=known.step + 1, states=shifted_states(known.states[None], terminals)[0])
        self._known_plans[other] = known
        return known

    def _is_out_of_reach(self, other: int, observation: Observation, own_path: Array) -> bool:
        """Whether a vehicle is so far away that neither it nor an evasion can close the gap within the forecast."""
        seconds = (self._stages + self._problem.objects.max_age) * self._problem.objects.dynamics.sample_time
        thrust = sum(self._vehicles[agent].actuator.peak_acceleration for agent in (self._agent, other))
        reach = float(norm(observation.state[VELOCITY])) * seconds + thrust * seconds**2 / 2
        return bool(norm(own_path - observation.state[POSITION]).min() > reach + self._least_distance(other))

    def _last_heard(self, other: int) -> int:
        """Return the newest step in which a packet or a heartbeat is known to have come from an agent."""
        packet = self._latest_packets.get(other)
        return max(packet.step if packet else -1, self._detector.last_heartbeat(other))

    def _fresh_observation(self, name: str, step: int) -> Observation | None:
        """Return the newest observation of an object or vehicle, or None if there is none that is recent enough."""
        observation = self._observe(name, step)
        return observation if observation and self._problem.objects.is_fresh(observation, step) else None

    def _least_distance(self, other: int) -> float:
        """Return the metres that the user requires between this agent and another."""
        return float(np.max(self._problem.coupling.separation.limits(self._agent, other)))
