"""The true paths through one sample: estimates from the two recorded states, with bounds on their errors.

A body obeys Hill's equations with an input a(t), which stands for all the rest: thrust, disturbances, and what true
gravity and drag add. The estimate is the model's flight under the linear input that meets both states. Its error is
linear in a, and vanishes if a is linear. So in a sample of h, at its share s, with b = 4 s (1 - s):

    a part of a with |a″| ≤ M moves the position by at most b M h⁴ / 384, and the velocity by b M h³ / 48;
    a part of any shape with |a| ≤ D moves them by at most b D h² / 16, and b 3 D h / 4.

Those are the integrals of the Peano kernel in free space. An orbit that turns by up to a radian in a sample enlarges
them by less than `ORBIT_GAIN`.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.true_path.turning import TurningBounds, TurningModel
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.arcs import ErrorBounds, PolynomialArcs
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, POSITION, RATE, STATE_SIZE, TORQUE
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.interpolation import (
    SampleInterpolation,
    boundary_values,
    chord_interpolation,
    coefficients,
    constant_input_interpolation,
    linear_input_interpolation,
)
from budget_dmpc_ros.model.orbit.chart import RectilinearChart
from budget_dmpc_ros.model.orbit.earth import MU

ORBIT_GAIN = 1.25
PULL_SHARES = np.linspace(0.0, 1.0, 9)  # at which a real orbit's pull is evaluated
PULL_SAFETY = 2.0  # times the largest second difference of those values
_INTERIOR = np.linspace(0.0, 1.0, 66)[1:-1]


class RealOrbit(NamedTuple):
    """The Hill `frame` of a real orbit, and each body's drag area over its mass, (n,), in m²/kg."""

    frame: RectilinearChart
    areas_per_mass: Array


@dataclass(frozen=True, eq=False)
class PathModel:
    """What is assumed of the flight of n bodies between two recorded states.

    Attributes:
        mean_motion: rad/s.
        turning: the same for their rotation.
        flies_chords: the plant is the paper's semi-implicit step, which has one velocity and one rate in a sample.
        physical: thrust turns with the body, and gravity is not linear. If not, the plant is the model itself.
        thrusts: the bodies are vehicles. If not, nothing turns with them.
        orbit: that of `world.orbit`.
        thrust_gain: the most by which a wrong mass multiplies a commanded acceleration.
        disturbance: a bound on the acceleration that acts beside the thrust, m/s².
        unsteady: how much of that may vary at will within a sample, m/s², for all bodies or for each.
        estimated: the recorded states are estimates, so velocities are not inferred from their positions.
        position_error: a bound on the error of a recorded position, m.
        velocity_error: likewise of a recorded velocity, m/s.
    """

    mean_motion: float
    turning: TurningModel
    flies_chords: bool = False
    physical: bool = False
    has_thrust: bool = True
    orbit: RealOrbit | None = None
    thrust_gain: float = 1.0
    disturbance: float = 0.0
    unsteady_acceleration: Array | float = 0.0
    estimated: bool = False
    position_error: float = 0.0
    velocity_error: float = 0.0

    @property
    def sample_time(self) -> float:
        """In seconds."""
        return self.turning.sample_time

    @functools.cached_property
    def flight(self) -> SampleInterpolation:
        """The estimate of the translation."""
        if self.flies_chords:
            return chord_interpolation()
        ramped = linear_input_interpolation(self.mean_motion, self.sample_time)
        steady = constant_input_interpolation(self.mean_motion, self.sample_time)
        return SampleInterpolation(
            ramped.position, (steady if self.estimated else ramped).velocity, steady.acceleration
        )

    @functools.cached_property
    def position_noise(self) -> tuple[float, float]:
        """The floor and the bulge of the error that the recorded states give a position."""
        return self._noise(self.flight.position, self.position_error)

    @functools.cached_property
    def velocity_noise(self) -> tuple[float, float]:
        """Likewise a velocity."""
        return self._noise(self.flight.velocity, self.velocity_error)

    def _noise(self, table: Array, floor: float) -> tuple[float, float]:
        if not self.estimated:
            return 0.0, 0.0
        maps = np.tensordot(np.vander(_INTERIOR, len(table), increasing=True), table, axes=1)
        gains = np.linalg.norm(maps.reshape(-1, 3, 4, 3), ord=2, axis=(1, 3))
        errors = gains @ np.tile([self.position_error, self.velocity_error], 2)
        bulge = ((errors - floor) / (4 * _INTERIOR * (1 - _INTERIOR))).max()
        return floor, ORBIT_GAIN * max(float(bulge), 0.0)


