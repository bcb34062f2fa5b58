"""A goal that is carried along by another body: an agent that leads, or an object."""

from dataclasses import dataclass, field, replace

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal, MotionLookup, Times, joint_span


@dataclass(frozen=True)
class RelativeGoal(Goal):
    """A goal of keeping a pose, or following a trajectory, in a frame that moves with another body.

    Attributes:
        offset: The goal in that frame.
        body: The name of the agent or the object.
        turns_with_body: Whether the frame has the body's axes. Otherwise it has the world's.
        anchor: The body's motion: as the scenario foresees it, or as an agent knows it once the goal is resolved.
            It is not compared.
    """

    offset: Goal
    body: str
    turns_with_body: bool
    anchor: Goal = field(compare=False, repr=False)

    def states(self, times: Times) -> Array:
        frames = self.anchor.states(times)
        offsets = self.offset.states(times)
        if self.turns_with_body:
            return carried_states(frames, offsets)
        states = offsets.copy()
        states[..., TRANSLATION] += frames[..., TRANSLATION]
        return states

    @property
    def moves(self) -> bool:
        return True

    @property
    def is_tracked(self) -> bool:
        return True

    @property
    def span(self) -> tuple[float, float]:
        return joint_span(self.offset, self.anchor)

    @property
    def corner_times(self) -> tuple[float, ...]:
        return self.offset.corner_times + self.anchor.corner_times

    @property
    def end_time(self) -> float:
        return max(self.offset.end_time, self.anchor.end_time)

    @property
    def leader(self) -> str:
        return self.body

    def given_at(self, time: float) -> Goal:
        return replace(self, offset=self.offset.given_at(time))

    def resolved(self, motion_of: MotionLookup) -> Goal:
        return replace(self, anchor=motion_of(self.body))


def carried_states(frames: Array, offsets: Array) -> Array:
    """Return the world's view of states, (..., 13), that are given as `offsets` in the moving body `frames`.

    With the frame's state (p, v, R, ω) and the offset's (r, u, S, σ), that is

        p + R r,    v + R (ω × r + u),    R S,    Sᵀ ω + σ.
    """
    rotations = so3.to_matrix(frames[..., ATTITUDE])
    rates = frames[..., RATE, None]
    levers = offsets[..., POSITION, None]
    velocities = so3.skew(frames[..., RATE]) @ levers + offsets[..., VELOCITY, None]
    into_offsets = so3.to_matrix(so3.inverse(offsets[..., ATTITUDE]))

    states = np.empty(frames.shape)
    states[..., POSITION] = frames[..., POSITION] + (rotations @ levers)[..., 0]
    states[..., VELOCITY] = frames[..., VELOCITY] + (rotations @ velocities)[..., 0]
    states[..., ATTITUDE] = so3.multiply(frames[..., ATTITUDE], offsets[..., ATTITUDE])
    states[..., RATE] = offsets[..., RATE] + (into_offsets @ rates)[..., 0]
    return states
