"""The cost J of one agent's plan."""

import functools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE_MASK, POSITION, RATE, STATE_SIZE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.model.terminals.base import Terminal


class CostWeights(NamedTuple):
    """Of the stage cost's terms, under the names of `controller.weights`."""

    position: float
    velocity: float
    attitude: float
    rate: float
    acceleration: float
    torque: float
    slew: float
    relative_position: float
    relative_attitude: float
    shift_position: float
    shift_attitude: float


class Objective(NamedTuple):
    """Every pose term of the stage cost is a weighted squared distance from a trajectory of `targets`, (m, H + 1, 13).

    The first target is the aim. The others are the own shift and, for each neighbour, the pose that would put this
    agent in formation with that neighbour's shift.
    """

    weights: CostWeights
    targets: Array
    position_weights: Array
    attitude_weights: Array
    state_weights: Array  # 13: on velocity and rate, zero elsewhere
    input_weights: Array  # 6
    feedforward: Array
    previous_input: Array
    terminal: Terminal
    quadratic_weights: Array | None = None  # with one target, no slew and a stop: see `_square_weights`

    def terms(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Stage costs (..., H) and the terminal cost (...) of plans."""
        own = states[..., None, :, :]
        gap = own[..., POSITION] - self.targets[..., POSITION]
        angle = so3.distance(own[..., ATTITUDE], self.targets[..., ATTITUDE])
        pose = self.position_weights @ dot(gap, gap) + self.attitude_weights @ (angle * angle)
        stages = (pose + (states * states) @ self.state_weights)[..., :-1]
        stages += np.square(inputs - self.feedforward) @ self.input_weights
        if self.weights.slew:
            change = inputs.copy()
            change[..., 1:, :] -= inputs[..., :-1, :]
            change[..., 0, :] -= self.previous_input
            stages += self.weights.slew * dot(change, change)
        return stages, self.terminal.cost(states[..., -1, :], pose[..., -1])

    def value(self, states: Array, inputs: Array) -> Array:
        """J."""
        if self.quadratic_weights is not None:
            gaps, strain = states - self.targets[0], inputs - self.feedforward
            sums = (gaps * gaps).reshape(*gaps.shape[:-2], -1).dot(self.quadratic_weights)
            if not np.count_nonzero(sums[..., 1]):
                return sums[..., 0] + np.add.reduce((strain * strain).dot(self.input_weights), axis=-1)
        stages, end = self.terms(states, inputs)
        return stages.sum(axis=-1) + end


class ObjectiveBuilder:
    """Makes one agent's objectives: the paper's stage cost, without the terms of zero weight."""

    def __init__(self, weights: CostWeights, terminal: Terminal, pattern: FormationPattern, agent: int) -> None:
        self.weights, self._terminal, self._pattern, self._agent = weights, terminal, pattern, agent
        self._own_shifts = 1 if weights.shift_position or weights.shift_attitude else 0
        self.has_formation_terms = bool(weights.relative_position or weights.relative_attitude)
        self._pose_weights: dict[int, tuple[Array, Array]] = {}  # by the number of neighbours
        self._state_weights = np.zeros(STATE_SIZE)
        self._state_weights[VELOCITY], self._state_weights[RATE] = weights.velocity, weights.rate
        self._input_weights = np.repeat([weights.acceleration, weights.torque], 3)

    def build(
        self, aim: Array, shift: Array, *, neighbours: Indices, others: Array, previous_input: Array
    ) -> Objective:
        """The objective about `aim`, one state or a trajectory. `others` are the shifts of the `neighbours`."""
        own, count = self._own_shifts, len(neighbours) if self.has_formation_terms else 0
        targets = np.zeros((1 + own + count, *shift.shape))
        np.multiply(aim, POSE_MASK, out=targets[0])
        if own:
            targets[1] = shift
        if count:
            targets[1 + own :, :, POSITION] = self._pattern.positions(others, self._agent, neighbours)
            targets[1 + own :, :, ATTITUDE] = self._pattern.attitudes(others, self._agent, neighbours)
        if count not in self._pose_weights:
            self._pose_weights[count] = _pose_weights(self.weights, own, count)
        (position_weights, attitude_weights), stop = self._pose_weights[count], self._terminal.rows
        plain = stop.is_stationary and len(targets) == 1 and not self.weights.slew
        return Objective(
            weights=self.weights,
            targets=targets,
            position_weights=position_weights,
            attitude_weights=attitude_weights,
            state_weights=self._state_weights,
            input_weights=self._input_weights,
            feedforward=self._terminal.dynamics.hold_input(targets[0, -1, POSITION]),
            previous_input=previous_input,
            terminal=self._terminal,
            quadratic_weights=_square_weights(self.weights, len(shift), stop.pose_stages) if plain else None,
        )


@functools.lru_cache(maxsize=4)
def _square_weights(weights: CostWeights, states: int, last: float) -> Array:
    """Two columns on a plan's squared gaps from its target. The first gives its cost if the second gives zero.

    That is when it has the target's attitude throughout. The `last` pose counts as so many stages.
    """
    table = np.zeros((states, STATE_SIZE, 2))
    table[:, POSITION, 0], table[:, ATTITUDE, 1] = weights.position, 1.0
    table[:-1, VELOCITY, 0], table[:-1, RATE, 0] = weights.velocity, weights.rate
    table[-1, :, 0] *= last
    return table.reshape(-1, 2)


def _pose_weights(weights: CostWeights, own_shifts: int, neighbours: int) -> tuple[Array, Array]:
    """On position and on attitude, for each of an objective's targets."""
    counts = 1, own_shifts, neighbours
    return (
        np.repeat([weights.position, weights.shift_position, weights.relative_position], counts),
        np.repeat([weights.attitude, weights.shift_attitude, weights.relative_attitude], counts),
    )
