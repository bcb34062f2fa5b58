"""The cost J of one agent's plan.

J is the terminal cost plus, for each stage k < H, the stage cost

    Σₜ (wₜ |p - pₜ|² + wₜ′ d_R(R, Rₜ)²) + w_v |v|² + w_ω |ω|² + |u - u_d|²_W + w_slew |uₖ - uₖ₋₁|².

Each t is a *target* trajectory. The first is the aim. The others are the agent's own shift and, for each neighbour, the
pose that would put the agent in formation with that neighbour's shift. u_d is the input that holds the aim's last pose.

A plan may instead *follow* its aim. Then v, ω and u are measured from the aim's own at each stage, and each stage has
its own share of the weights.
"""

import functools
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE_MASK, POSITION, RATE, STATE_SIZE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.model.terminals.base import Terminal


class CostWeights(NamedTuple):
    """The weights of the terms of the MPC's stage cost, under their names in the scenario's `controller.weights`."""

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


class Following(NamedTuple):
    """The part of an objective that makes a plan follow a moving aim, and not come to rest at it.

    Attributes:
        shares: The share of the weights on input k and on the state that it leads to, (H,). Slew keeps its weight.
        inputs: The inputs that fly the aim, (H, 6). They replace u_d.
    """

    shares: Array
    inputs: Array


