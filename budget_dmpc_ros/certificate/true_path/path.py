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

ORBIT_GAIN = 1.25  # the most by which an orbit enlarges the errors that hold in free space
PERTURBATION_SHARES = np.linspace(0.0, 1.0, 9)  # of a sample, at which a real orbit's perturbation is evaluated
PERTURBATION_SAFETY = 2.0  # times the largest second difference of those values
_INTERIOR = np.linspace(0.0, 1.0, 66)[1:-1]  # shares of a sample, at which the effect of noise is evaluated


class RealOrbit(NamedTuple):
    """What true gravity and drag depend on, for n bodies near a real reference orbit.

    Attributes:
        frame: The Hill frame of that orbit.
        areas_per_mass: Each body's drag area over its mass, (n,), m²/kg.
    """

    frame: RectilinearChart
    areas_per_mass: Array


@dataclass(frozen=True, eq=False)
class PathModel:
    """The assumptions under which the paths of n bodies are estimated between two recorded states.

    The test of the user's limits between samples rests on them. A bound on a path's error has two parts. Its *floor*
    holds throughout a sample, and its *bulge* is added in proportion to 4 s (1 - s), where s runs from 0 to 1 through
    the sample.

    Attributes:
        mean_motion: rad/s.
        turning: The assumptions about their rotation.
        flies_chords: Whether bodies move in a straight line, at one velocity and one rate, through each sample. That is
            so if the plant is a semi-implicit Euler model.
        physical: Whether thrust turns with the body, and gravity is not linear. If not, the plant is the model itself.
        has_thrust: Whether the bodies are vehicles. If not, no force turns with them.
        orbit: The real orbit, if the scenario gives `world.orbit`.
        thrust_gain: The most by which a wrong mass multiplies a commanded acceleration.
        disturbance: A bound on the acceleration that acts beside the thrust, m/s².
        unsteady_acceleration: How much of that may vary at will within a sample, m/s², for all bodies or for each.
        estimated: Whether the recorded states are estimates, so that velocities are not inferred from positions.
        position_error: A bound on the error of a recorded position, m.
        velocity_error: Likewise of a recorded velocity, m/s.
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
        """The linear maps from a body's two recorded states to its estimated position, velocity and input."""
        if self.flies_chords:
            return chord_interpolation()
        linear = linear_input_interpolation(self.mean_motion, self.sample_time)
        constant = constant_input_interpolation(self.mean_motion, self.sample_time)
        velocity = constant.velocity if self.estimated else linear.velocity
        return SampleInterpolation(linear.position, velocity, constant.acceleration)

    @functools.cached_property
    def position_noise(self) -> tuple[float, float]:
        """The floor and the bulge of the error that the recorded states' own errors give a position, in metres."""
        return self._noise_bounds(self.flight.position, self.position_error)

    @functools.cached_property
    def velocity_noise(self) -> tuple[float, float]:
        """The floor and the bulge of the error that the recorded states' own errors give a velocity, in m/s."""
        return self._noise_bounds(self.flight.velocity, self.velocity_error)

    def _noise_bounds(self, table: Array, floor: float) -> tuple[float, float]:
        """Carry the errors of both recorded states through an interpolation `table`, and return floor and bulge."""
        if not self.estimated:
            return 0.0, 0.0
        maps = np.tensordot(np.vander(_INTERIOR, len(table), increasing=True), table, axes=1)
        gains = np.linalg.norm(maps.reshape(-1, 3, 4, 3), ord=2, axis=(1, 3))
        errors = gains @ np.tile([self.position_error, self.velocity_error], 2)
        bulge_shape = 4 * _INTERIOR * (1 - _INTERIOR)
        bulge = ((errors - floor) / bulge_shape).max()
        return floor, ORBIT_GAIN * max(float(bulge), 0.0)


