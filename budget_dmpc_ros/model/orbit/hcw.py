"""The Hill-Clohessy-Wiltshire (HCW) equations of motion near a circular orbit, solved in closed form.

With the mean motion n, and x radial, y along the track and z normal, they are

    ẍ = 3n²x + 2nẏ + aₓ,    ÿ = -2nẋ + a_y,    z̈ = -n²z + a_z.

Under a constant acceleration a, the position is a curve as in `geometry/curves.py`, (5, 3). Its argument is the *phase*
θ = n t, the orbit's angle since some epoch.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.curves import basis, derivative
from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array

ONE_ORBIT = np.array([[0.0, math.tau]])  # as the span of one curve


def _unit_solutions() -> Array:
    """Return the curve from θ = 0 for each unit of position, velocity and constant acceleration, (9, 5, 3).

    The velocity and the acceleration are derivatives by θ, so n is 1.
    """
    x, y, z, vx, vy, vz, ax, ay, az = np.eye(9)
    zero = np.zeros(9)
    radial_centre = 2 * (vy + 2 * x) + ax
    cosine = x - radial_centre
    sine = vx - 2 * ay

    # The coefficients of 1, θ, θ², cos θ and sin θ.
    radial = [radial_centre, 2 * ay, zero, cosine, sine]
    along_track = [y - 2 * sine, vy + 2 * x - 2 * radial_centre, -1.5 * ay, 2 * sine, -2 * cosine]
    cross_track = [az, zero, zero, z - az, vz]
    return np.array([radial, along_track, cross_track]).T


def _delay_matrix(phase: float) -> Array:
    """Return the matrix, (5, 5), that takes the coefficients of p(θ) to those of p(θ - `phase`)."""
    cos = math.cos(phase)
    sin = math.sin(phase)
    return np.array(
        [
            [1, -phase, phase * phase, 0, 0],
            [0, 1, -2 * phase, 0, 0],
            [0, 0, 1, 0, 0],
            [0, 0, 0, cos, -sin],
            [0, 0, 0, sin, cos],
        ]
    )


class OrbitPaths(NamedTuple):
    """The exact continuous paths of plans in orbit, as one curve for each stage.

    Constraints are checked along these between the samples. A curve's argument is the *phase*: the angle through which
    the reference orbit has turned since stage 0.

    Attributes:
        states: The plans, (..., H + 1, 13).
        flown: (..., H + 1, 5, 3), the path in each of the H samples, and then the ellipse on which the plan ends.
        free_flight: (..., H + 1, 5, 3), the path from each state if there is no more thrust.
        spans: (H + 1, 2), the first and last phase of each `flown` curve. The last curve is flown for a whole orbit.
    """

    states: Array
    flown: Array
    free_flight: Array
    spans: Array


@dataclass(frozen=True)
class HcwSolution:
    """The closed-form solution of the Hill-Clohessy-Wiltshire equations, for one orbit and one sample time.

    Its methods read only the position and the velocity of a state, so a state may have 6 numbers or 13.

    Attributes:
        mean_motion: n, in rad/s. It must be above zero.
        sample_time: In seconds.
    """

    mean_motion: float
    sample_time: float

    @property
    def sample_phase(self) -> float:
        """The orbit's angle in one sample, in radians."""
        return self.mean_motion * self.sample_time

    @property
    def samples_per_orbit(self) -> float:
        """The orbit's period in samples, which need not be whole."""
        return math.tau / self.sample_phase

    @functools.cached_property
    def _curves(self) -> Array:
        """The curve for each m of position, m/s of velocity and m/s² of acceleration, (9, 5, 3)."""
        scales = np.repeat(self.mean_motion ** np.arange(3.0), 3)
        return _unit_solutions() / scales[:, None, None]

    def free_flight_curves(self, states: Array) -> Array:
        """Return the curves, (..., 5, 3), of free flight from `states` at θ = 0."""
        curves = states[..., TRANSLATION] @ self._curves[:6].reshape(6, 15)
        return curves.reshape(*states.shape[:-1], 5, 3)

    def response(self, samples: np.ndarray | float) -> Array:
        """Return [A B], (..., 6, 9), where (p, v) after so many `samples` is A (p, v) + B a, for a constant a."""
        state_curves = np.concatenate([self._curves, self.mean_motion * derivative(self._curves)], axis=-1)
        phases = self.sample_phase * np.asarray(samples, float)
        entries = basis(phases) @ state_curves.transpose(1, 2, 0).reshape(5, 54)
        return entries.reshape(*phases.shape, 6, 9)

    def transition(self, samples: np.ndarray | float) -> Array:
        """Return the state transition matrices, (..., 6, 6), over so many `samples`."""
        return self.response(samples)[..., :6]

    def propagate(self, states: Array, samples: Array | float) -> Array:
        """Return `states` after so many `samples` of free flight. Their attitudes and rates are left as they are."""
        translation = (self.transition(samples) @ states[..., TRANSLATION, None])[..., 0]
        rotation = np.broadcast_to(states[..., 6:], (*translation.shape[:-1], states.shape[-1] - 6))
        return np.concatenate([translation, rotation], axis=-1)

    def secular_drift(self, states: Array) -> Array:
        """Return ẏ + 2nx, in m/s. The ellipse moves along the track at -3 times this, which only a_y changes."""
        return states[..., 4] + 2 * self.mean_motion * states[..., 0]

    def state_distance(self, first: Array, second: Array) -> float:
        """Return max(|Δp|, |Δv| / n) between two single states, in metres."""
        offset = (first[TRANSLATION] - second[TRANSLATION]).tolist()
        return max(math.hypot(*offset[POSITION]), math.hypot(*offset[VELOCITY]) / self.mean_motion)

    def ellipses(self, states: Array, count: int) -> Array:
        """Return points, (..., count, 3), along one orbit of free flight from each of the `states`."""
        return basis(np.linspace(0.0, math.tau, count)) @ self.free_flight_curves(states)

    def accelerations(self, states: Array) -> Array:
        """Return the constant accelerations, (..., K, 3), that lead from each of K + 1 states to the next velocity."""
        free_velocity, inverse_forcing = self._velocity_maps
        velocity_changes = states[..., 1:, VELOCITY] - states[..., :-1, TRANSLATION] @ free_velocity
        return velocity_changes @ inverse_forcing

    @functools.cached_property
    def _velocity_maps(self) -> tuple[Array, Array]:
        """Aᵀ, (6, 3), and B⁻ᵀ, (3, 3), where the velocity after one sample is A (p, v) + B a."""
        velocity_rows = self.response(1.0)[VELOCITY]
        return velocity_rows[:, :6].T.copy(), np.linalg.inv(velocity_rows[:, 6:]).T.astype(float)

    def impulse_curves(self, delta_v: Array) -> Array:
        """Return the curves, (..., H, 5, 3), that impulses `delta_v`, (..., H, 3), add at the middle of each sample."""
        curves = delta_v[..., None, :] @ _mid_sample_impulses(self, delta_v.shape[-2])
        return curves.reshape(*delta_v.shape[:-1], 5, 3)

    def paths(self, states: Array) -> OrbitPaths:
        """Return the continuous paths of plans, (..., H + 1, 13)."""
        *leading_shape, count, _ = states.shape
        maps, spans = _stage_maps(self, count)
        free_flight = (states[..., None, TRANSLATION] @ maps[:, :6]).reshape(*leading_shape, count, 5, 3)

        forced = self.accelerations(states)[..., None, :] @ maps[:-1, 6:]
        flown = free_flight.copy()
        flown[..., :-1, :, :] += forced.reshape(*leading_shape, count - 1, 5, 3)
        return OrbitPaths(states, flown, free_flight, spans)

    def free_flight_paths(self, states: Array, samples: int) -> OrbitPaths:
        """Return the paths of free flight from `states`, (..., 13), as plans of so many `samples`."""
        return self.paths(self.propagate(states[..., None, :], np.arange(samples + 1.0)))


