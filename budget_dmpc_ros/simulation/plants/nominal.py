"""The plant that is the controller's own model."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.simulation.plants.base import Plant


class NominalPlant(Plant):
    """The prediction model itself: thrust is constant in the Hill frame for a sample. So is a true orbit's pull."""

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        accelerations = so3.rotate(self.states[:, ATTITUDE], wrenches[:, :3]) / self.masses[:, None]
        torques = wrenches[:, 3:] / (1 + self.settings.inertia_error)
        inputs = np.hstack([accelerations, torques]) + disturbances
        now, step = self.step * self.sample_time, self.sample_time
        states = self._chart.from_hill(self.states, now)
        for vehicle, state, own in zip(self.vehicles, states, inputs, strict=True) if self._chart.is_perturbed else ():
            if vehicle.perturbation:
                own[:3] = vehicle.perturbation.mean_input_map(state, own[:3], now, step).effective_input(own[:3])
        after = np.array([v.dynamics.step(x, u) for v, x, u in zip(self.vehicles, states, inputs, strict=True)])
        return self._chart.to_hill(after, now + step)