@dataclass(frozen=True, eq=False)
class MotionEstimate:
    """The estimated motion of n bodies through one sample, with bounds on the estimate's error.

    A body with an unknown state has curves of NaN.

    Attributes:
        model: What is assumed of the bodies.
        before: Their recorded states at the start of the sample, (n, 13).
        after: Those at its end.
        commands: Their inputs, (n, 6), or zero where none is on record.
        seconds: The time at which the sample begins.
        unrecorded: Bounds on the acceleration and the torque that each may have had beside its command, (n, 2). They
            come from a declared fault, or a command that is not on record.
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
        """The positions through the sample, in metres."""
        h = self.model.sample_time
        floor, bulge = self.model.position_noise
        smooth, rough = self._input_bounds
        bulges = bulge + ORBIT_GAIN * (smooth * h**4 / 384 + rough * h**2 / 16)
        return PolynomialArcs(self._polynomials, ErrorBounds(np.full(len(bulges), floor), bulges))

    @functools.cached_property
    def velocities(self) -> PolynomialArcs:
        """The velocities through the sample, in m/s."""
        h = self.model.sample_time
        floor, bulge = self.model.velocity_noise
        smooth, rough = self._input_bounds
        bulges = bulge + ORBIT_GAIN * (smooth * h**3 / 48 + rough * h * 3 / 4)
        return PolynomialArcs(
            coefficients(self.model.flight.velocity, self._ends), ErrorBounds(np.full(len(bulges), floor), bulges)
        )

    @functools.cached_property
    def rates(self) -> PolynomialArcs:
        """The angular velocities through the sample, in rad/s, along the body's axes."""
        if self.model.flies_chords:
            return _exact_arcs(self.after[:, None, RATE])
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
            return _exact_arcs(np.stack([np.zeros(whole.shape), whole], axis=1))
        return self.model.turning.turns(self.before, self.after, self.turning)

    def poses(self, body: int, shares: Array) -> Array:
        """Return the estimated poses of one body at some `shares` of the sample, (K,), as states at rest, (K, 13)."""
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
    def _input_bounds(self) -> tuple[Array, Array]:
        """M and D of each body: bounds on the second derivative of the smooth part of its input, and on the rest."""
        model = self.model
        smooth = self._perturbation_curvature()
        rough = np.zeros(len(self.before)) + model.unsteady_acceleration
        if not (model.physical and model.has_thrust):
            return smooth, rough

        commanded = self.commands[:, ACCELERATION]
        unexplained = self._ends @ model.flight.acceleration.T - commanded
        # These are held in the body's axes, the Hill frame's or inertial ones. Their mean alone would not bound them.
        uncommanded = norm(unexplained) + model.disturbance + model.thrust_gain * self.unrecorded[:, 0]
        force = model.thrust_gain * norm(commanded) + uncommanded

        turning = self.turning
        frame = model.turning.frame
        if model.estimated:  # its velocities follow from a constant input, so the force's whole swing counts
            swing = np.minimum((turning.rate + frame.rate) * model.sample_time / 2, 1.0)
            return smooth, rough + force * swing

        # A force F that turns has a second derivative of at most F (ω² + ω′).
        with_body = force * (turning.rate**2 + turning.acceleration)
        with_frame = uncommanded * (frame.rate**2 + frame.acceleration)
        curvature = with_body + with_frame
        tumbles = curvature * model.sample_time**2 > force * 384 / 16  # where the bound for any shape is the tighter
        return smooth + np.where(tumbles, 0.0, curvature), rough + np.where(tumbles, force, 0.0)

    def _perturbation_curvature(self) -> Array:
        """Return a bound on the second derivative of what gravity and drag add to the model, (n,), in m/s⁴."""
        model = self.model
        if model.orbit:
            return self._real_orbit_curvature(model.orbit)
        if not (model.physical and model.mean_motion):
            return np.zeros(len(self.before))
        # About a point mass, gravity's second derivative by position is at most 6 μ / r⁴.
        path = _exact_arcs(self._polynomials)
        furthest = norm(path.starts) + path.length_bound
        radius = (MU / model.mean_motion**2) ** (1 / 3)
        lowest = np.maximum(radius - furthest, 1.0)
        return 6 * MU / lowest**4 * (path.length_bound**2 + furthest * 8 * path.sag) / model.sample_time**2

    def _real_orbit_curvature(self, orbit: RealOrbit) -> Array:
        """Evaluate that bound along the estimate. The perturbation varies slowly, so second differences resolve it."""
        h = self.model.sample_time
        powers = np.vander(PERTURBATION_SHARES, self._polynomials.shape[1], increasing=True)
        velocities = coefficients(self.model.flight.velocity, self._ends)
        states = np.concatenate([powers @ self._polynomials, powers @ velocities], axis=-1)

        times = self.seconds + h * PERTURBATION_SHARES
        accelerations, _ = orbit.frame.perturbation(states, times, orbit.areas_per_mass[:, None])
        second_difference = norm(np.diff(accelerations, n=2, axis=1)).max(axis=1)
        return PERTURBATION_SAFETY * second_difference / (h * PERTURBATION_SHARES[1]) ** 2


def _exact_arcs(polynomials: Array) -> PolynomialArcs:
    """Return curves that have no error."""
    zeros = np.zeros(len(polynomials))
    return PolynomialArcs(polynomials, ErrorBounds(zeros, zeros))
