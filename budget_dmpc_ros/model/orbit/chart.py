"""The coordinates in which plans are made, and what a real orbit adds to the HCW equations in them.

Plans always follow the Hill-Clohessy-Wiltshire (HCW) equations. The pilot adds the thrust that makes a real vehicle
follow them too. A *chart* maps the coordinates of plans to the rectilinear Hill frame, and gives the acceleration that
this thrust must cancel. Attitudes are always relative to the rectilinear frame.
"""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, cross, dot, norm
from budget_dmpc_ros.model.dynamics import hcw_matrix
from budget_dmpc_ros.model.orbit.reference import HillFrame, ReferenceOrbit

MAX_OFF_PATH = 0.003  # of the orbit's radius: the furthest that a curvilinear chart reaches from the reference's path
ROUNDING = 1e-14  # the share of its largest term by which a result can differ between processors: 45 last places
NEWTON_TOLERANCE = 1e-6  # m along the track, below which the search for a curved coordinate takes its last step
MAX_NEWTON_STEPS = 8

_ALONG_TRACK = np.array([0.0, 1.0, 0.0])
_ACROSS_TRACK = np.array([1.0, 0.0, 1.0])  # a vector times this keeps its radial and normal parts

Seconds = Array | float  # since the start of the run: one time for all states, or one for each


def _to_inertial_axes(frame: HillFrame, vectors: Array) -> Array:
    return (vectors[..., None, :] @ frame.axes)[..., 0, :]


def _to_frame_axes(frame: HillFrame, vectors: Array) -> Array:
    return (frame.axes @ vectors[..., None])[..., 0]


def _with_translation(states: Array, position: Array, velocity: Array) -> Array:
    return np.concatenate([position, velocity, states[..., 6:]], axis=-1)


def to_inertial(frame: HillFrame, states: Array) -> tuple[Array, Array]:
    """Return the inertial positions and velocities, each (..., 3), of `states` that are given in a Hill `frame`."""
    position = states[..., POSITION]
    velocity = frame.velocity + states[..., VELOCITY] + cross(frame.angular_velocity, position)
    return frame.position + _to_inertial_axes(frame, position), _to_inertial_axes(frame, velocity)


def from_inertial(frame: HillFrame, position: Array, velocity: Array) -> tuple[Array, Array]:
    """Return an inertial `position` and `velocity`, each (..., 3), as they are seen in a Hill `frame`."""
    offset = _to_frame_axes(frame, position - frame.position)
    relative_velocity = _to_frame_axes(frame, velocity) - frame.velocity - cross(frame.angular_velocity, offset)
    return offset, relative_velocity


class Chart:
    """The coordinate system of plans, with its map to the rectilinear Hill frame.

    This base class serves a world that obeys the HCW equations exactly: the map is the identity, and nothing perturbs.
    """

    is_perturbed: ClassVar[bool] = False  # whether `perturbation` can be other than zero

    @property
    def stretch(self) -> float:
        """The share by which a true distance can differ from the distance in the chart."""
        return 0.0

    @property
    def valid_radius(self) -> float:
        """The distance from the y axis, in metres, within which `stretch` holds."""
        return math.inf

    def max_displacement(self, distance: float) -> float:
        """Return how far a point can be from its coordinates, if either is within `distance` metres of the origin."""
        return 0.0

    def rounding_error(self, seconds: float) -> float:
        """Return the numerical error, in metres, of a position that is converted at up to that time of the run."""
        return 0.0

    def to_hill(self, states: Array, seconds: Seconds) -> Array:
        """Convert states, (..., 6 or 13), from the chart to the rectilinear Hill frame."""
        return states

    def from_hill(self, states: Array, seconds: Seconds) -> Array:
        """Convert states, (..., 6 or 13), from the rectilinear Hill frame to the chart."""
        return states

    def positions_to_hill(self, positions: Array, seconds: Seconds) -> Array:
        """Convert positions, (..., 3), from the chart to the rectilinear Hill frame."""
        return positions

    def lines_of_sight(self, positions: Array, target: Array, seconds: Seconds) -> Array:
        """Return the vectors in the Hill frame, (..., 3), from `positions` to a `target`, both given in the chart."""
        hill_target = self.positions_to_hill(np.broadcast_to(target, positions.shape), seconds)
        return hill_target - self.positions_to_hill(positions, seconds)

    def perturbation(self, states: Array, seconds: Seconds, area_per_mass: Array | float) -> tuple[Array, Array]:
        """Return d and G of the true motion in the chart, p̈ = a_HCW + d + G a, for a thrust a along Hill's axes.

        Args:
            states: In the chart, (..., 6 or more).
            seconds: Their times.
            area_per_mass: The body's drag area over its mass, in m²/kg.

        Returns:
            The acceleration d, (..., 3), in m/s², and the matrices G, (..., 3, 3).
        """
        shape = states.shape[:-1]
        return np.zeros((*shape, 3)), np.broadcast_to(np.eye(3), (*shape, 3, 3))


