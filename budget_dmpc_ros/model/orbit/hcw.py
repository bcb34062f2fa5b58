"""Hill-Clohessy-Wiltshire motion in closed form. The phase θ is the orbit's angle since some epoch."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.curves import basis, derivative
from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array

ONE_ORBIT = np.array([[0.0, math.tau]])


def _solution() -> Array:
    """(9, 5, 3): the curve from θ = 0 for each unit of position, rate and steady acceleration, both by θ."""
    x, y, z, p, q, r, a, b, c = np.eye(9)
    centre, none = 2 * (q + 2 * x) + a, np.zeros(9)
    cosine, sine = x - centre, p - 2 * b
    radial = centre, 2 * b, none, cosine, sine
    along_track = y - 2 * sine, q + 2 * x - 2 * centre, -1.5 * b, 2 * sine, -2 * cosine
    return np.array([radial, along_track, (c, none, none, z - c, r)]).T


def _delayed(phase: float) -> Array:
    """Takes a curve's coefficients to those of the same flight begun at that `phase`."""
    cos, sin = math.cos(phase), math.sin(phase)
    powers = [[1, -phase, phase * phase, 0, 0], [0, 1, -2 * phase, 0, 0], [0, 0, 1, 0, 0]]
    return np.array([*powers, [0, 0, 0, cos, -sin], [0, 0, 0, sin, cos]])


class OrbitPaths(NamedTuple):
    """Plans of H + 1 `states` as curves, (..., H + 1, 5, 3), from the phase of stage 0.

    Each is `flown` between its `spans`: one for each sample, and the last for an orbit.
    From each state, one goes `adrift`.
    """

    states: Array
    flown: Array
    free_flight: Array
    spans: Array


@dataclass(frozen=True)
class HcwSolution:
    """Relative motion at a `mean_motion` above zero. States here are position and velocity."""

    mean_motion: float
    sample_time: float

    @property
    def sample_phase(self) -> float:
        """The phase of one sample."""
        return self.mean_motion * self.sample_time

    @property
    def samples_per_orbit(self) -> float:
        """In one orbit."""
        return math.tau / self.sample_phase

    @functools.cached_property
    def _curves(self) -> Array:
        return _solution() / np.repeat(self.mean_motion ** np.arange(3.0), 3)[:, None, None]

    def free_flight_curves(self, states: Array) -> Array:
        """The curves of free flight from `states` at θ = 0."""
        return (states[..., TRANSLATION] @ self._curves[:6].reshape(6, 15)).reshape(*states.shape[:-1], 5, 3)

    def response(self, samples: np.ndarray | float) -> Array:
        """(..., 6, 9): the state after so many `samples`, by the state and by a steady acceleration."""
        rates = np.concatenate([self._curves, self.mean_motion * derivative(self._curves)], axis=-1)
        phases = self.sample_phase * np.asarray(samples, float)
        return (basis(phases) @ rates.transpose(1, 2, 0).reshape(5, 54)).reshape(*phases.shape, 6, 9)

    def transition(self, samples: np.ndarray | float) -> Array:
        """(..., 6, 6): that by the state alone."""
        return self.response(samples)[..., :6]

    def propagate(self, states: Array, samples: Array | float) -> Array:
        """Whole `states`, after so many `samples` of free flight. Their attitudes are left alone."""
        moved = (self.transition(samples) @ states[..., TRANSLATION, None])[..., 0]
        return np.concatenate([moved, np.broadcast_to(states[..., 6:], (*moved.shape[:-1], states.shape[-1] - 6))], -1)

    def secular_drift(self, states: Array) -> Array:
        """ẏ + 2nx. The ellipse moves along the track at -3 times this, which only thrust along it changes."""
        return states[..., 4] + 2 * self.mean_motion * states[..., 0]

    def state_distance(self, first: Array, second: Array) -> float:
        """How far two states differ: by their positions, or their velocities over the mean motion."""
        offset = (first[TRANSLATION] - second[TRANSLATION]).tolist()
        return max(math.hypot(*offset[POSITION]), math.hypot(*offset[VELOCITY]) / self.mean_motion)

    def ellipses(self, states: Array, count: int) -> Array:
        """So many points, (..., count, 3), of an orbit of free flight from each of the `states`."""
        return basis(np.linspace(0.0, math.tau, count)) @ self.free_flight_curves(states)

    def accelerations(self, states: Array) -> Array:
        """Those that fly the K + 1 `states` of plans, (..., K, 3)."""
        coasting, forcing = self._sample
        return (states[..., 1:, VELOCITY] - states[..., :-1, TRANSLATION] @ coasting) @ forcing

    @functools.cached_property
    def _sample(self) -> tuple[Array, Array]:
        velocity = self.response(1.0)[VELOCITY]
        return velocity[:, :6].T.copy(), np.linalg.inv(velocity[:, 6:]).T.astype(float)

    def impulse_curves(self, delta_v: Array) -> Array:
        """The curves, (..., H, 5, 3), that an impulse of `delta_v`, (..., H, 3), adds at the middle of each sample."""
        curves = delta_v[..., None, :] @ _mid_sample_impulses(self, delta_v.shape[-2])
        return curves.reshape(*delta_v.shape[:-1], 5, 3)

    def paths(self, states: Array) -> OrbitPaths:
        """Of plans, (..., H + 1, 13)."""
        (maps, spans), shape = _stages(self, states.shape[-2]), (*states.shape[:-1], 5, 3)
        adrift = (states[..., None, TRANSLATION] @ maps[:, :6]).reshape(shape)
        flown = adrift.copy()
        flown[..., :-1, :, :] += (self.accelerations(states)[..., None, :] @ maps[:-1, 6:]).reshape(
            *shape[:-3], shape[-3] - 1, 5, 3
        )
        return OrbitPaths(states, flown, adrift, spans)

    def free_flight_paths(self, states: Array, samples: int) -> OrbitPaths:
        """The paths of free flight from `states`, (..., 13), as plans of so many `samples`."""
        return self.paths(self.propagate(states[..., None, :], np.arange(samples + 1.0)))


@functools.lru_cache(maxsize=16)
def _stages(orbits: HcwSolution, count: int) -> tuple[Array, Array]:
    phases = orbits.sample_phase * np.arange(count)
    maps = np.array([(_delayed(phase) @ orbits._curves).reshape(9, 15) for phase in phases.tolist()])
    return maps, np.column_stack([phases, np.append(phases[1:], phases[-1] + math.tau)])


@functools.lru_cache(maxsize=16)
def _mid_sample_impulses(orbits: HcwSolution, count: int) -> Array:
    phases = orbits.sample_phase * (np.arange(count) + 0.5)
    return np.array([(_delayed(phase) @ orbits._curves[VELOCITY]).reshape(3, 15) for phase in phases.tolist()])


def relative_orbit_state(mean_motion: float, along_track: float, in_plane: complex, cross_track: complex) -> Array:
    """The state at θ = 0 on x = A sin(θ + α), y = `along_track` + 2A cos(θ + α), z = B sin(θ + β).

    `in_plane` is A exp(iα), and `cross_track` B exp(iβ).
    """
    position = [in_plane.imag, along_track + 2 * in_plane.real, cross_track.imag]
    return np.array(
        [*position, *(mean_motion * rate for rate in (in_plane.real, -2 * in_plane.imag, cross_track.real))]
    )
