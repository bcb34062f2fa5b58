"""The motion of another agent's vehicle, as a follower takes it from that agent's reference and its latest plan."""

from dataclasses import dataclass

from budget_dmpc_ros.geometry.state import ROTATION, TRANSLATION, displace, error
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.base import Goal, Times
from budget_dmpc_ros.planning.goals.motions import interpolate_stages

ON_REFERENCE_SHARE = 0.2  # of the arrival tolerances, within which a leader is taken to be exactly on its reference


@dataclass(frozen=True, eq=False)
class LeaderMotion(Goal):
    """A leader's motion from the present on: its reference while it is on that, and otherwise its plan.

    Translation and rotation are judged apart. Between on and off the two are blended, so that the motion never jumps.

    Attributes:
        reference: The leader's own goal, resolved.
        stages: The first stages of its plan, from the present on, (K, 13). It goes on steadily from the last.
        time: The present, in s.
        sample_time: In s.
        translation_share: How much of the translation is the plan's, from 0 to 1.
        rotation_share: How much of the rotation is.
        present: The state at `time`, (13,). It is kept, so that the work for a chain grows only with its length.
    """

    reference: Goal
    stages: Array
    time: float
    sample_time: float
    translation_share: float
    rotation_share: float
    present: Array

    @classmethod
    def judged(
        cls,
        reference: Goal,
        stages: Array,
        *,
        time: float,
        sample_time: float,
        tolerances: tuple[float, float],
        looks: bool,
    ) -> "LeaderMotion":
        """Return the motion of a leader, by how far its plan is from its reference.

        Args:
            reference: The leader's own goal, resolved.
            stages: The first stages of its plan, from the present on, (K, 13).
            time: The present, in s.
            sample_time: In s.
            tolerances: The distance in m, and the angle in rad, beyond which it is wholly off its reference.
            looks: Whether it points at something, so that its reference has no attitude to go by.
        """
        on_reference = reference.states(time)
        distance, speed, angle, rate = norm(error(stages[0], on_reference).reshape(4, 3)).tolist()
        translation_share = _plan_share((distance + sample_time * speed) / tolerances[0])
        rotation_share = 1.0 if looks else _plan_share((angle + sample_time * rate) / tolerances[1])
        present = _blend(on_reference, stages[0], translation_share, rotation_share)
        return cls(reference, stages, time, sample_time, translation_share, rotation_share, present)

    def states(self, times: Times) -> Array:
        if isinstance(times, float) and times == self.time:
            return self.present
        if not (self.translation_share or self.rotation_share):
            return self.reference.states(times)
        planned = interpolate_stages(self.stages, self.sample_time, times - self.time)
        if self.translation_share == self.rotation_share == 1:
            return planned
        return _blend(self.reference.states(times), planned, self.translation_share, self.rotation_share)

    @property
    def moves(self) -> bool:
        return True

    @property
    def span(self) -> tuple[float, float]:
        return self.reference.span

    @property
    def end_time(self) -> float:
        return self.reference.end_time


def _plan_share(deviation: float) -> float:
    """Return the plan's share in a leader's motion, from its `deviation` from its reference, in tolerances."""
    return min(max((deviation - ON_REFERENCE_SHARE) / (1 - ON_REFERENCE_SHARE), 0.0), 1.0)


def _blend(references: Array, planned: Array, translation_share: float, rotation_share: float) -> Array:
    """Return the states, (..., 13), that lie those shares of the way from the `references` to the `planned`."""
    if not (translation_share or rotation_share):
        return references
    states = references.copy()
    if rotation_share:
        states[..., ROTATION] = displace(references, rotation_share * error(planned, references))[..., ROTATION]
    states[..., TRANSLATION] += translation_share * (planned - references)[..., TRANSLATION]
    return states
