"""The hard checks on one agent's own plan: its inputs, its states, and its end in the terminal set.

A shift inherits them. Its stages are those of the plan before, and the terminal law appends one that keeps them too.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import ATTITUDE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.actuators.base import Actuator
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.terminals.base import Terminal


@dataclass(frozen=True, eq=False)
class AgentLimits:
    """The input, state and terminal constraints on one agent's plans, margins included.

    Attributes:
        horizon: H, the number of stages of a plan.
        dynamics: The model that plans follow.
        actuator: The set of inputs that plans may use.
        terminal: The set in which plans must end, and the law that extends them.
        constraints: The agent's own constraints on its states, tightened.
        space: The free space that those leave to the search for routes. No check uses it.
        tolerance: τ.
        assumed_speed: The speed on which the margins between samples rely, in m/s. It is checked, and never binds.
        beyond_model: Gives the reason why a real orbit does not let a state be held. No check uses it.
    """

    horizon: int
    dynamics: Dynamics
    actuator: Actuator
    terminal: Terminal
    constraints: tuple[AgentConstraint, ...]
    space: FreeSpace
    tolerance: float
    assumed_speed: float = math.inf
    beyond_model: Callable[[Array], str] | None = None

    @functools.cached_property
    def speed_limit(self) -> float:
        """The fastest that plans may fly, in m/s."""
        return min(constraint.speed_limit for constraint in self.constraints)

    @functools.cached_property
    def rate_limit(self) -> float:
        """The fastest that plans may turn, in rad/s."""
        return min(constraint.rate_limit for constraint in self.constraints)

    @functools.cached_property
    def escapable_checks(self) -> frozenset[str]:
        """The names of the checks that a restarted plan may break, and can then be steered out of."""
        strict = {constraint.name for constraint in self.constraints if not constraint.is_escapable}
        return frozenset(constraint.name for constraint in self.constraints) - strict

    @functools.cached_property
    def translation_constraints(self) -> tuple[AgentConstraint, ...]:
        """The constraints that depend on the position or the velocity."""
        return tuple(constraint for constraint in self.constraints if constraint.limits_translation)

    @functools.cached_property
    def rotation_constraints(self) -> tuple[AgentConstraint, ...]:
        """The constraints that depend only on the attitude and the rate."""
        return tuple(constraint for constraint in self.constraints if not constraint.limits_translation)

    def excess(self, states: Array, inputs: Array) -> dict[str, Array]:
        """Return, by name, how far plans (..., H + 1, 13) with inputs (..., H, 6) are beyond each limit.

        The tolerance is allowed for. A plan passes if `excess <= 0`, which NaN does not.
        """
        tolerance = self.tolerance
        beyond_actuator = self.actuator.excess(inputs, states[..., :-1, ATTITUDE])
        excess = {"input": np.maximum.reduce(beyond_actuator, axis=(-1, -2)) - tolerance}
        excess |= self.terminal.checks(states, tolerance)
        for constraint in self.rotation_constraints:
            keep_worst(excess, constraint.name, constraint.excess(states, tolerance))
        for name, values in self.translation_excess(states).items():
            keep_worst(excess, name, values)
        return excess

    def translation_excess(self, states: Array) -> dict[str, Array]:
        """Return the part of `excess` that concerns positions and velocities."""
        excess: dict[str, Array] = {}
        if self.assumed_speed < math.inf:
            excess["speed"] = np.maximum.reduce(norm(states[..., VELOCITY]), axis=-1) - self.assumed_speed
        for constraint in self.translation_constraints:
            keep_worst(excess, constraint.name, constraint.excess(states, self.tolerance))
        return excess


def keep_worst(excess: dict[str, Array], name: str, values: Array) -> None:
    """Enter the `values` of one check in `excess`. Where checks share a name, the largest value counts, or a NaN."""
    excess[name] = np.maximum(excess[name], values) if name in excess else values


def failed_checks(excess: dict[str, Array], plan: int | tuple[()] = ()) -> dict[str, float]:
    """Return the checks that a plan does not pass, by name, with the excess of each.

    Args:
        excess: The result of `AgentLimits.excess`.
        plan: The plan's index, if `excess` is that of a stack of plans.
    """
    return {name: float(values[plan]) for name, values in excess.items() if not values[plan] <= 0}
