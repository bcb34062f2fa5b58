"""The coordinates of plans, and what a real orbit adds to the Hill-Clohessy-Wiltshire equations in them.

Plans always follow those equations. The pilot adds the thrust that makes a vehicle do so too.
"""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.model.dynamics import hcw_matrix
from budget_dmpc_ros.model.orbit.reference import HillFrame, ReferenceOrbit

OFF_PATH = 0.003  # of the orbit's radius: the furthest that a curved chart reaches from the reference's path
ROUNDING = 1e-14  # the share of its largest term by which a result can differ between processors: 45 last places
NEWTON_TOLERANCE = 1e-6  # m along the track, below which the search for a curved coordinate takes its last step
_ALONG, _ACROSS = np.array([0.0, 1.0, 0.0]), np.array([1.0, 0.0, 1.0])
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
Seconds = Array | float  # since the start of the run, for each state


def _cross(a: Array, b: Array) -> Array:
    return a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)


def _outward(place: HillFrame, vectors: Array) -> Array:
    return (vectors[..., None, :] @ place.axes)[..., 0, :]


def _inward(place: HillFrame, vectors: Array) -> Array:
    return (place.axes @ vectors[..., None])[..., 0]


def _moved(states: Array, position: Array, velocity: Array) -> Array:
    return np.concatenate([position, velocity, states[..., 6:]], axis=-1)


def to_inertial(place: HillFrame, states: Array) -> tuple[Array, Array]:
    """The positions and velocities of `states` in the Hill frame of that `place`."""
    position = states[..., POSITION]
    velocity = place.velocity + states[..., VELOCITY] + _cross(place.angular_velocity, position)
    return place.position + _outward(place, position), _outward(place, velocity)


def from_inertial(place: HillFrame, position: Array, velocity: Array) -> tuple[Array, Array]:
    """The reverse."""
    offset = _inward(place, position - place.position)
    return offset, _inward(place, velocity) - place.velocity - _cross(place.angular_velocity, offset)


class Chart:
    """The Hill frame of a world that is the model itself."""

    is_perturbed: ClassVar[bool] = False

    @property
    def stretch(self) -> float:
        """The share by which a true distance can differ from that in the chart."""
        return 0.0

    @property
    def valid_radius(self) -> float:
        """How far from the y axis that holds."""
        return math.inf

    def max_displacement(self, distance: float) -> float:
        """How far a point can be from its coordinates, if either is within that `distance` of the origin."""
        return 0.0

    def rounding_error(self, seconds: float) -> float:
        """The numerical error, in metres, of a position that is converted at up to that time of the run."""
        return 0.0

    def to_hill(self, states: Array, seconds: Seconds) -> Array:
        """In the rectilinear frame. Attitudes are always in that."""
        return states

    def from_hill(self, states: Array, seconds: Seconds) -> Array:
        """The reverse."""
        return states

    def positions_to_hill(self, positions: Array, seconds: Seconds) -> Array:
        """As `to_hill`."""
        return positions

    def lines_of_sight(self, positions: Array, target: Array, seconds: Seconds) -> Array:
        """The lines from `positions` to a `target`, in the Hill frame."""
        return self.positions_to_hill(np.broadcast_to(target, positions.shape), seconds) - self.positions_to_hill(
            positions, seconds
        )

    def perturbation(self, states: Array, seconds: Seconds, area_per_mass: Array | float) -> tuple[Array, Array]:
        """What free flight adds to the model's acceleration; and the matrices by which thrust in Hill axes adds."""
        return np.zeros((*states.shape[:-1], 3)), np.broadcast_to(np.eye(3), (*states.shape[:-1], 3, 3))


@dataclass(frozen=True)
class RectilinearChart(Chart):
    """The Hill frame of a `reference` orbit."""

    reference: ReferenceOrbit
    is_perturbed = True

    def perturbation(self, states: Array, seconds: Seconds, area_per_mass: Array | float) -> tuple[Array, Array]:
        steady = not (self.reference.eccentricity or self.reference.earth.j2)  # so it needs no clock
        place = self.reference.frame_at(0.0 if steady else seconds)
        free = self._free(place, states[..., POSITION], states[..., VELOCITY], 1.0, area_per_mass)
        return free - states[..., TRANSLATION] @ self._model, np.broadcast_to(np.eye(3), (*free.shape, 3))

    @functools.cached_property
    def _model(self) -> Array:
        return hcw_matrix(self.reference.mean_motion).T

    def _free(self, place: HillFrame, offset: Array, rate: Array, pace: Seconds, area_per_mass: Array | float) -> Array:
        """The acceleration in the frame of a `place`, which moves at `pace` times the reference's own speed."""
        earth, spin, pole = self.reference.earth, place.angular_velocity, place.axes[..., 2]
        centre, swept = norm(place.position)[..., None] * np.eye(3)[0], _cross(spin, offset)
        carried = earth.gravity(centre, pole) + _cross(place.angular_acceleration, offset) + _cross(spin, swept)
        drag = earth.drag(centre + offset, pace * (place.velocity + swept) + rate, area_per_mass)
        return earth.gravity(centre + offset, pole) + drag - pace * (pace * carried + 2 * _cross(spin, rate))


