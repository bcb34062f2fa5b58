"""Plans that end at rest."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import POSE_MASK, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion, box_rows
from budget_dmpc_ros.model.terminals.base import Terminal, TerminalRows

# A shift replaces a plan's last velocity by zero, so that velocity must be far below any other tolerance.
REST_TOLERANCE = 1e-9
RESTING_STAGES = 8.0  # the resting pose counts as much as this many stages
ACCURACY = 3e-4  # small errors in a solution do not show in transit
NEARLY_AT_REST = (1e-11, 1e-3)  # final speeds that are worth correcting, and small enough for one input to correct
NO_WALL = 1e15  # m
_SPEEDS = np.flatnonzero(POSE_MASK == 0)


@dataclass(frozen=True, eq=False)
class RestTerminal(Terminal):
    """A plan ends at rest, at any pose that the vehicle can hold."""

    ends_at_rest = True

    def law(self, state: Array) -> Array:
        return np.clip(self.dynamics.stopping_input(state), -self.input_limits, self.input_limits)

    def excess(self, state: Array) -> Array:
        return np.maximum.reduce(np.abs(state.take(_SPEEDS, axis=-1)), axis=-1)

    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        end = states[..., -1, :]
        hold = self.dynamics.hold_input(end[..., POSITION])
        return {
            "terminal": self.excess(end) - min(REST_TOLERANCE, tolerance),
            "hold": np.maximum.reduce(np.abs(hold) - self.input_limits, axis=-1) - tolerance,
        }

    def preserves_edge(self, edge: Edge, other: "RestTerminal", agent: int, neighbour: int) -> bool:
        """A repeated pose inherits every edge from the stage before it."""
        return True

    def extend(self, state: Array) -> tuple[Array, Array]:
        """Repeat the pose with exactly zero velocity, so that no residue can accumulate during a long hold."""
        return state * POSE_MASK, self.dynamics.hold_input(state[..., POSITION])

    def successors(self, ends: Array, owners: Sequence["RestTerminal"]) -> Array:
        """Resting is the same for every vehicle."""
        return ends * POSE_MASK

    @property
    def extension_error(self) -> float:
        """The last velocity, up to `REST_TOLERANCE` on each axis, and what it would have travelled."""
        return 2 * REST_TOLERANCE * (1 + self.dynamics.sample_time)

    def correct_last_input(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        end = states[-1].tolist()
        if NEARLY_AT_REST[0] < max(map(abs, end[VELOCITY] + end[RATE])) < NEARLY_AT_REST[1]:
            states, inputs = states.copy(), inputs.copy()
            inputs[-1] = self.law(states[-2])
            states[-1] = self.dynamics.step(states[-2], inputs[-1])
        return states, inputs

    def shifted_by(self, states: Array, age: int) -> Array:
        return states[np.minimum(np.arange(len(states)) + age, len(states) - 1)]

    def bounding_sphere(self, states: Array) -> Array:
        path = states[..., POSITION]
        end = path[..., -1, :]
        centre = 0.5 * (path[..., 0, :] + end)
        radius = np.maximum.reduce(norm(path - centre[..., None, :]), axis=-1, keepdims=True)
        return np.concatenate([centre, radius, end], axis=-1)

    def cost(self, end: Array, pose_cost: Array) -> Array:
        return RESTING_STAGES * pose_cost

    def centre(self, end: Array) -> Array:
        return end

    @functools.cached_property
    def rows(self) -> TerminalRows:
        return TerminalRows(
            is_stationary=True, pose_stages=RESTING_STAGES, matrix=None, level=math.inf, accuracy=ACCURACY
        )

    def position_regions(self, reach: TrustRegion) -> list[PositionRows]:
        """The end must be a place that can be held: HCW pulls with 3n²x and -n²z."""
        n2, thrust = self.dynamics.mean_motion**2, self.input_limits
        furthest = math.hypot(*reach.shift[-1, POSITION].tolist()) + reach.metres
        if not (n2 and 3 * n2 * furthest > thrust[0]):
            return []
        half_widths = np.array([thrust[0] / (3 * n2), NO_WALL, thrust[2] / n2 or NO_WALL])
        return box_rows(reach, half_widths, centre=np.zeros(3), first=len(reach.shift) - 2)

    def residual_speed(self, end: Array) -> float:
        return math.hypot(*end[VELOCITY].tolist())
