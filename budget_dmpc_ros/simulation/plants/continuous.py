"""Nonlinear relative motion about an orbit, and a rigid body that carries its thrusters round with it."""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.model.orbit.earth import MU
from budget_dmpc_ros.simulation.plants.base import Plant, PlantSetup
from budget_dmpc_ros.simulation.plants.physics import (
    frame_rate,
    free_axes,
    substep_count,
    to_hill_states,
    to_inertial_states,
)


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

    def __init__(self, bodies: PlantSetup) -> None:
        super().__init__(bodies)
        n = self.mean_motion
        self._curvature = (n * n / MU) ** (1 / 3)  # 1 / the orbit's radius
        self._gravity = np.array([(MU * n**4) ** (1 / 3), 0.0, 0.0])  # its size on the reference orbit
        self._linear = _linear_terms(n)
        self._gyroscopic = (np.roll(self.inertias, -1, 1) - np.roll(self.inertias, -2, 1)) / self.inertias
        self._free = free_axes(self.planar)

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        states = self.states.copy()
        states[:, RATE] += frame_rate(states[:, ATTITUDE], self.mean_motion)
        states = self._integrated(states, wrenches, disturbances)
        states[:, RATE] -= frame_rate(states[:, ATTITUDE], self.mean_motion)
        return states

    def _integrated(self, states: Array, wrenches: Array, disturbances: Array) -> Array:
        thrust = wrenches[:, :3, None] / self.masses[:, None, None]
        spin_up = (wrenches + disturbances)[:, 3:] * self._free[3:] / self.inertias
        forcing, span = (thrust, disturbances[:, :3], spin_up), self.sample_time
        count = substep_count(span, float((norm(states[:, RATE]) + 2 * span * norm(spin_up)).max()), self.mean_motion)
        h = span / count
        for _ in range(count):
            k1 = self._derivative(states, *forcing)
            k2 = self._derivative(states + h / 2 * k1, *forcing)
            k3 = self._derivative(states + h / 2 * k2, *forcing)
            k4 = self._derivative(states + h * k3, *forcing)
            states += h / 6 * (k1 + 2 * (k2 + k3) + k4)
        states[:, ATTITUDE] /= norm(states[:, ATTITUDE])[:, None]
        return states

    def _gravitation(self, states: Array) -> Array:
        """What the linear terms leave of it."""
        position = states[:, POSITION]
        # 1 - (orbit's radius / own radius)³, without subtracting nearly equal numbers
        stretch = self._curvature * (2 * position[:, 0] + self._curvature * dot(position, position))
        weakening = -np.expm1(-1.5 * np.log1p(stretch))
        return weakening[:, None] * (self._gravity + self.mean_motion**2 * position)

    def _derivative(self, states: Array, thrust: Array, disturbance: Array, spin_up: Array) -> Array:
        attitude, rates = states[:, ATTITUDE], states @ self._linear
        rates[:, VELOCITY] += self._gravitation(states) + disturbance + (so3.to_matrix(attitude) @ thrust)[..., 0]
        rates[:, VELOCITY] *= self._free[:3]
        rates[:, ATTITUDE] += (attitude[:, :, None] * states[:, None, RATE]).reshape(-1, 12) @ _SPIN
        rates[:, RATE] = spin_up + self._gyroscopic * states.take(_NEXT, 1) * states.take(_LAST, 1)
        return rates


class OrbitingPlant(ContinuousPlant):
    """The same in inertial axes, about an oblate Earth with an atmosphere."""

    def __init__(self, bodies: PlantSetup) -> None:
        super().__init__(bodies)
        assert bodies.reference is not None
        self._reference, self._linear = bodies.reference, _linear_terms(0.0)

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        first, middle, last = (
            self._reference.frame_at((self.step + share) * self.sample_time) for share in (0, 0.5, 1)
        )
        turned = np.hstack([disturbances[:, :3] @ middle.axes, disturbances[:, 3:]])
        return to_hill_states(last, self._integrated(to_inertial_states(first, self.states), wrenches, turned))

    def _gravitation(self, states: Array) -> Array:
        earth, position = self._reference.earth, states[:, POSITION]
        return earth.gravity(position) + earth.drag(position, states[:, VELOCITY], self.areas / self.masses)
