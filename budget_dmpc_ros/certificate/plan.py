"""A trajectory with the inputs that fly it, and the shift."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.terminals.base import Terminal

# How far a shift may differ from the one that its receiver computes: rounding, on another processor.
SHIFT_TOLERANCE = 1e-9


class Plan(NamedTuple):
    """H + 1 states and H inputs."""

    states: Array
    inputs: Array

    def shifted(self, terminal: Terminal) -> "Plan":
        """The plan one sample later: its first stage dropped, and one stage of the terminal law appended."""
        state, command = terminal.extend(self.states[-1])
        states = np.concatenate([self.states[1:], state[None]])
        inputs = np.concatenate([self.inputs[1:], command[None]])
        return Plan(states, inputs)


def flat_shift(plan: Array, terminal: Terminal) -> Array:
    """The states of the shift of one `plan`, both flat as in a packet."""
    return np.concatenate([plan[STATE_SIZE:], terminal.successors(plan[None, -STATE_SIZE:], [terminal])[0]])


def shifted_states(plans: Array, terminals: Sequence[Terminal]) -> Array:
    """The states of the shifts of `plans` (n, H + 1, 13), each under its own terminal. They need no inputs."""
    appended = terminals[0].successors(plans[:, -1], terminals)
    return np.concatenate([plans[:, 1:], appended[:, None]], axis=1)


def terminal_law_plan(terminal: Terminal, state: Array, horizon: int) -> Plan:
    """The terminal law flown from `state`: braking, or the clipped LQR."""
    return Plan(*terminal.roll_out(state, horizon))


def trajectory_mismatch(states: Array, expected: Array) -> Array:
    """The largest difference between the components of two trajectories, whatever the quaternions' signs."""
    gap = states - expected
    if not np.count_nonzero(gap):
        return gap[..., 0, 0]
    gap = np.abs(gap)
    if gap.max() > SHIFT_TOLERANCE:
        gap[..., ATTITUDE] = so3.distance(states[..., ATTITUDE], expected[..., ATTITUDE])[..., None]
    return gap.max(axis=(-1, -2))
