"""What every simulated plant shares: its noise, its shoves, its faults, and what a vehicle does without a command."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, POSITION, VELOCITY, displace, project_to_plane
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.reference import ReferenceOrbit
from budget_dmpc_ros.model.timetable import ScriptedPush, ScriptedVehicleFault
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario import schema


class PlantSetup(NamedTuple):
    """The fleet as a plant simulates it. Its `settings` say how the true vehicles differ from these."""

    vehicles: Sequence[VehicleModel]
    settings: schema.PlantSection
    pushes: Sequence[ScriptedPush]
    faults: Callable[[int], Sequence[tuple[int, ScriptedVehicleFault]]]  # in a step, each with its agent
    has_sensor_effects: bool  # the agents may not know their true attitudes, even without noise
    max_rate: float
    seed: int
    chart: Chart  # of their starts
    reference: ReferenceOrbit | None  # if the scenario gives a real orbit


class Plant(ABC):
    """The fleet's true `states`, one row an agent, at the start of sample `step`. `unshoved` lacks its shoves."""

    def __init__(self, bodies: PlantSetup) -> None:
        self.vehicles, self.settings, self._shoves = bodies.vehicles, bodies.settings, bodies.pushes
        self._faults, first = bodies.faults, self.vehicles[0]
        self.sample_time, self.mean_motion = first.dynamics.sample_time, first.dynamics.mean_motion
        self.planar, self.step, self._chart = first.planar, 0, bodies.chart
        self.states = self.states_before_pushes = bodies.chart.to_hill(np.array([v.start for v in self.vehicles]), 0.0)
        self.masses = np.array([vehicle.mass for vehicle in self.vehicles]) * (1 + self.settings.mass_error)
        self.inertias = np.array([v.dynamics.inertia for v in self.vehicles]) * (1 + self.settings.inertia_error)
        self.areas = np.array([v.mass * v.perturbation.area_per_mass if v.perturbation else 0.0 for v in self.vehicles])
        self._random = np.random.default_rng([bodies.seed, 1])
        self._measured = self.with_noise(self.states)

    @abstractmethod
    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        """The states one sample after `self.states`, under body wrenches and disturbances (Hill m/s², body N m)."""

    def measurements(self) -> Array:
        """The states as the agents' sensors report them in this sample."""
        return self._measured

    def advance(self, wrenches: Array) -> None:
        """Fly one sample. A row of `wrenches` is force and torque in the body frame; NaN means no command."""
        wrenches, noise = wrenches.copy(), self.settings.noise
        for agent in np.flatnonzero(~np.isfinite(wrenches).all(axis=1)).tolist():
            wrenches[agent] = self._failsafe(agent)
        disturbances = self._random.standard_normal(wrenches.shape) * np.repeat([noise.acceleration, noise.torque], 3)
        for agent, fault in self._faults(self.step):
            wrenches[agent] = wrenches[agent] * [*fault.force_share, *fault.torque_share] + [
                *fault.force,
                *fault.torque,
            ]
            disturbances[agent, :3] += fault.acceleration
        self.states_before_pushes = self.propagate(wrenches, disturbances)
        self.states = self.states_before_pushes.copy()
        self.step += 1
        for shove in self._shoves:
            if shove.step == self.step:
                self.states[shove.agent, POSITION] += shove.displacement
                self.states[shove.agent, VELOCITY] += shove.velocity
        self.states = self._confined(self.states)
        self._measured = self.with_noise(self.states)

    def _failsafe(self, agent: int) -> Array:
        """What a vehicle does by itself without a command: it brakes as hard as it can, or it coasts.

        Where free flight is safer than a stop, it brakes only its turning.
        """
        if self.settings.on_silence == "coast":
            return np.zeros(6)
        vehicle, state = self.vehicles[agent], self.states[agent]
        stopping = vehicle.dynamics.stopping_input(state)
        if not vehicle.terminal.brakes_to_safety:
            stopping[ACCELERATION] = 0.0
        return vehicle.actuator.allocate(stopping, state[ATTITUDE]).wrench

    def with_noise(self, states: Array) -> Array:
        """`states` with the noise of one measurement."""
        noise = self.settings.noise
        deviations = np.repeat([noise.position, noise.velocity, noise.attitude, noise.angular_velocity], 3)
        if not deviations.any():
            return states
        return self._confined(displace(states, deviations * self._random.standard_normal((len(states), 12))))

    def _confined(self, states: Array) -> Array:
        if not self.planar:
            return states
        return np.array([project_to_plane(state, v.goal[2]) for state, v in zip(states, self.vehicles, strict=True)])
