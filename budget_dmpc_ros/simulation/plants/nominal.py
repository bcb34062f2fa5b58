"""The plant that is the controller's own model."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.simulation.plants.base import Plant


class NominalPlant(Plant):
    """The prediction model itself: thrust is constant in the Hill frame for a sample."""

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        accelerations = so3.rotate(self.states[:, ATTITUDE], wrenches[:, :3]) / self.masses[:, None]
        torques = wrenches[:, 3:] / (1 + self.settings.inertia_error)
        inputs = np.hstack([accelerations, torques]) + disturbances
        return np.array([v.dynamics.step(x, u) for v, x, u in zip(self.vehicles, self.states, inputs, strict=True)])
