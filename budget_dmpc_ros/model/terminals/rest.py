"""The terminal set of `terminal: rest`: plans end at rest."""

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
REST_TOLERANCE = 1e-9  # m/s or rad/s
MIN_CORRECTED_SPEED = 1e-11  # m/s or rad/s; a lower final speed is not worth correcting
MAX_CORRECTED_SPEED = 1e-3  # m/s or rad/s; a higher one is too much for one input to correct
RESTING_STAGES = 8.0  # the resting pose costs as much as this many stages
SOLVER_ACCURACY = 3e-4  # small errors in a solution do not show in transit
UNLIMITED = 1e15  # m, the half-width of a box along an axis that has no limit

_VELOCITY_AND_RATE = np.flatnonzero(POSE_MASK == 0)


@dataclass(frozen=True, eq=False)
class RestTerminal(Terminal):
    """The terminal set of all the states at rest, at any pose that the vehicle has the thrust to hold."""

    ends_at_rest = True

    def law(self, state: Array) -> Array:
        return np.clip(self.dynamics.stopping_input(state), -self.input_limits, self.input_limits)

    def excess(self, state: Array) -> Array:
        return np.maximum.reduce(np.abs(state.take(_VELOCITY_AND_RATE, axis=-1)), axis=-1)

    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        end = states[..., -1, :]
        hold_input = self.dynamics.hold_input(end[..., POSITION])
        return {
            "terminal": self.excess(end) - min(REST_TOLERANCE, tolerance),
            "hold": np.maximum.reduce(np.abs(hold_input) - self.input_limits, axis=-1) - tolerance,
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
        final_speed = max(map(abs, end[VELOCITY] + end[RATE]))
        if not MIN_CORRECTED_SPEED < final_speed < MAX_CORRECTED_SPEED:
            return states, inputs

        states = states.copy()
        inputs = inputs.copy()
        inputs[-1] = self.law(states[-2])
        states[-1] = self.dynamics.step(states[-2], inputs[-1])
        return states, inputs

    def shifted_by(self, states: Array, age: int) -> Array:
        stages = np.minimum(np.arange(len(states)) + age, len(states) - 1)
        return states[stages]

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
            is_stationary=True, pose_stages=RESTING_STAGES, matrix=None, level=math.inf, accuracy=SOLVER_ACCURACY
        )

    def position_regions(self, trust_region: TrustRegion) -> list[PositionRows]:
        """Keep the last position where the thrust can cancel the HCW accelerations 3n²x and -n²z."""
        n_squared = self.dynamics.mean_motion**2
        thrust = self.input_limits
        furthest = math.hypot(*trust_region.shift[-1, POSITION].tolist()) + trust_region.metres
        can_become_active = n_squared and 3 * n_squared * furthest > thrust[0]
        if not can_become_active:
            return []

        max_radial = thrust[0] / (3 * n_squared)
        max_cross_track = thrust[2] / n_squared if thrust[2] else UNLIMITED  # a planar vehicle has no thrust along z
        half_widths = np.array([max_radial, UNLIMITED, max_cross_track])
        last_stage = len(trust_region.shift) - 2
        return box_rows(trust_region, half_widths, centre=np.zeros(3), first=last_stage)

    def residual_speed(self, end: Array) -> float:
        return math.hypot(*end[VELOCITY].tolist())