@functools.lru_cache(maxsize=16)
def _stage_maps(orbits: HcwSolution, count: int) -> tuple[Array, Array]:
    """Return the map from each stage's (p, v, a) to its flattened curve, (count, 9, 15), and the spans, (count, 2)."""
    phases = orbits.sample_phase * np.arange(count)
    maps = np.array([(_delay_matrix(phase) @ orbits._curves).reshape(9, 15) for phase in phases.tolist()])
    ends = np.append(phases[1:], phases[-1] + math.tau)
    return maps, np.column_stack([phases, ends])


@functools.lru_cache(maxsize=16)
def _mid_sample_impulses(orbits: HcwSolution, count: int) -> Array:
    """Return the map from an impulse in the middle of each sample to its flattened curve, (count, 3, 15)."""
    phases = orbits.sample_phase * (np.arange(count) + 0.5)
    return np.array([(_delay_matrix(phase) @ orbits._curves[VELOCITY]).reshape(3, 15) for phase in phases.tolist()])


def relative_orbit_state(mean_motion: float, along_track: float, in_plane: complex, cross_track: complex) -> Array:
    """Return the position and velocity, (6,), at θ = 0 on a relative orbit that does not drift.

    The orbit is x = A sin(θ + α), y = y₀ + 2A cos(θ + α), z = B sin(θ + β).

    Args:
        mean_motion: n, in rad/s.
        along_track: y₀, in metres.
        in_plane: A exp(iα), in metres.
        cross_track: B exp(iβ), in metres.
    """
    position = [in_plane.imag, along_track + 2 * in_plane.real, cross_track.imag]
    by_phase = [in_plane.real, -2 * in_plane.imag, cross_track.real]
    velocity = [mean_motion * component for component in by_phase]
    return np.array(position + velocity)
