"""The motions of other bodies, in the form of goals, so that a relative goal can be anchored to them."""

import math
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.planning.goals.base import Goal, Times
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose

MAX_FLOWN_SAMPLES = 20_000  # of a free flight; beyond them it goes on at a steady velocity and rate
_STEP_ROUNDING = 1e-6  # samples; a time that is rounded to just before a stage belongs to that stage
_NO_INPUT = np.zeros(INPUT_SIZE)
UNKNOWN_MOTION = FixedPose((0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0))  # the anchor of a goal that is not yet resolved


def interpolate_stages(stages: Array, sample_time: float, elapsed: Times) -> Array:
    """Return the states, (*elapsed.shape, 13), of a body that is at the `stages`, (K, 13), in successive samples.

    Its accelerations are constant within a sample, and zero outside the stages. `elapsed` counts from the first, in s.
    """
    elapsed = np.asarray(elapsed)
    samples = elapsed / sample_time + _STEP_ROUNDING
    last = len(stages) - 1
    before = np.clip(np.floor(samples), 0, last).astype(int)
    after = np.minimum(before + (samples >= 0), last)
    seconds = (elapsed - before * sample_time)[..., None]

    states = np.take(stages, before, axis=0)
    changes = (stages[after] - states) * (seconds / sample_time)
    halfway = states + changes / 2
    states[..., POSITION] += seconds * halfway[..., VELOCITY]
    states[..., VELOCITY] += changes[..., VELOCITY]
    states[..., ATTITUDE] = so3.multiply(states[..., ATTITUDE], so3.exp(seconds * halfway[..., RATE]))
    states[..., RATE] += changes[..., RATE]
    return states


@dataclass(frozen=True, eq=False)
class FreeFlight(Goal):
    """The motion of an object, which drifts without thrust and tumbles without torque.

    Attributes:
        dynamics: The object's model, with its inertia.
        state: Its state, (13,), at the `time`.
        time: In s from the start of the run.
    """

    dynamics: Dynamics
    state: Array
    time: float = 0.0
    _flown: list[Array] = field(default_factory=list, repr=False)  # the samples after `state`, as far as was asked

    def states(self, times: Times) -> Array:
        sample_time = self.dynamics.sample_time
        elapsed = np.asarray(times) - self.time
        needed = min(math.ceil(elapsed.max(initial=0.0) / sample_time), MAX_FLOWN_SAMPLES)
        flown = self._flown
        while len(flown) < needed:
            flown.append(self.dynamics.step(flown[-1] if flown else self.state, _NO_INPUT))
        return interpolate_stages(np.array([self.state, *flown[:needed]]), sample_time, elapsed)

    @property
    def moves(self) -> bool:
        return True
