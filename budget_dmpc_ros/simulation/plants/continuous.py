"""Nonlinear relative motion about an orbit, and a rigid body that carries its thrusters round with it.

Both are integrated by the classical Runge-Kutta method, for all vehicles at once.
"""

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

# Gives the quaternion's derivative q ω / 2 from the flattened outer product of q and ω.
_QUATERNION_KINEMATICS = 0.5 * so3.multiply(np.eye(4)[:, None], np.eye(4)[None, :3]).reshape(12, 4)

# For each body axis, the places in a state of the rates about the other two, as Euler's equations pair them.
_NEXT_RATE = np.array([11, 12, 10])
_PREVIOUS_RATE = np.array([12, 10, 11])


def _linear_terms(mean_motion: float) -> Array:
    """Return the matrix A, (13, 13), for which `states @ A` is the linear part of the states' derivative."""
    matrix = np.zeros((13, 13))
    matrix[VELOCITY, POSITION] = np.eye(3)

    # The Coriolis acceleration, and the pull towards the orbit's plane.
    matrix[4, 3] = 2 * mean_motion
    matrix[3, 4] = -2 * mean_motion
    matrix[2, 5] = -(mean_motion**2)

    # The Hill frame's own turning.
    matrix[ATTITUDE, ATTITUDE] = so3.multiply(np.array([0.0, 0.0, -mean_motion / 2, 0.0]), np.eye(4))
    return matrix


class ContinuousPlant(Plant):
    """A plant that integrates nonlinear rigid-body motion near a circular orbit, or in free space.

    Gravity is that of a point mass, and is absent if the mean motion is 0. The wrench is held in the body frame.
    States give the body's rate relative to the Hill frame, but Euler's equations are integrated on its inertial rate.
    """

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        n = self.mean_motion
        self._curvature = (n * n / MU) ** (1 / 3)  # 1 / the orbit's radius
        self._reference_gravity = np.array([(MU * n**4) ** (1 / 3), 0.0, 0.0])  # its size on the reference orbit
        self._linear_terms = _linear_terms(n)
        self._gyroscopic_gains = (np.roll(self.inertias, -1, 1) - np.roll(self.inertias, -2, 1)) / self.inertias
        self._free_axes = free_axes(self.planar)

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        states = self.states.copy()
        states[:, RATE] += frame_rate(states[:, ATTITUDE], self.mean_motion)
        states = self._integrate(states, wrenches, disturbances)
        states[:, RATE] -= frame_rate(states[:, ATTITUDE], self.mean_motion)
        return states

    def _integrate(self, states: Array, wrenches: Array, disturbances: Array) -> Array:
        """Advance states with inertial rates by one sample, in place, and return them."""
        thrust = wrenches[:, :3, None] / self.masses[:, None, None]
        angular_acceleration = (wrenches + disturbances)[:, 3:] * self._free_axes[3:] / self.inertias
        inputs = (thrust, disturbances[:, :3], angular_acceleration)

        rate_bounds = norm(states[:, RATE]) + 2 * self.sample_time * norm(angular_acceleration)
        substeps = substep_count(self.sample_time, float(rate_bounds.max()), self.mean_motion)
        h = self.sample_time / substeps
        for _ in range(substeps):
            k1 = self._derivative(states, *inputs)
            k2 = self._derivative(states + h / 2 * k1, *inputs)
            k3 = self._derivative(states + h / 2 * k2, *inputs)
            k4 = self._derivative(states + h * k3, *inputs)
            states += h / 6 * (k1 + 2 * (k2 + k3) + k4)

        states[:, ATTITUDE] /= norm(states[:, ATTITUDE])[:, None]
        return states

    def _nonlinear_acceleration(self, states: Array) -> Array:
        """Return the acceleration from the environment, (agents, 3), that the linear terms leave out."""
        position = states[:, POSITION]
        # The weakening is 1 - (orbit's radius / own radius)³, computed without subtracting nearly equal numbers.
        stretch = self._curvature * (2 * position[:, 0] + self._curvature * dot(position, position))
        weakening = -np.expm1(-1.5 * np.log1p(stretch))
        return weakening[:, None] * (self._reference_gravity + self.mean_motion**2 * position)

    def _derivative(self, states: Array, thrust: Array, disturbance: Array, angular_acceleration: Array) -> Array:
        """Return the states' derivative. `thrust` is an acceleration in body axes, (agents, 3, 1)."""
        attitude = states[:, ATTITUDE]
        derivative = states @ self._linear_terms

        turned_thrust = (so3.to_matrix(attitude) @ thrust)[..., 0]
        derivative[:, VELOCITY] += self._nonlinear_acceleration(states) + disturbance + turned_thrust
        derivative[:, VELOCITY] *= self._free_axes[:3]

        outer_products = (attitude[:, :, None] * states[:, None, RATE]).reshape(-1, 12)
        derivative[:, ATTITUDE] += outer_products @ _QUATERNION_KINEMATICS

        gyroscopic = self._gyroscopic_gains * states.take(_NEXT_RATE, 1) * states.take(_PREVIOUS_RATE, 1)
        derivative[:, RATE] = angular_acceleration + gyroscopic
        return derivative


class OrbitingPlant(ContinuousPlant):
    """A plant that integrates the vehicles' true orbits in inertial axes, about an oblate Earth with an atmosphere."""

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        assert setup.reference is not None
        self._reference = setup.reference
        self._linear_terms = _linear_terms(0.0)

    def propagate(self, wrenches: Array, disturbances: Array) -> Array:
        start_frame = self._reference.frame_at(self.step * self.sample_time)
        middle_frame = self._reference.frame_at((self.step + 0.5) * self.sample_time)
        end_frame = self._reference.frame_at((self.step + 1) * self.sample_time)

        inertial_disturbances = np.hstack([disturbances[:, :3] @ middle_frame.axes, disturbances[:, 3:]])
        states = to_inertial_states(start_frame, self.states)
        states = self._integrate(states, wrenches, inertial_disturbances)
        return to_hill_states(end_frame, states)

    def _nonlinear_acceleration(self, states: Array) -> Array:
        earth = self._reference.earth
        position = states[:, POSITION]
        return earth.gravity(position) + earth.drag(position, states[:, VELOCITY], self.areas / self.masses)
