"""A trajectory with the inputs that fly it, and the shift."""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.terminal import Terminal


class Plan(NamedTuple):
    """H + 1 states and H inputs."""

    states: Array
    inputs: Array

    def shifted(self, terminal: Terminal) -> "Plan":
        """The plan one sample later: its first stage dropped, and one stage of the terminal law appended."""
        state, command = terminal.extend(self.states[-1])
        return Plan(np.concatenate([self.states[1:], state[None]]), np.concatenate([self.inputs[1:], command[None]]))


def shifted_states(states: Array, terminal: Terminal) -> Array:
    """The states of the shift, which follow from the plan's states alone. Also for a stack that shares `terminal`."""
    return np.concatenate([states[..., 1:, :], terminal.extend(states[..., -1, :])[0][..., None, :]], axis=-2)
