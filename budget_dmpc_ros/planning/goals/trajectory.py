"""A goal that moves along a smooth path through timed points."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.splines import AttitudeSpline, cubic_spline
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, STATE_SIZE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, freeze
from budget_dmpc_ros.planning.goals.base import Goal, Times


class Waypoints:
    """The timed poses of a trajectory. Two sets with the same numbers are equal.

    Attributes:
        rows: (K, 8), each a time in s, x y z in m, and a unit quaternion qx qy qz qw. The times rise.
    """

    def __init__(self, rows: Array) -> None:
        self.rows = np.array(rows, dtype=float)
        freeze(self.rows)

    @property
    def times(self) -> Array:
        return self.rows[:, 0]

    @property
    def positions(self) -> Array:
        return self.rows[:, 1:4]

    @property
    def attitudes(self) -> Array:
        return self.rows[:, 4:]

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Waypoints) and np.array_equal(self.rows, other.rows))

    def __hash__(self) -> int:
        return hash(len(self.rows))


@dataclass(frozen=True)
class Trajectory(Goal):
    """A goal of following a cubic spline through waypoints. Before the first and after the last, it is at rest.

    Attributes:
        waypoints: Their times count from `start_time`.
        start_time: When the goal is given, in s from the start of the run.
        repeat: Whether the path begins again at its end, for ever. Its last pose must then be its first.
        keeps_attitude: Whether the vehicle is to keep the attitude that it has when it is given the goal. That of the
            waypoints is then only what it is expected to have.
        kept_attitude: That attitude, qx qy qz qw, once it is known. It is not compared.
    """

    waypoints: Waypoints
    start_time: float = 0.0
    repeat: bool = False
    keeps_attitude: bool = False
    kept_attitude: tuple[float, ...] = field(default=(), compare=False)

    def states(self, times: Times) -> Array:
        first, last = self.waypoints.times[[0, -1]]
        elapsed = np.asarray(times) - self.start_time
        states = np.zeros((*elapsed.shape, STATE_SIZE))
        states[..., POSITION] = self.waypoints.positions[0]
        states[..., ATTITUDE] = self.kept_attitude or self.waypoints.attitudes[0]
        if first == last:
            return states

        if self.repeat:
            elapsed = np.where(elapsed > first, first + (elapsed - first) % (last - first), elapsed)
        on_path = np.clip(elapsed, first, last)
        is_moving = ((first <= elapsed) & (elapsed < last))[..., None]
        states[..., POSITION] = self._path(on_path)
        states[..., VELOCITY] = self._path(on_path, 1) * is_moving
        if self._turning:
            attitudes, rates = self._turning(on_path)
            states[..., ATTITUDE] = attitudes
            states[..., RATE] = rates * is_moving
        return states

    @property
    def moves(self) -> bool:
        return True

    @property
    def is_tracked(self) -> bool:
        return True

    @property
    def span(self) -> tuple[float, float]:
        return self.start_time, self.start_time + float(self.waypoints.times[-1])

    @property
    def corner_times(self) -> tuple[float, ...]:
        return tuple((self.start_time + self.waypoints.times[[0, -1]]).tolist())

    @property
    def end_time(self) -> float:
        return 0.0 if self.repeat else self.span[1]

    def given_at(self, time: float) -> Goal:
        return replace(self, start_time=time)

    def with_kept_attitude(self, attitude: Array) -> Goal:
        if not self.keeps_attitude:
            return self
        return replace(self, kept_attitude=tuple(attitude.tolist()))

    @functools.cached_property
    def _path(self) -> Callable[..., Array]:
        return cubic_spline(self.waypoints.times, self.waypoints.positions, periodic=self.repeat)

    @functools.cached_property
    def _turning(self) -> AttitudeSpline | None:
        """The curve of the attitudes, or None if they are all the same."""
        attitudes = self.waypoints.attitudes
        if not so3.distance(attitudes, attitudes[0]).any():
            return None
        return AttitudeSpline(self.waypoints.times, attitudes, periodic=self.repeat)
