"""The cost J of one agent's plan."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, dot
from budget_dmpc_ros.model.terminal import GoalTerminal, Terminal

# Under `terminal: rest`, the resting pose counts as much as this many stages.
RESTING_STAGES = 8.0


@dataclass(frozen=True)
class Objective:
    """Every pose term of the stage cost is a weighted squared distance from a trajectory of `targets`, (m, H + 1, 13).

    The first target is the aim. The others are the own shift and, for each neighbour, the pose that would put this
    agent in formation with that neighbour's shift.
    """

    targets: Array
    position_weights: Array
    attitude_weights: Array
    state_weights: Array  # 13: on velocity and rate, zero elsewhere
    input_weights: Array  # 6
    slew_weight: float
    feedforward: Array
    previous_input: Array
    terminal: Terminal

    def terms(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Stage costs (..., H) and the terminal cost (...) of plans."""
        own = states[..., None, :, :]
        gap = own[..., POSITION] - self.targets[..., POSITION]
        angle = so3.distance(own[..., ATTITUDE], self.targets[..., ATTITUDE])
        pose = self.position_weights @ dot(gap, gap) + self.attitude_weights @ (angle * angle)
        stages = (pose + (states * states) @ self.state_weights)[..., :-1]
        stages += np.square(inputs - self.feedforward) @ self.input_weights
        if self.slew_weight:
            change = inputs.copy()
            change[..., 1:, :] -= inputs[..., :-1, :]
            change[..., 0, :] -= self.previous_input
            stages += self.slew_weight * dot(change, change)
        if isinstance(self.terminal, GoalTerminal):
            return stages, self.terminal.value(states[..., -1, :])
        return stages, RESTING_STAGES * pose[..., -1]

    def value(self, states: Array, inputs: Array) -> Array:
        """J."""
        stages, end = self.terms(states, inputs)
        return stages.sum(axis=-1) + end