@dataclass(frozen=True)
class RectilinearChart(Chart):
    """The chart whose coordinates are those of the ordinary, straight Hill frame of a real `reference` orbit.

    Nonlinear gravity, eccentricity, J2 and drag all appear as its perturbation.
    """

    reference: ReferenceOrbit
    is_perturbed = True

    def perturbation(self, states: Array, seconds: Seconds, area_per_mass: Array | float) -> tuple[Array, Array]:
        is_time_invariant = not (self.reference.eccentricity or self.reference.earth.j2)
        frame = self.reference.frame_at(0.0 if is_time_invariant else seconds)
        free = self._free_acceleration(frame, states[..., POSITION], states[..., VELOCITY], 1.0, area_per_mass)
        modelled = states[..., TRANSLATION] @ self._hcw_transposed
        return free - modelled, np.broadcast_to(np.eye(3), (*free.shape, 3))

    @functools.cached_property
    def _hcw_transposed(self) -> Array:
        return hcw_matrix(self.reference.mean_motion).T

    def _free_acceleration(
        self, frame: HillFrame, offset: Array, velocity: Array, pace: Array | float, area_per_mass: Array | float
    ) -> Array:
        """Return the acceleration, (..., 3), of a body without thrust, as it is seen in a moving `frame`.

        The body has that `offset` and `velocity` in the frame. The frame travels the reference's path at `pace` times
        the reference's own speed, so its own acceleration scales with pace², and the Coriolis term with pace.
        """
        earth = self.reference.earth
        spin = frame.angular_velocity
        pole = frame.axes[..., 2]
        origin = norm(frame.position)[..., None] * np.eye(3)[0]  # from the Earth's centre, along the frame's axes
        spin_velocity = cross(spin, offset)

        euler = cross(frame.angular_acceleration, offset)
        frame_acceleration = earth.gravity(origin, pole) + euler + cross(spin, spin_velocity)
        apparent = pace * (pace * frame_acceleration + 2 * cross(spin, velocity))

        air_velocity = pace * (frame.velocity + spin_velocity) + velocity
        drag = earth.drag(origin + offset, air_velocity, area_per_mass)
        return earth.gravity(origin + offset, pole) + drag - apparent