@dataclass(frozen=True, eq=False)
class MotionEstimate:
    """The true motion of n bodies in the sample that begins at `seconds`.

    `before` and `after` are their recorded states, (n, 13), and `commands` their inputs, (n, 6), or zero if none is on
    record. `unrecorded`, (n, 2), bounds the acceleration and the torque that each may have had beside those, from a
    declared fault or a command that is not on record. A body with an unknown state has curves of NaN.
    """

    model: PathModel
    before: Array
    after: Array
    commands: Array
    seconds: float
    unrecorded: Array = field(default_factory=lambda: np.zeros((1, 2)))

    @functools.cached_property
    def known(self) -> Indices:
        """The bodies whose states are finite at both ends."""
        return np.flatnonzero(np.isfinite(self.before + self.after).all(axis=1))

    @functools.cached_property
    def positions(self) -> PolynomialArcs:
        """In metres."""
        step = self.model.sample_time
        floor, bulge = self.model.position_noise
        smooth, rough = self._inputs
        bulges = bulge + ORBIT_GAIN * (smooth * step**4 / 384 + rough * step**2 / 16)
        return PolynomialArcs(self._polynomials, ErrorBounds(np.full(len(bulges), floor), bulges))

    @functools.cached_property
    def velocities(self) -> PolynomialArcs:
        """In m/s."""
        step = self.model.sample_time
        floor, bulge = self.model.velocity_noise
        smooth, rough = self._inputs
        bulges = bulge + ORBIT_GAIN * (smooth * step**3 / 48 + rough * step * 3 / 4)
        return PolynomialArcs(
            coefficients(self.model.flight.velocity, self._ends), ErrorBounds(np.full(len(bulges), floor), bulges)
        )

    @functools.cached_property
    def rates(self) -> PolynomialArcs:
        """In rad/s, along the body's axes."""
        if self.model.flies_chords:
            return _exact(self.after[:, None, RATE])
        return self.model.turning.rates(self.before, self.after, self.turning)

    @functools.cached_property
    def rate_bounds(self) -> Array:
        """A bound on the length of each body's rate, (n,), in rad/s. It is infinite if the plant flies chords."""
        return np.full(len(self.before), np.inf) if self.model.flies_chords else self.turning.rate

    @functools.cached_property
    def turns(self) -> PolynomialArcs:
        """The attitudes, as rotation vectors from those `before`. The error is a geodesic distance."""
        if self.model.flies_chords:
            whole = self.after[:, RATE] * self.model.sample_time  # which may be more than half a turn
            return _exact(np.stack([np.zeros(whole.shape), whole], axis=1))
        return self.model.turning.turns(self.before, self.after, self.turning)

    def poses(self, body: int, shares: Array) -> Array:
        """The estimated poses of one `body` at some `shares`, (K,), as states at rest, (K, 13)."""
        row = np.array([body])
        states = np.zeros((len(shares), STATE_SIZE))
        states[:, POSITION] = self.positions.at(row, shares[None])[0]
        states[:, ATTITUDE] = so3.multiply(self.before[body, ATTITUDE], so3.exp(self.turns.at(row, shares[None])[0]))
        return states

    @functools.cached_property
    def _ends(self) -> Array:
        return boundary_values(self.before, self.after)

    @functools.cached_property
    def _polynomials(self) -> Array:
        return coefficients(self.model.flight.position, self._ends)

    @functools.cached_property
    def turning(self) -> TurningBounds:
        """Bounds on the rates and their derivatives, unless the plant flies chords."""
        return self.model.turning.bounds(self.before, self.after, self.commands[:, TORQUE], self.unrecorded[:, 1])

    @functools.cached_property
    def _inputs(self) -> tuple[Array, Array]:
        """M and D of each body: bounds on the second derivative of one part of its input, and on the rest."""
        model = self.model
        smooth = self._pull_curvature()
        rough = np.zeros(len(self.before)) + model.unsteady_acceleration
        if not (model.physical and model.has_thrust):
            return smooth, rough
        commanded = self.commands[:, ACCELERATION]
        unexplained = self._ends @ model.flight.acceleration.T - commanded
        # These are held in the body's axes, the Hill frame's or inertial ones. Their mean alone would not bound them.
        others = norm(unexplained) + model.disturbance + model.thrust_gain * self.unrecorded[:, 0]
        force = model.thrust_gain * norm(commanded) + others
        turning = self.turning
        frame = model.turning.frame
        if model.estimated:  # its velocities follow from a constant input, so the force's whole swing counts
            return smooth, rough + force * np.minimum((turning.rate + frame.rate) * model.sample_time / 2, 1.0)
        swing = force * (turning.rate**2 + turning.acceleration) + others * (frame.rate**2 + frame.acceleration)
        tumbles = swing * model.sample_time**2 > force * 384 / 16  # where the bound for any shape is the tighter
        return smooth + np.where(tumbles, 0.0, swing), rough + np.where(tumbles, force, 0.0)

    def _pull_curvature(self) -> Array:
        """A bound on the second derivative of what gravity and drag add to the model, m/s⁴."""
        model = self.model
        if model.orbit:
            return self._real_pull_curvature(model.orbit)
        if not (model.physical and model.mean_motion):
            return np.zeros(len(self.before))
        # About a point mass, gravity's second derivative by position is at most 6 μ / r⁴.
        path = _exact(self._polynomials)
        furthest = norm(path.starts) + path.length_bound
        radius = (MU / model.mean_motion**2) ** (1 / 3)
        lowest = np.maximum(radius - furthest, 1.0)
        return 6 * MU / lowest**4 * (path.length_bound**2 + furthest * 8 * path.sag) / model.sample_time**2

    def _real_pull_curvature(self, orbit: RealOrbit) -> Array:
        """Evaluate the pull along the estimate. It varies with the orbit's phase, so second differences resolve it."""
        step = self.model.sample_time
        powers = np.vander(PULL_SHARES, self._polynomials.shape[1], increasing=True)
        velocities = coefficients(self.model.flight.velocity, self._ends)
        states = np.concatenate([powers @ self._polynomials, powers @ velocities], axis=-1)
        pull, _ = orbit.frame.perturbation(states, self.seconds + step * PULL_SHARES, orbit.areas_per_mass[:, None])
        return PULL_SAFETY * norm(np.diff(pull, n=2, axis=1)).max(axis=1) / (step * PULL_SHARES[1]) ** 2


def _exact(polynomials: Array) -> PolynomialArcs:
    none = np.zeros(len(polynomials))
    return PolynomialArcs(polynomials, ErrorBounds(none, none))
