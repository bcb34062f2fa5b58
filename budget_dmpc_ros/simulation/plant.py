"""What every simulated plant shares, and the nominal one, which is the controller's own model."""

from abc import ABC, abstractmethod

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, POSITION, TORQUE, VELOCITY, displace, flatten
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.tracking import saturate
from budget_dmpc_ros.scenario.formation import Formation


class Plant(ABC):
    """The fleet's true `states`, one row an agent, at the start of sample `step`."""

    def __init__(self, formation: Formation) -> None:
        self.formation = formation
        self.step = 0
        self.states = formation.starts.copy()
        settings = formation.scenario.plant
        self.masses = np.array([vehicle.mass for vehicle in formation.vehicles]) * (1 + settings.mass_error)
        self.inertias = np.array([v.dynamics.inertia for v in formation.vehicles]) * (1 + settings.inertia_error)
        self._random = np.random.default_rng([formation.scenario.seed, 1])
        self._measured = self._measure()

    @abstractmethod
    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        """The states one sample after `self.states`, under body wrenches and disturbances (Hill m/s², body N m)."""

    def measurements(self) -> Array:
        """The states as the agents' sensors report them in this sample."""
        return self._measured

    def advance(self, wrenches: Array) -> None:
        """Fly one sample. A row of `wrenches` is force and torque in the body frame; NaN means no command."""
        formation, noise = self.formation, self.formation.scenario.plant.noise
        wrenches = wrenches.copy()
        for agent in np.flatnonzero(~np.isfinite(wrenches).all(axis=1)):
            wrenches[agent] = self._failsafe(int(agent))
        disturbances = self._random.standard_normal(wrenches.shape) * np.repeat([noise.acceleration, noise.torque], 3)
        self.states = self.propagate(wrenches, disturbances)
        self.step += 1
        for push in formation.scenario.faults.pushes:
            if max(formation.step_at(push.time), 1) == self.step:
                self.states[formation.index[push.agent], POSITION] += push.displacement
                self.states[formation.index[push.agent], VELOCITY] += push.velocity
        self.states = self._confined(self.states)
        self._measured = self._measure()

    def _failsafe(self, agent: int) -> Array:
        """What a vehicle does by itself without a command: it brakes as hard as it can, or it coasts."""
        if self.formation.scenario.plant.on_silence == "coast":
            return np.zeros(6)
        vehicle, state = self.formation.vehicles[agent], self.states[agent]
        command = saturate(self.formation, vehicle, vehicle.dynamics.stopping_input(state), state[ATTITUDE])
        return np.concatenate([vehicle.mass * command[ACCELERATION] @ so3.to_matrix(state[ATTITUDE]), command[TORQUE]])

    def _measure(self) -> Array:
        noise = self.formation.scenario.plant.noise
        deviations = np.repeat([noise.position, noise.velocity, noise.attitude, noise.angular_velocity], 3)
        if not deviations.any():
            return self.states
        return self._confined(displace(self.states, deviations * self._random.standard_normal((len(self.states), 12))))

    def _confined(self, states: Array) -> Array:
        if not self.formation.planar:
            return states
        return np.array([flatten(state, goal[2]) for state, goal in zip(states, self.formation.goals, strict=True)])


class NominalPlant(Plant):
    """The prediction model itself: thrust is constant in the Hill frame for a sample."""

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        accelerations = so3.rotate(self.states[:, ATTITUDE], wrenches[:, :3]) / self.masses[:, None]
        torques = wrenches[:, 3:] / (1 + self.formation.scenario.plant.inertia_error)
        inputs = np.hstack([accelerations, torques]) + disturbances
        vehicles = self.formation.vehicles
        return np.array([v.dynamics.step(x, u) for v, x, u in zip(vehicles, self.states, inputs, strict=True)])


def make_plant(formation: Formation) -> Plant:
    """The simulated plant that the scenario names."""
    model = formation.scenario.plant.model
    if model == "continuous":
        from budget_dmpc_ros.simulation.continuous import ContinuousPlant

        return ContinuousPlant(formation)
    if model == "basilisk":
        from budget_dmpc_ros.simulation.basilisk import BasiliskPlant

        return BasiliskPlant(formation)
    return NominalPlant(formation)
