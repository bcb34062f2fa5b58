"""The reference orbit: the path of the Hill frame's origin round the Earth. It is subject to gravity, and not to drag.

The orbit is integrated in pieces, outwards from time 0, as they are first needed. Each piece is stored as a Chebyshev
series, so that the frame is cheap to evaluate at any time, and does not depend on which times were asked for before.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, cross, dot, norm, unit
from budget_dmpc_ros.model.orbit.earth import MU, Earth

PIECES_PER_ORBIT = 8
TERMS = 16  # of each piece's Chebyshev series
STEPS_PER_PIECE = 12  # of the integrator
KEPLER_ITERATIONS = 30  # each multiplies the error of the eccentric anomaly by at most the eccentricity

_FRAME_SIZE = 21  # numbers in a `HillFrame`: seven vectors, of which three are the axes
_NODES = chebyshev.chebpts2(TERMS)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))  # from values at the nodes to their series


class HillFrame(NamedTuple):
    """The position, orientation and motion of the Hill frame in inertial space, at one or more times.

    Attributes:
        position: Of its origin, from the Earth's centre and along inertial axes, (..., 3), in metres.
        axes: (..., 3, 3). The rows are the radial, along-track and normal directions, along inertial axes.
        velocity: The origin's inertial velocity, along the frame's own axes, (..., 3), in m/s.
        angular_velocity: Along the frame's own axes, (..., 3), in rad/s.
        angular_acceleration: Along the frame's own axes, (..., 3), in rad/s².
    """

    position: Array
    axes: Array
    velocity: Array
    angular_velocity: Array
    angular_acceleration: Array


class _Piece(NamedTuple):
    """One stretch of the integrated reference orbit.

    Attributes:
        series: The Chebyshev series of its `HillFrame`, (TERMS, 21).
        far_state: The inertial position and velocity, (2, 3), at its end that is further from time 0.
    """

    series: Array
    far_state: Array


@dataclass(frozen=True)
class ReferenceOrbit:
    """The orbit round the Earth that the origin of the Hill frame follows, given by its Keplerian elements.

    The elements are osculating at time 0. The semi-major axis is in metres, and the angles are in radians.
    """

    earth: Earth
    semi_major_axis: float
    eccentricity: float = 0.0
    inclination: float = 0.0
    raan: float = 0.0
    argument_of_perigee: float = 0.0
    mean_anomaly: float = 0.0

    @classmethod
    def circular(cls, mean_motion: float) -> "ReferenceOrbit":
        """Return the circular orbit about a point mass that has a `mean_motion`, in rad/s."""
        return cls(Earth(), (MU / mean_motion**2) ** (1 / 3))

    @property
    def mean_motion(self) -> float:
        """n = √(μ / a³), in rad/s."""
        return math.sqrt(MU / self.semi_major_axis**3)

    @property
    def speed(self) -> float:
        """√(μ / a), the speed on a circular orbit of the same size, in m/s."""
        return math.sqrt(MU / self.semi_major_axis)

    def frame_at(self, seconds: Array | float) -> HillFrame:
        """Return the Hill frame at any times of the run, which may be negative."""
        numbers, shares = np.divmod(np.asarray(seconds) / self._piece_duration, 1.0)
        distinct_numbers, rows = np.unique(numbers.ravel(), return_inverse=True)  # many times share a piece
        series = np.array([self._piece(int(number)).series for number in distinct_numbers.tolist()])[rows]
        polynomials = np.cos(np.arccos(2 * shares - 1).reshape(-1, 1, 1) * np.arange(TERMS))
        vectors = (polynomials @ series.reshape(-1, TERMS, _FRAME_SIZE)).reshape(*numbers.shape, 7, 3)
        return HillFrame(
            position=vectors[..., 0, :],
            axes=vectors[..., 1:4, :],
            velocity=vectors[..., 4, :],
            angular_velocity=vectors[..., 5, :],
            angular_acceleration=vectors[..., 6, :],
        )

    @functools.cached_property
    def _piece_duration(self) -> float:
        return math.tau / self.mean_motion / PIECES_PER_ORBIT

    @functools.cached_property
    def _pieces(self) -> dict[int, _Piece]:
        """The pieces so far, by number. Piece 0 begins at time 0, and piece -1 ends there."""
        return {}

    def _piece(self, number: int) -> _Piece:
        """Return one piece. If it is new, integrate it and those between it and time 0."""
        pieces = self._pieces
        if number in pieces:
            return pieces[number]

        direction = 1 if number >= 0 else -1
        first = 0 if number >= 0 else -1
        for current in range(first, number + direction, direction):
            if current not in pieces:
                state = self._initial_state() if current == first else pieces[current - direction].far_state
                pieces[current] = self._integrate_piece(state, direction)
        return pieces[number]

    def _initial_state(self) -> Array:
        """Return the inertial position and velocity at time 0, (2, 3), from the elements."""
        e = self.eccentricity
        eccentric_anomaly = self.mean_anomaly
        for _ in range(KEPLER_ITERATIONS):
            eccentric_anomaly = self.mean_anomaly + e * math.sin(eccentric_anomaly)

        # The state in the plane of the orbit, with x towards the perigee.
        cos = math.cos(eccentric_anomaly)
        sin = math.sin(eccentric_anomaly)
        axis_ratio = math.sqrt(1 - e * e)
        position = self.semi_major_axis * np.array([cos - e, axis_ratio * sin, 0.0])
        velocity = self.speed / (1 - e * cos) * np.array([-sin, axis_ratio * cos, 0.0])

        state = np.array([position, velocity])
        for axis, angle in ((2, self.argument_of_perigee), (0, self.inclination), (2, self.raan)):
            state = so3.rotate(so3.exp(angle * np.eye(3)[axis]), state)
        return state

    def _integrate_piece(self, state: Array, direction: int) -> _Piece:
        """Integrate one piece from `state`, (2, 3): forwards in time if `direction` is 1, and backwards if it is -1."""
        half_duration = self._piece_duration / 2
        states = self._propagate(state, half_duration * (_NODES + direction)[::direction])
        positions = states[::direction, 0]
        velocities = states[::direction, 1]

        radial = unit(positions)
        normal = unit(cross(positions, velocities))
        axes = np.stack([radial, cross(normal, radial), normal], axis=1)
        local_velocities = dot(axes, velocities[:, None])

        # The frame turns about its normal as the origin travels, and about its radial axis as J2 tilts the plane.
        track_speeds = local_velocities[:, 1]
        normal_gravity = dot(self.earth.gravity(positions), normal)
        rates = np.column_stack([normal_gravity / track_speeds, np.zeros(TERMS), track_speeds / norm(positions)])

        series = _FIT @ np.hstack([positions, axes.reshape(-1, 9), local_velocities, rates])
        acceleration_series = np.vstack([chebyshev.chebder(series[:, -3:]) / half_duration, np.zeros(3)])
        return _Piece(np.hstack([series, acceleration_series]), states[-1])

    def _propagate(self, state: Array, times: Array) -> Array:
        """Return the positions and velocities, (n, 2, 3), at `times` in seconds, (n,), which lead away from 0."""
        from scipy.integrate import solve_ivp  # slow to import, and only real orbits need it

        def derivative(_: float, current: Array) -> Array:
            return np.concatenate([current[3:], self.earth.gravity(current[:3])])

        # The step is fixed, well below what the default tolerance asks, so that every computer takes the same steps.
        step = self._piece_duration / STEPS_PER_PIECE
        flight = solve_ivp(
            derivative, (0.0, times[-1]), state.ravel(), method="DOP853", t_eval=times, first_step=step, max_step=step
        )
        return flight.y.T.reshape(-1, 2, 3)
