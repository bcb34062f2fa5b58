"""The goal that a stream of poses stands for in one sample: their estimated motion, carried on smoothly."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, STATE_SIZE, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array, freeze
from budget_dmpc_ros.planning.goals.base import Goal, Times

BLEND_SIZE = 16
STREAMED_POSE_SIZE = 9 + 2 * BLEND_SIZE


class Blend(NamedTuple):
    """A curve in three coordinates: a parabola, plus an offset that dies away with critical damping.

    At τ seconds it is c₀ + c₁ τ + c₂ τ² + (e + (ė + w e) τ) exp(-w τ). The offset joins it to an earlier curve.

    Attributes:
        coefficients: c₀, c₁ and c₂, (3, 3).
        offset: e and ė, (2, 3).
        decay: w, in 1/s.
    """

    coefficients: Array
    offset: Array
    decay: float

    @classmethod
    def of(cls, numbers: Array) -> "Blend":
        """Return the curve that has these `BLEND_SIZE` numbers."""
        return cls(numbers[:9].reshape(3, 3), numbers[9:15].reshape(2, 3), abs(numbers.item(15)))

    def numbers(self) -> list[float]:
        """Return the curve's numbers."""
        return [*self.coefficients.ravel().tolist(), *self.offset.ravel().tolist(), self.decay]

    def at(self, seconds: Array) -> tuple[Array, Array]:
        """Return the values and their rates, (*seconds.shape, 3) each."""
        tau = seconds[..., None]
        constant, linear, quadratic = self.coefficients
        offset, offset_rate = self.offset
        slope = offset_rate + self.decay * offset
        fading = np.exp(-self.decay * np.maximum(tau, 0.0))
        values = constant + (linear + quadratic * tau) * tau + (offset + slope * tau) * fading
        rates = linear + 2 * quadratic * tau + (offset_rate - self.decay * slope * tau) * fading
        return values, rates


@dataclass(frozen=True)
class StreamedPose(Goal):
    """A goal of following a stream of poses, as far as they are known. Both curves count from the stream's last pose.

    Attributes:
        numbers: That pose, as qx qy qz qw x y z. Then the time at which the curves begin, and the `end_time`, in s.
            Then the `Blend` of the position, and that of the rotation vector in the last pose's body frame.
    """

    numbers: tuple[float, ...]

    @classmethod
    def of(cls, last_pose: Array, times: tuple[float, float], translation: Blend, rotation: Blend) -> "StreamedPose":
        """Return the goal of these parts. The `times` are that of its beginning, and its `end_time`."""
        position, attitude = np.split(last_pose, [3])
        return cls((*attitude.tolist(), *position.tolist(), *times, *translation.numbers(), *rotation.numbers()))

    def states(self, times: Times) -> Array:
        seconds = np.asarray(times) - self.numbers[7]
        translation, rotation = self._blends
        displacements, velocities = translation.at(seconds)
        turns, rates = rotation.at(seconds)

        states = np.empty((*seconds.shape, STATE_SIZE))
        states[..., POSITION] = self.initial_state[POSITION] + displacements
        states[..., VELOCITY] = velocities
        states[..., ATTITUDE] = so3.multiply(self.initial_state[ATTITUDE], so3.exp(turns))
        states[..., RATE] = rates - np.cross(turns, rates) / 2  # the right Jacobian, to first order
        return states

    @functools.cached_property
    def initial_state(self) -> Array:
        """The state of rest at the stream's last pose, (13,), since the stream says nothing of time 0."""
        state = at_rest(np.array([*self.numbers[4:7], *self.numbers[:4]]))
        freeze(state)
        return state

    @property
    def moves(self) -> bool:
        return True

    @property
    def is_tracked(self) -> bool:
        return True

    @property
    def span(self) -> tuple[float, float]:
        return self.numbers[7], max(self.numbers[7], self.end_time)

    @property
    def end_time(self) -> float:
        return self.numbers[8]

    @functools.cached_property
    def _blends(self) -> tuple[Blend, Blend]:
        translation, rotation = np.array(self.numbers[9:]).reshape(2, BLEND_SIZE)
        return Blend.of(translation), Blend.of(rotation)
