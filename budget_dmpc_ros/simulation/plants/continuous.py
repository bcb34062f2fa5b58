"""Nonlinear relative motion about a circular orbit, and a rigid body that carries its thrusters round with it."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.simulation.plants.base import Bodies, Plant
from budget_dmpc_ros.simulation.plants.physics import EARTH_MU, frame_rate, free_axes, substeps


def _linear_terms(mean_motion: float) -> Array:
    """The part of the state's derivative that is linear in it: velocity, Coriolis, and the frame's own turning."""
    terms = np.zeros((13, 13))
    terms[VELOCITY, POSITION] = np.eye(3)
    terms[4, 3], terms[3, 4] = 2 * mean_motion, -2 * mean_motion
    terms[2, 5] = -(mean_motion**2)
    terms[ATTITUDE, ATTITUDE] = so3.multiply(np.array([0.0, 0.0, -mean_motion / 2, 0.0]), np.eye(4))
    return terms


_SPIN = 0.5 * so3.multiply(np.eye(4)[:, None], np.eye(4)[None, :3]).reshape(12, 4)  # q ω / 2, from their outer product
_NEXT, _LAST = np.array([11, 12, 10]), np.array([12, 10, 11])


class ContinuousPlant(Plant):
    """Point-mass gravity, or free space if the mean motion is 0. The wrench is held in the body frame.

    States give the body's rate relative to the Hill frame. Euler's equations are integrated on its inertial rate.
    """

    def __init__(self, bodies: Bodies) -> None:
        super().__init__(bodies)
        n = self.mean_motion
        self._curvature = (n * n / EARTH_MU) ** (1 / 3)  # 1 / the orbit's radius
        self._gravity = np.array([(EARTH_MU * n**4) ** (1 / 3), 0.0, 0.0])  # its size on the reference orbit
        self._linear = _linear_terms(n)
        self._gyroscopic = (np.roll(self.inertias, -1, 1) - np.roll(self.inertias, -2, 1)) / self.inertias
        self._free = free_axes(self.planar)

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        thrust = wrenches[:, :3, None] / self.masses[:, None, None]
        spin_up = (wrenches + disturbances)[:, 3:] * self._free[3:] / self.inertias
        forcing = thrust, disturbances[:, :3], spin_up
        states, span = self.states.copy(), self.sample_time
        states[:, RATE] += frame_rate(states[:, ATTITUDE], self.mean_motion)
        count = substeps(span, float((norm(states[:, RATE]) + 2 * span * norm(spin_up)).max()), self.mean_motion)
        h = span / count
        for _ in range(count):
            k1 = self._derivative(states, *forcing)
            k2 = self._derivative(states + h / 2 * k1, *forcing)
            k3 = self._derivative(states + h / 2 * k2, *forcing)
            k4 = self._derivative(states + h * k3, *forcing)
            states += h / 6 * (k1 + 2 * (k2 + k3) + k4)
        states[:, ATTITUDE] /= norm(states[:, ATTITUDE])[:, None]
        states[:, RATE] -= frame_rate(states[:, ATTITUDE], self.mean_motion)
        return states

    def _derivative(self, states: Array, thrust: Array, disturbance: Array, spin_up: Array) -> Array:
        position, attitude = states[:, POSITION], states[:, ATTITUDE]
        # 1 - (orbit's radius / own radius)³, without subtracting nearly equal numbers
        stretch = self._curvature * (2 * position[:, 0] + self._curvature * dot(position, position))
        weakening = -np.expm1(-1.5 * np.log1p(stretch))
        tide = weakening[:, None] * (self._gravity + self.mean_motion**2 * position)
        rates = states @ self._linear
        rates[:, VELOCITY] += tide + disturbance + (so3.to_matrix(attitude) @ thrust)[..., 0]
        rates[:, VELOCITY] *= self._free[:3]
        rates[:, ATTITUDE] += (attitude[:, :, None] * states[:, None, RATE]).reshape(-1, 12) @ _SPIN
        rates[:, RATE] = spin_up + self._gyroscopic * states.take(_NEXT, 1) * states.take(_LAST, 1)
        return rates
