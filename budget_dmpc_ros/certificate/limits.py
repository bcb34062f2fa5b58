"""The hard checks on one agent's own plan."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, speeds
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.actuators.base import Actuator
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.space import Space
from budget_dmpc_ros.model.terminals.base import Terminal

FURTHEST = 1e9  # m; anything beyond is no position


@dataclass(frozen=True, eq=False)
class Limits:
    """The input, state and terminal constraints on one agent's plans of `horizon` stages, margins included.

    The margins rely on `max_speed`, which never binds. `top_speed` is what is left of the user's limit.
    """

    horizon: int
    dynamics: Dynamics
    actuator: Actuator
    terminal: Terminal
    space: Space
    max_rate: float
    max_speed: float
    tolerance: float
    top_speed: float = math.inf
    beyond_model: Callable[[Array], str] | None = None  # why a real orbit does not let a state be held
    # A plan that starts afresh may break these, and can be steered out of them.
    escapable: ClassVar[frozenset[str]] = frozenset({"box", "keep_out", "corridor"})

    def excess(self, states: Array, inputs: Array) -> dict[str, Array]:
        """By name, how far plans (..., H + 1, 13) with inputs (..., H, 6) are beyond each limit and its tolerance.

        A plan passes if `excess <= 0`, which NaN does not.
        """
        tolerance, lengths = self.tolerance, speeds(states)
        beyond_actuator = self.actuator.excess(inputs, states[..., :-1, ATTITUDE])
        return {
            "input": np.maximum.reduce(beyond_actuator, axis=(-1, -2)) - tolerance,
            "max_angular_rate": np.maximum.reduce(lengths[..., 1:, 1], axis=-1) - (self.max_rate + tolerance),
            **self.terminal.checks(states, tolerance),
            **self.placement(states, lengths),
        }

    def placement(self, states: Array, lengths: Array | None = None) -> dict[str, Array]:
        """Those of them that are about where a plan goes, and how fast. Its `speeds` may be given, as `lengths`."""
        space, tolerance, excess = self.space, self.tolerance, {}
        if (fastest := min(self.top_speed, self.max_speed if space.between_samples else math.inf)) < math.inf:
            lengths = speeds(states) if lengths is None else lengths
            excess["speed"] = np.maximum.reduce(lengths[..., 0], axis=-1) - fastest
        if space.box:
            excess["box"] = space.box.beyond(states[..., 1:, POSITION]).max(axis=(-1, -2)) - tolerance
        if space.keep_outs:
            excess |= {name: depth - tolerance for name, depth in space.depths(states[..., POSITION]).items()}
        return excess

    def objection(self, pose: Array, held: bool = True) -> str:
        """Why the agent cannot be at the state `pose`, and stay there if it is to be `held`; empty if it can."""
        position, space = pose[POSITION], self.space
        if not np.isfinite(pose).all() or np.abs(position).max() > FURTHEST:
            return "it is not finite"
        if space.box and (space.box.beyond(position) > 0).any():
            left = np.round(space.box.half_widths, 4).tolist()
            about = f" about {space.box.centre.tolist()}" if space.box.centre.any() else ""
            return f"it is outside world.box, which leaves ±{left} m{about} after margins"
        for shapes, near in space.contacts(np.array([[position, position]])):
            return f"it is {shapes.describe(near.numbers[0])} with margins"
        hold = np.abs(self.dynamics.hold_input(position))
        box = self.actuator.inner_box
        if held and (hold > box).any():
            axis = int(np.argmax(hold - box))
            return (
                f"holding it needs {hold[axis]:.3g} m/s² along {'xyz'[axis]}, and vehicle.max_acceleration leaves "
                f"plans {box[axis]:.3g} m/s²; move it nearer the y axis, or check world.mean_motion"
            )
        return self.beyond_model(pose) if held and self.beyond_model else ""


def failed(excess: dict[str, Array], plan: int | tuple[()] = ()) -> dict[str, float]:
    """The checks that one plan of a stack does not pass, with their excess."""
    return {name: float(values[plan]) for name, values in excess.items() if not values[plan] <= 0}