class Objective(NamedTuple):
    """The cost function that one agent's MPC minimises in one sample.

    Attributes:
        weights: As the scenario gives them.
        targets: The m trajectories from which the pose's squared distance costs, (m, H + 1, 13). The first is the aim.
        position_weights: For each target, (m,).
        attitude_weights: For each target, (m,).
        state_weights: On the squares of the velocity and the rate, and zero elsewhere, (13,).
        input_weights: On the squares of the input's offset from the `feedforward`, (6,).
        feedforward: u_d, (6,).
        previous_input: The input before the plan's first, (6,), for the cost of slew.
        terminal: The terminal set, which gives the terminal cost.
        quadratic_weights: A shortcut for `value`, from `_quadratic_weights`. It exists only if there is one target,
            slew is free, and plans end at rest.
        following: Given if the plan follows its aim. Such a plan ends at rest.
    """

    weights: CostWeights
    targets: Array
    position_weights: Array
    attitude_weights: Array
    state_weights: Array
    input_weights: Array
    feedforward: Array
    previous_input: Array
    terminal: Terminal
    quadratic_weights: Array | None = None
    following: Following | None = None

    def terms(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the stage costs, (..., H), and the terminal cost, (...,), of plans: (..., H + 1, 13), (..., H, 6)."""
        own = states[..., None, :, :]
        offsets = own[..., POSITION] - self.targets[..., POSITION]
        angles = so3.distance(own[..., ATTITUDE], self.targets[..., ATTITUDE])
        pose_costs = self.position_weights @ dot(offsets, offsets) + self.attitude_weights @ (angles * angles)

        if self.following:
            state_shares = np.append(1.0, self.following.shares)
            pose_costs = state_shares * pose_costs
            rate_costs = state_shares * (np.square(states - self.targets[0]) @ self.state_weights)
            input_costs = self.following.shares * (np.square(inputs - self.following.inputs) @ self.input_weights)
        else:
            rate_costs = (states * states) @ self.state_weights
            input_costs = np.square(inputs - self.feedforward) @ self.input_weights

        stage_costs = (pose_costs + rate_costs)[..., :-1]
        stage_costs += input_costs
        if self.weights.slew:
            changes = inputs.copy()
            changes[..., 1:, :] -= inputs[..., :-1, :]
            changes[..., 0, :] -= self.previous_input
            stage_costs += self.weights.slew * dot(changes, changes)

        return stage_costs, self.terminal.cost(states[..., -1, :], pose_costs[..., -1])

    def value(self, states: Array, inputs: Array) -> Array:
        """Return the total cost J of plans, (...,)."""
        if self.quadratic_weights is not None:
            errors = states - self.targets[0]
            sums = (errors * errors).reshape(*errors.shape[:-2], -1).dot(self.quadratic_weights)
            if not np.count_nonzero(sums[..., 1]):  # no attitude differs from the target's
                efforts = inputs - self.feedforward
                return sums[..., 0] + np.add.reduce((efforts * efforts).dot(self.input_weights), axis=-1)

        stage_costs, terminal_cost = self.terms(states, inputs)
        return stage_costs.sum(axis=-1) + terminal_cost


class ObjectiveBuilder:
    """The factory that makes one agent's MPC `Objective` in each sample. It leaves out the targets of zero weight.

    Attributes:
        weights: As the scenario gives them.
        has_formation_terms: Whether the cost depends on the neighbours' shifts.
    """

    def __init__(self, weights: CostWeights, terminal: Terminal, pattern: FormationPattern, agent: int) -> None:
        self.weights = weights
        self.has_formation_terms = bool(weights.relative_position or weights.relative_attitude)
        self._terminal = terminal
        self._pattern = pattern
        self._agent = agent
        self._shift_targets = 1 if weights.shift_position or weights.shift_attitude else 0
        self._pose_weights: dict[int, tuple[Array, Array]] = {}  # by the number of formation targets

        self._state_weights = np.zeros(STATE_SIZE)
        self._state_weights[VELOCITY] = weights.velocity
        self._state_weights[RATE] = weights.rate
        self._input_weights = np.repeat([weights.acceleration, weights.torque], 3)

    def with_weights(self, weights: CostWeights) -> "ObjectiveBuilder":
        """Return a builder of the same agent's objective under other `weights`."""
        return ObjectiveBuilder(weights, self._terminal, self._pattern, self._agent)

    def build(
        self,
        aim: Array,
        shift: Array,
        *,
        neighbours: Indices,
        others: Array,
        previous_input: Array,
        following: Following | None = None,
    ) -> Objective:
        """Return the objective of one sample.

        Args:
            aim: Where the agent should be: one state, (13,), or a trajectory, (H + 1, 13). Only its poses count.
            shift: The states of the agent's own shift, (H + 1, 13).
            neighbours: The numbers of its n neighbours.
            others: The states of their shifts, (n, H + 1, 13).
            previous_input: The input before the plan's first, (6,).
            following: Given if the plan is to follow the `aim`, whose velocities and rates then count too.
        """
        formation_targets = len(neighbours) if self.has_formation_terms else 0
        first_formation = 1 + self._shift_targets
        targets = np.zeros((first_formation + formation_targets, *shift.shape))
        np.multiply(aim, 1.0 if following else POSE_MASK, out=targets[0])
        if self._shift_targets:
            targets[1] = shift
        if formation_targets:
            targets[first_formation:, :, POSITION] = self._pattern.positions(others, self._agent, neighbours)
            targets[first_formation:, :, ATTITUDE] = self._pattern.attitudes(others, self._agent, neighbours)

        if formation_targets not in self._pose_weights:
            self._pose_weights[formation_targets] = _pose_weights(self.weights, self._shift_targets, formation_targets)
        position_weights, attitude_weights = self._pose_weights[formation_targets]

        terminal_rows = self._terminal.rows
        quadratic_weights = None
        if terminal_rows.is_stationary and len(targets) == 1 and not (self.weights.slew or following):
            quadratic_weights = _quadratic_weights(self.weights, len(shift), terminal_rows.pose_stages)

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
            quadratic_weights=quadratic_weights,
            following=following,
        )


@functools.lru_cache(maxsize=4)
def _quadratic_weights(weights: CostWeights, state_count: int, last_pose_stages: float) -> Array:
    """Return two columns of weights, (13 × state_count, 2), on the squared differences of a plan from its one target.

    The second column gives zero if the plan has the target's attitude throughout. The first then gives the cost of its
    states, in which the last pose counts as `last_pose_stages` stages.
    """
    table = np.zeros((state_count, STATE_SIZE, 2))
    table[:, POSITION, 0] = weights.position
    table[:-1, VELOCITY, 0] = weights.velocity
    table[:-1, RATE, 0] = weights.rate
    table[-1, :, 0] *= last_pose_stages
    table[:, ATTITUDE, 1] = 1.0
    return table.reshape(-1, 2)


def _pose_weights(weights: CostWeights, shift_targets: int, formation_targets: int) -> tuple[Array, Array]:
    """Return the weights on position and on attitude, for each of an objective's targets."""
    counts = (1, shift_targets, formation_targets)
    return (
        np.repeat([weights.position, weights.shift_position, weights.relative_position], counts),
        np.repeat([weights.attitude, weights.shift_attitude, weights.relative_attitude], counts),
    )
