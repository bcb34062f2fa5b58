"""A plan, and its shift: the same plan one sample later."""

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
    """One agent's trajectory over the horizon, with the inputs that fly it.

    Attributes:
        states: (H + 1, 13).
        inputs: (H, 6).
    """

    states: Array
    inputs: Array

    def shifted(self, terminal: Terminal) -> "Plan":
        """Return the shift: this plan with its first stage dropped, and one stage of the terminal law appended.

        The other stages are unchanged, so they keep all that was proved of them. The terminal set is invariant under
        its law, so the shift ends in that set too.
        """
        state, command = terminal.extend(self.states[-1])
        states = np.concatenate([self.states[1:], state[None]])
        inputs = np.concatenate([self.inputs[1:], command[None]])
        return Plan(states, inputs)


def flat_shift(plan: Array, terminal: Terminal) -> Array:
    """Return the states of the shift of one plan. Both are flat, as in a packet: (13 (H + 1),)."""
    last_state = plan[None, -STATE_SIZE:]
    appended = terminal.successors(last_state, [terminal])[0]
    return np.concatenate([plan[STATE_SIZE:], appended])


def shifted_states(plans: Array, terminals: Sequence[Terminal]) -> Array:
    """Return the states of the shifts of n plans, (n, H + 1, 13), each under its own terminal law."""
    appended = terminals[0].successors(plans[:, -1], terminals)
    return np.concatenate([plans[:, 1:], appended[:, None]], axis=1)


def terminal_law_plan(terminal: Terminal, state: Array, horizon: int) -> Plan:
    """Return the plan that the terminal law flies from a state: braking, or the clipped LQR."""
    return Plan(*terminal.roll_out(state, horizon))


def trajectory_mismatch(states: Array, expected: Array) -> Array:
    """Return the largest difference of any component between trajectories, (..., K, 13), as an array (...).

    Two quaternions of opposite sign are the same attitude, and do not differ.
    """
    difference = states - expected
    if not np.count_nonzero(difference):
        return difference[..., 0, 0]
    difference = np.abs(difference)
    if difference.max() > SHIFT_TOLERANCE:
        difference[..., ATTITUDE] = so3.distance(states[..., ATTITUDE], expected[..., ATTITUDE])[..., None]
    return difference.max(axis=(-1, -2))