@dataclass(frozen=True)
class CurvilinearChart(RectilinearChart):
    """y runs along the reference's own path: it is where that will be in y / `speed` seconds.

    x and z are radial and normal there. A point at rest on the y axis is so in free flight, on any orbit.
    """

    @property
    def stretch(self) -> float:
        """The velocity along the path differs from (0, `speed`, 0) by the first two terms, and off it by the last."""
        e = self.reference.eccentricity
        return e * (1 + 2 * e) + 4 * self.reference.earth.j2 + 1.25 * OFF_PATH

    @property
    def valid_radius(self) -> float:
        return OFF_PATH * self.reference.semi_major_axis

    def max_displacement(self, distance: float) -> float:
        return 1.25 * distance * (self.stretch + distance / self.reference.semi_major_axis)

    def rounding_error(self, seconds: float) -> float:
        """A conversion passes through a position from the Earth's centre, and through a time along the path."""
        largest = self.reference.semi_major_axis + self.reference.speed * seconds
        return ROUNDING * largest + self.stretch * NEWTON_TOLERANCE

    def _placed(self, states: Array, seconds: Seconds) -> tuple[HillFrame, Array, Array]:
        """The place ahead, the offset from it, and the velocity that carries that along."""
        place = self.reference.frame_at(
            seconds + np.nan_to_num(states[..., 1] / self.reference.speed).clip(*self._laps)
        )
        offset = states[..., POSITION] * _ACROSS
        return place, offset, place.velocity + _cross(place.angular_velocity, offset)

    @functools.cached_property
    def _laps(self) -> tuple[float, float]:
        """Half an orbit either way, in seconds. No position is further, so a false one costs no long propagation."""
        return -math.pi / self.reference.mean_motion, math.pi / self.reference.mean_motion

    def to_hill(self, states: Array, seconds: Seconds) -> Array:
        place, offset, carried = self._placed(states, seconds)
        velocity = (1 + states[..., 4:5] / self.reference.speed) * carried + states[..., VELOCITY] * _ACROSS
        inertial = place.position + _outward(place, offset), _outward(place, velocity)
        return _moved(states, *from_inertial(self.reference.frame_at(seconds), *inertial))

    def positions_to_hill(self, positions: Array, seconds: Seconds) -> Array:
        return self.to_hill(np.concatenate([positions, np.zeros(positions.shape)], axis=-1), seconds)[..., POSITION]

    def from_hill(self, states: Array, seconds: Seconds) -> Array:
        reference = self.reference
        position, velocity = to_inertial(reference.frame_at(seconds), states)
        lead = np.arctan2(states[..., 1], reference.semi_major_axis + states[..., 0]) / reference.mean_motion
        for _ in range(8):  # Newton's iteration
            place = reference.frame_at(seconds + np.nan_to_num(lead).clip(*self._laps))
            offset = _inward(place, position - place.position)
            carried = place.velocity + _cross(place.angular_velocity, offset * _ACROSS)
            lead = lead + offset[..., 1] / carried[..., 1]
            if not (np.abs(offset[..., 1]) > NEWTON_TOLERANCE).any():
                break
        local = _inward(place, velocity)
        pace = local[..., 1:2] / carried[..., 1:2]
        rate = (local - pace * carried) * _ACROSS + (pace - 1) * reference.speed * _ALONG
        return _moved(states, offset * _ACROSS + lead[..., None] * reference.speed * _ALONG, rate)

    def perturbation(self, states: Array, seconds: Seconds, area_per_mass: Array | float) -> tuple[Array, Array]:
        (place, offset, carried), speed = self._placed(states, seconds), self.reference.speed
        free = self._free(place, offset, states[..., VELOCITY] * _ACROSS, 1 + states[..., 4:5] / speed, area_per_mass)
        # The inverse of the chart's Jacobian, which is the identity but for its second column, `carried` / `speed`.
        inverse = np.eye(3) + ((speed * _ALONG - carried) / carried[..., 1:2])[..., None] * _ALONG
        steering = inverse @ place.axes @ self.reference.frame_at(seconds).axes.swapaxes(-1, -2)
        return dot(inverse, free[..., None, :]) - states[..., TRANSLATION] @ self._model, steering
