"""The plant that is the controller's own model."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.simulation.plants.base import Plant


class NominalPlant(Plant):
    """A plant that moves the vehicles by the controller's own prediction model, so that plans can be flown exactly.

    Thrust is constant in the Hill frame for a sample, and so is the perturbation of a true orbit.
    """

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        accelerations = so3.rotate(self.states[:, ATTITUDE], wrenches[:, :3]) / self.masses[:, None]
        torques = wrenches[:, 3:] / (1 + self.settings.inertia_error)
        inputs = np.hstack([accelerations, torques]) + disturbances

        now = self.step * self.sample_time
        states = self._chart.from_hill(self.states, now)
        next_states = []
        for vehicle, state, vehicle_input in zip(self.vehicles, states, inputs, strict=True):
            if vehicle.perturbation and self._chart.is_perturbed:
                thrust = vehicle_input[ACCELERATION]
                input_map = vehicle.perturbation.mean_input_map(state, thrust, now, self.sample_time)
                vehicle_input[ACCELERATION] = input_map.effective_input(thrust)
            next_states.append(vehicle.dynamics.step(state, vehicle_input))
        return self._chart.to_hill(np.array(next_states), now + self.sample_time)