@dataclass(frozen=True)
class CurvilinearChart(RectilinearChart):
    """The chart whose y axis bends along the reference orbit's own path, for formations that are long along the track.

    The coordinate y stands for the place where the reference will be in y / `reference.speed` seconds. x and z are
    radial and normal at that place. So a point at rest on the y axis is in free flight, on any orbit.
    """

    @property
    def stretch(self) -> float:
        """The velocity along the path differs from (0, speed, 0) by the first two terms, and off it by the last."""
        e = self.reference.eccentricity
        return e * (1 + 2 * e) + 4 * self.reference.earth.j2 + 1.25 * MAX_OFF_PATH

    @property
    def valid_radius(self) -> float:
        return MAX_OFF_PATH * self.reference.semi_major_axis

    def max_displacement(self, distance: float) -> float:
        return 1.25 * distance * (self.stretch + distance / self.reference.semi_major_axis)

    def rounding_error(self, seconds: float) -> float:
        """A conversion passes through a position from the Earth's centre, and through a time along the path."""
        largest_term = self.reference.semi_major_axis + self.reference.speed * seconds
        return ROUNDING * largest_term + self.stretch * NEWTON_TOLERANCE

    def to_hill(self, states: Array, seconds: Seconds) -> Array:
        frame, offset, transport = self._local_frame(states, seconds)
        pace = 1 + states[..., 4:5] / self.reference.speed
        local_velocity = pace * transport + states[..., VELOCITY] * _ACROSS_TRACK

        inertial_position = frame.position + _to_inertial_axes(frame, offset)
        inertial_velocity = _to_inertial_axes(frame, local_velocity)
        position, velocity = from_inertial(self.reference.frame_at(seconds), inertial_position, inertial_velocity)
        return _with_translation(states, position, velocity)

    def positions_to_hill(self, positions: Array, seconds: Seconds) -> Array:
        resting = np.concatenate([positions, np.zeros(positions.shape)], axis=-1)
        return self.to_hill(resting, seconds)[..., POSITION]

    def from_hill(self, states: Array, seconds: Seconds) -> Array:
        reference = self.reference
        inertial_position, inertial_velocity = to_inertial(reference.frame_at(seconds), states)

        # Newton's iteration finds the lead: the time ahead at which the reference's frame has the point at y = 0.
        lead = np.arctan2(states[..., 1], reference.semi_major_axis + states[..., 0]) / reference.mean_motion
        for _ in range(MAX_NEWTON_STEPS):
            frame = reference.frame_at(seconds + np.nan_to_num(lead).clip(*self._lead_range))
            offset = _to_frame_axes(frame, inertial_position - frame.position)
            transport = frame.velocity + cross(frame.angular_velocity, offset * _ACROSS_TRACK)
            lead = lead + offset[..., 1] / transport[..., 1]
            if not (np.abs(offset[..., 1]) > NEWTON_TOLERANCE).any():
                break

        local_velocity = _to_frame_axes(frame, inertial_velocity)
        pace = local_velocity[..., 1:2] / transport[..., 1:2]
        position = offset * _ACROSS_TRACK + lead[..., None] * reference.speed * _ALONG_TRACK
        velocity = (local_velocity - pace * transport) * _ACROSS_TRACK + (pace - 1) * reference.speed * _ALONG_TRACK
        return _with_translation(states, position, velocity)

    def perturbation(self, states: Array, seconds: Seconds, area_per_mass: Array | float) -> tuple[Array, Array]:
        speed = self.reference.speed
        frame, offset, transport = self._local_frame(states, seconds)
        pace = 1 + states[..., 4:5] / speed
        free = self._free_acceleration(frame, offset, states[..., VELOCITY] * _ACROSS_TRACK, pace, area_per_mass)

        # The chart's Jacobian is the identity but for its second column, which is transport / speed.
        column_change = (speed * _ALONG_TRACK - transport) / transport[..., 1:2]
        inverse_jacobian = np.eye(3) + column_change[..., None] * _ALONG_TRACK
        thrust_gain = inverse_jacobian @ frame.axes @ self.reference.frame_at(seconds).axes.swapaxes(-1, -2)
        modelled = states[..., TRANSLATION] @ self._hcw_transposed
        return dot(inverse_jacobian, free[..., None, :]) - modelled, thrust_gain

    def _local_frame(self, states: Array, seconds: Seconds) -> tuple[HillFrame, Array, Array]:
        """Return the Hill frame at each state's y, the offset (x, 0, z) in it, and that point's transport velocity.

        The transport velocity is the inertial velocity of a point that is fixed in the frame, along the frame's axes.
        """
        lead = np.nan_to_num(states[..., 1] / self.reference.speed).clip(*self._lead_range)
        frame = self.reference.frame_at(seconds + lead)
        offset = states[..., POSITION] * _ACROSS_TRACK
        return frame, offset, frame.velocity + cross(frame.angular_velocity, offset)

    @functools.cached_property
    def _lead_range(self) -> tuple[float, float]:
        """Half an orbit either way, in seconds. No position is further, so a false one costs no long propagation."""
        half_period = math.pi / self.reference.mean_motion
        return -half_period, half_period
