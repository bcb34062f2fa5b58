"""The orbit of the Hill frame's origin, which feels no drag."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, dot, norm, unit
from budget_dmpc_ros.model.orbit.earth import MU, Earth

PIECES, TERMS = 8, 16  # of an orbit, and of each one's Chebyshev series
STEPS = 12  # of the integrator in one piece
_NODES = chebyshev.chebpts2(TERMS)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))  # from values at the nodes to their series


class HillFrame(NamedTuple):
    """Where the origin is, in inertial axes. The rows of `axes` are radial, along-track and normal.

    Along those are its `velocity`, the frame's angular velocity `spin`, and the rate of change of that.
    """

    position: Array
    axes: Array
    velocity: Array
    angular_velocity: Array
    angular_acceleration: Array


@dataclass(frozen=True)
class ReferenceOrbit:
    """The elements are osculating at time 0."""

    earth: Earth
    semi_major_axis: float
    eccentricity: float = 0.0
    inclination: float = 0.0
    raan: float = 0.0
    argument_of_perigee: float = 0.0
    mean_anomaly: float = 0.0

    @classmethod
    def circular(cls, mean_motion: float) -> "ReferenceOrbit":
        """About a point mass."""
        return cls(Earth(), (MU / mean_motion**2) ** (1 / 3))

    @property
    def mean_motion(self) -> float:
        """By Kepler's law."""
        return math.sqrt(MU / self.semi_major_axis**3)

    @property
    def speed(self) -> float:
        """That on a circle."""
        return math.sqrt(MU / self.semi_major_axis)

    def frame_at(self, seconds: Array | float) -> HillFrame:
        """At any times."""
        pieces, within = np.divmod(np.asarray(seconds) / self._span, 1.0)
        series = np.array([self._piece(int(piece))[0] for piece in pieces.ravel().tolist()]).reshape(-1, TERMS, 21)
        basis = np.cos(np.arccos(2 * within - 1).reshape(-1, 1, 1) * np.arange(TERMS))
        values = (basis @ series).reshape(*pieces.shape, 7, 3)
        return HillFrame(values[..., 0, :], values[..., 1:4, :], *(values[..., row, :] for row in (4, 5, 6)))

    @functools.cached_property
    def _span(self) -> float:
        return math.tau / self.mean_motion / PIECES

    @functools.cached_property
    def _pieces(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def _piece(self, number: int) -> tuple[Array, Array]:
        """Its series, and the state at its end that is further from time 0."""
        pieces, way = self._pieces, 1 if number >= 0 else -1
        if number not in pieces:
            for missing in range(min(way, 0), number + way, way):
                if missing not in pieces:
                    state = self._start() if missing in (0, -1) else pieces[missing - way][1]
                    pieces[missing] = self._flown(state, way)
        return pieces[number]

    def _start(self) -> Array:
        e, anomaly = self.eccentricity, self.mean_anomaly
        for _ in range(30):
            anomaly = self.mean_anomaly + e * math.sin(anomaly)
        cos, sin, minor = math.cos(anomaly), math.sin(anomaly), math.sqrt(1 - e * e)
        position = self.semi_major_axis * np.array([cos - e, minor * sin, 0.0])
        state = np.array([position, self.speed / (1 - e * cos) * np.array([-sin, minor * cos, 0.0])])
        for axis, angle in ((2, self.argument_of_perigee), (0, self.inclination), (2, self.raan)):
            state = so3.rotate(so3.exp(angle * np.eye(3)[axis]), state)
        return state

    def _flown(self, state: Array, way: int) -> tuple[Array, Array]:
        """Fly one piece from `state`, (2, 3), forwards in time if `way` is 1 and backwards if it is -1.

        Return the Chebyshev series of the piece's `HillFrame`, (TERMS, 21), and the state at its far end.
        """
        half = self._span / 2
        states = self._propagate(state, half * (_NODES + way)[::way])
        positions = states[::way, 0]
        velocities = states[::way, 1]
        radial = unit(positions)
        normal = unit(np.cross(positions, velocities))
        axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
        local = dot(axes, velocities[:, None])
        sideways = dot(self.earth.gravity(positions), normal)
        spin = np.column_stack([sideways / local[:, 1], np.zeros(TERMS), local[:, 1] / norm(positions)])
        series = _FIT @ np.hstack([positions, axes.reshape(-1, 9), local, spin])
        spin_up = np.vstack([chebyshev.chebder(series[:, -3:]) / half, np.zeros(3)])
        return np.hstack([series, spin_up]), states[-1]

    def _propagate(self, state: Array, times: Array) -> Array:
        """Return the positions and velocities, (n, 2, 3), at `times` in seconds, (n,), which lead away from 0."""
        from scipy.integrate import solve_ivp  # slow to import, and only real orbits need it

        def derivative(_: float, current: Array) -> Array:
            return np.concatenate([current[3:], self.earth.gravity(current[:3])])

        # The step is fixed, well below what the default tolerance asks, so that every computer takes the same steps.
        step = self._span / STEPS
        flight = solve_ivp(
            derivative, (0.0, times[-1]), state.ravel(), method="DOP853", t_eval=times, first_step=step, max_step=step
        )
        return flight.y.T.reshape(-1, 2, 3)
