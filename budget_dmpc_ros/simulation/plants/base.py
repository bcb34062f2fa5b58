"""What every simulated plant shares: its noise, its pushes, its faults, and what a vehicle does without a command."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    ATTITUDE,
    INPUT_SIZE,
    POSITION,
    VELOCITY,
    displace,
    project_to_plane,
)
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.reference import ReferenceOrbit
from budget_dmpc_ros.model.timetable import ScriptedPush, ScriptedVehicleFault
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario import schema


class PlantSetup(NamedTuple):
    """All that a simulated plant is built from: its vehicles, and how they differ from the controller's models.

    Attributes:
        vehicles: The models of the vehicles, with their starts.
        settings: The noise, and the errors of mass and inertia.
        pushes: The scenario's pushes.
        faults: Gives the vehicle faults that act in a step, each after the index of its agent.
        has_sensor_effects: Whether the agents may not know their true attitudes, even without noise.
        max_rate: The vehicles' largest angular rate, in rad/s.
        seed: That of the noise.
        chart: The coordinates of the starts.
        reference: The true orbit, if the scenario gives one.
    """

    vehicles: Sequence[VehicleModel]
    settings: schema.PlantSection
    pushes: Sequence[ScriptedPush]
    faults: Callable[[int], Sequence[tuple[int, ScriptedVehicleFault]]]
    has_sensor_effects: bool
    max_rate: float
    seed: int
    chart: Chart
    reference: ReferenceOrbit | None


class Plant(ABC):
    """The base class of the simulated plants, which hold the vehicles' true states and advance them by one sample.

    It adds the noise, the pushes and the faults. A subclass gives only the dynamics, in `propagate`.

    Attributes:
        step: The number of the sample that is about to be flown.
        states: The true states at its start, (agents, 13), in the Hill frame.
        states_before_pushes: The same, without the pushes of this step.
        masses: The true masses, (agents,), in kg.
        inertias: The true principal moments of inertia, (agents, 3), in kg m².
        areas: The areas on which drag acts, (agents,), in m².
    """

    def __init__(self, setup: PlantSetup) -> None:
        vehicles = setup.vehicles
        self.vehicles = vehicles
        self.settings = setup.settings
        self._pushes = setup.pushes
        self._faults = setup.faults
        self._chart = setup.chart

        self.sample_time = vehicles[0].dynamics.sample_time
        self.mean_motion = vehicles[0].dynamics.mean_motion
        self.planar = vehicles[0].planar
        self.masses = np.array([vehicle.mass for vehicle in vehicles]) * (1 + self.settings.mass_error)
        self.inertias = np.array([vehicle.dynamics.inertia for vehicle in vehicles]) * (1 + self.settings.inertia_error)
        self.areas = np.array([_drag_area(vehicle) for vehicle in vehicles])

        self.step = 0
        self.states = setup.chart.to_hill(np.array([vehicle.start for vehicle in vehicles]), 0.0)
        self.states_before_pushes = self.states
        self._random = np.random.default_rng([setup.seed, 1])
        self._measured = self.with_noise(self.states)

    @abstractmethod
    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        """Return the states one sample after `self.states`.

        Args:
            wrenches: The body force in N and the body torque in N m, (agents, 6).
            disturbances: The Hill acceleration in m/s² and the body torque in N m, (agents, 6).
        """

    def measurements(self) -> Array:
        """Return the states, (agents, 13), with this sample's measurement noise."""
        return self._measured

    def advance(self, wrenches: Array) -> None:
        """Fly one sample under body wrenches, (agents, 6). A row with NaN means that no command came."""
        wrenches = wrenches.copy()
        has_command = np.isfinite(wrenches).all(axis=1)
        for agent in np.flatnonzero(~has_command).tolist():
            wrenches[agent] = self._failsafe_wrench(agent)

        noise = self.settings.noise
        disturbances = self._random.standard_normal(wrenches.shape) * np.repeat([noise.acceleration, noise.torque], 3)
        for agent, fault in self._faults(self.step):
            working_share = [*fault.force_share, *fault.torque_share]
            stuck_wrench = [*fault.force, *fault.torque]
            wrenches[agent] = wrenches[agent] * working_share + stuck_wrench
            disturbances[agent, ACCELERATION] += fault.acceleration

        self.states_before_pushes = self.propagate(wrenches, disturbances)
        self.states = self.states_before_pushes.copy()
        self.step += 1

        for push in self._pushes:
            if push.step == self.step:
                self.states[push.agent, POSITION] += push.displacement
                self.states[push.agent, VELOCITY] += push.velocity
        self.states = self._confine_to_plane(self.states)
        self._measured = self.with_noise(self.states)

    def with_noise(self, states: Array) -> Array:
        """Return `states` with the noise of one measurement, which is drawn anew."""
        noise = self.settings.noise
        deviations = np.repeat([noise.position, noise.velocity, noise.attitude, noise.angular_velocity], 3)
        if not deviations.any():
            return states
        errors = deviations * self._random.standard_normal((len(states), len(deviations)))
        return self._confine_to_plane(displace(states, errors))

    def _failsafe_wrench(self, agent: int) -> Array:
        """Return what a vehicle does by itself without a command: it brakes as hard as it can, or it coasts.

        Where free flight is safer than a stop, it brakes only its turning.
        """
        if self.settings.on_silence == "coast":
            return np.zeros(INPUT_SIZE)

        vehicle = self.vehicles[agent]
        state = self.states[agent]
        stopping = vehicle.dynamics.stopping_input(state)
        if not vehicle.terminal.brakes_to_safety:
            stopping[ACCELERATION] = 0.0
        return vehicle.actuator.allocate(stopping, state[ATTITUDE]).wrench

    def _confine_to_plane(self, states: Array) -> Array:
        """Return the states of planar vehicles upright and at their own heights, and any others unchanged."""
        if not self.planar:
            return states
        pairs = zip(states, self.vehicles, strict=True)
        return np.array([project_to_plane(state, vehicle.goal[2]) for state, vehicle in pairs])


def _drag_area(vehicle: VehicleModel) -> float:
    return vehicle.mass * vehicle.perturbation.area_per_mass if vehicle.perturbation else 0.0
