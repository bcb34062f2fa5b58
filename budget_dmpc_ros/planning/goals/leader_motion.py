"""The motion of another agent's vehicle, as a follower takes it from that agent's reference and its latest plan."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, ROTATION, TRANSLATION, VELOCITY, displace, error
from budget_dmpc_ros.geometry.vectors import TINY, Array, norm
from budget_dmpc_ros.planning.goals.base import Goal, Times
from budget_dmpc_ros.planning.goals.motions import interpolate_stages

ON_REFERENCE_SHARE = 0.2  # of the arrival tolerances, within which a leader is taken to be exactly on its reference
RESTING_SHARE = 1e-3  # of the arrival tolerances; a plan that moves by less in a sample is at rest
FORESIGHT_SPANS = 4  # times the length of its first stages, which is about that of a leader's whole plan


class LeaderModel(NamedTuple):
    """The constants by which one leader's motion is judged and foreseen.

    Attributes:
        sample_time: In s.
        position_tolerance: The distance beyond which it is wholly off its reference, in m.
        attitude_tolerance: The angle beyond which it is, in rad.
        acceleration: With which it brakes, in m/s².
        angular_acceleration: With which it stops turning, in rad/s².
    """

    sample_time: float
    position_tolerance: float
    attitude_tolerance: float
    acceleration: float
    angular_acceleration: float


@dataclass(frozen=True, eq=False)
class LeaderMotion(Goal):
    """A leader's motion from the present on: its reference while it is on that, and otherwise its plan.

    Translation and rotation are judged apart. Between on and off the two are blended, so that the motion never jumps.

    Only a plan's first stages are flown, since the rest are a fallback that brakes. After them the leader is taken to
    keep its velocity relative to its reference, and to brake where it comes nearest to that. One that has come to rest
    is taken to stay there.

    Attributes:
        reference: The leader's own goal, resolved.
        stages: The first stages of its plan, from the present on, (K, 13).
        time: The present, in s.
        model: Its constants.
        looks: Whether it points at something, so that its reference has no attitude to go by.
    """

    reference: Goal
    stages: Array
    time: float
    model: LeaderModel
    looks: bool = False

    def states(self, times: Times) -> Array:
        if isinstance(times, float) and times == self.time:
            return self._present
        references = self.reference.states(times)
        if not any(self._plan_shares):
            return references
        return _blend(references, self._planned_states(np.asarray(times), references), *self._plan_shares)

    @property
    def moves(self) -> bool:
        return True

    @property
    def span(self) -> tuple[float, float]:
        return self.reference.span

    @property
    def end_time(self) -> float:
        return self.reference.end_time

    @functools.cached_property
    def _present_reference(self) -> Array:
        return self.reference.states(self.time)

    @functools.cached_property
    def _present(self) -> Array:
        """The state at `time`. It is kept, so that the work for a chain grows only with its length."""
        return _blend(self._present_reference, self.stages[0], *self._plan_shares)

    @functools.cached_property
    def _plan_shares(self) -> tuple[float, float]:
        """How much of the translation, and how much of the rotation, is the plan's. Each is from 0 to 1."""
        model = self.model
        distance, speed, angle, rate = norm(error(self.stages[0], self._present_reference).reshape(4, 3)).tolist()
        translation_share = _plan_share((distance + model.sample_time * speed) / model.position_tolerance)
        rotation_share = _plan_share((angle + model.sample_time * rate) / model.attitude_tolerance)
        return translation_share, 1.0 if self.looks else rotation_share

    @property
    def _last_time(self) -> float:
        """The time of the last of the `stages`."""
        return self.time + (len(self.stages) - 1) * self.model.sample_time

    @property
    def _foresight(self) -> float:
        """The prediction horizon, in s: the longest stop that is foreseen, and how long a looking leader turns on."""
        return FORESIGHT_SPANS * len(self.stages) * self.model.sample_time

    @functools.cached_property
    def _last_reference(self) -> Array:
        return self.reference.states(self._last_time)

    def _planned_states(self, times: Array, references: Array) -> Array:
        """Return the plan's states at those `times`, continued after its `stages`. The `references` are of then too."""
        model = self.model
        elapsed = np.minimum(times, self._last_time) - self.time
        states = interpolate_stages(self.stages, model.sample_time, elapsed)
        is_later = times > self._last_time
        if not is_later.any():
            return states

        later_seconds = (times[is_later] - self._last_time)[:, None]
        last = self.stages[-1]
        if model.sample_time * norm(last[VELOCITY]) > RESTING_SHARE * model.position_tolerance:
            states[is_later, TRANSLATION] = self._later_translation(later_seconds, references[is_later])
        if model.sample_time * norm(last[RATE]) > RESTING_SHARE * model.attitude_tolerance:
            states[is_later, ROTATION] = self._later_rotation(later_seconds, references[is_later])
        return states

    def _later_translation(self, seconds: Array, references: Array) -> Array:
        """Return the positions and velocities, (K, 6), at `seconds`, (K, 1), after the last stage."""
        departure = self.stages[-1] - self._last_reference
        offset = departure[POSITION]
        velocity = departure[VELOCITY]
        progress, pace = _approach(offset, velocity, self.model.acceleration, self._foresight, seconds)
        return references[:, TRANSLATION] + np.hstack([offset + progress * velocity, pace * velocity])

    def _later_rotation(self, seconds: Array, references: Array) -> Array:
        """Return the attitudes and rates, (K, 7), at `seconds`, (K, 1), after the last stage."""
        last = self.stages[-1]
        turn = so3.between(self._last_reference[ATTITUDE], last[ATTITUDE])
        rate = last[RATE] - so3.rotate(so3.inverse(turn), self._last_reference[RATE])
        offset = -self._foresight * rate if self.looks else so3.log(turn)
        progress, pace = _approach(offset, rate, self.model.angular_acceleration, self._foresight, seconds)

        turns = so3.multiply(turn, so3.exp(progress * rate))
        rates = so3.rotate(so3.inverse(turns), references[:, RATE]) + pace * rate
        return np.hstack([so3.multiply(references[:, ATTITUDE], turns), rates])


def _approach(
    offset: Array, velocity: Array, deceleration: float, gentle_time: float, seconds: Array
) -> tuple[Array, Array]:
    """Return the motion of a point that keeps its `velocity`, and brakes to rest where its `offset` is least.

    It brakes over `gentle_time` seconds, or over as many as are left. A harder stop would ask more of a follower than
    the leader means to. If the point is past that place, or too near to stop there, it has its full `deceleration`.

    Returns:
        Its travel after the `seconds`, as a time at full speed, and the share of that speed which it then has.
    """
    speed = float(norm(velocity)) + TINY
    nearest_time = -float(offset @ velocity) / speed / speed
    braking_time = max(speed / deceleration, min(2 * nearest_time, gentle_time))
    cruising_time = max(nearest_time - braking_time / 2, 0.0)

    braked = np.clip(seconds - cruising_time, 0.0, braking_time)
    pace = 1 - braked / braking_time
    return np.minimum(seconds, cruising_time) + braked * (1 + pace) / 2, pace


def _plan_share(deviation: float) -> float:
    """Return the plan's share in a leader's motion, from its `deviation` from its reference, in tolerances."""
    return min(max((deviation - ON_REFERENCE_SHARE) / (1 - ON_REFERENCE_SHARE), 0.0), 1.0)


def _blend(references: Array, planned: Array, translation_share: float, rotation_share: float) -> Array:
    """Return the states, (..., 13), that lie those shares of the way from the `references` to the `planned`."""
    if translation_share == rotation_share == 0:
        return references
    if translation_share == rotation_share == 1:
        return planned
    states = references.copy()
    if rotation_share:
        states[..., ROTATION] = displace(references, rotation_share * error(planned, references))[..., ROTATION]
    states[..., TRANSLATION] += translation_share * (planned - references)[..., TRANSLATION]
    return states
