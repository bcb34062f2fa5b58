"""Plans that end on a relative orbit that does not drift."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE, RATE, ROTATION, TORQUE, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.terminals.base import Terminal, TerminalRows
from budget_dmpc_ros.model.terminals.rest import NEARLY_AT_REST, REST_TOLERANCE

DRIFT_TOLERANCE = 1e-12  # m/s; a shift drops this much, which in a day is a quarter of a micrometre
MIN_ENDING_SAMPLES = 4  # the least samples that a plan gives to stopping
SWERVES = (2.0, 5.0, 12.0)  # separations by which an ending may widen its ellipse
OFF_TRACK_REFUSAL = "holding it takes fuel for ever; give an `orbit`, or a position on the track, with x and z 0"
_SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0), *itertools.product((1, -1), repeat=2)]  # radial and cross-track


@dataclass(frozen=True, eq=False)
class CoastTerminal(Terminal):
    """A plan ends with ẏ = -2nx and no turning. From there it needs no input, for ever."""

    # To stop would leave the free flight that the others keep clear of, and to stay there would take fuel for ever.
    brakes_to_safety = False

    @functools.cached_property
    def orbits(self) -> HcwSolution:
        """The closed form of its dynamics."""
        return HcwSolution(self.dynamics.mean_motion, self.dynamics.sample_time)

    def law(self, state: Array) -> Array:
        command = np.concatenate([np.zeros(3), self.dynamics.stopping_torque(state[ROTATION])])
        return np.clip(command, -self.input_limits, self.input_limits)

    def excess(self, state: Array) -> Array:
        turning = np.abs(state[..., RATE]).max(axis=-1) - REST_TOLERANCE
        return np.maximum(np.abs(self.orbits.secular_drift(state)) - DRIFT_TOLERANCE, turning)

    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        return {"terminal": self.excess(states[..., -1, :])}

    def preserves_edge(self, edge: Edge, other: "CoastTerminal", agent: int, neighbour: int) -> bool:
        """The appended stage is a piece of the ellipse, all of which has been checked."""
        return True

    def extend(self, state: Array) -> tuple[Array, Array]:
        return self.successors(state, [self]), np.zeros(INPUT_SIZE)

    def successors(self, ends: Array, owners: Sequence["CoastTerminal"]) -> Array:
        """What is left of the drift and the turning is dropped, so that none can accumulate."""
        following = ends.copy()
        following[..., TRANSLATION] = ends[..., TRANSLATION] @ self.dynamics.matrices[0].T
        following[..., 4], following[..., RATE] = -2 * self.dynamics.mean_motion * following[..., 0], 0.0
        return following

    def propagate(self, states: Array, samples: int) -> Array:
        return self.orbits.propagate(states, samples)

    @property
    def extension_error(self) -> float:
        return 2 * REST_TOLERANCE * (1 + self.dynamics.sample_time)

    def correct_last_input(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        drift, turning = float(self.orbits.secular_drift(states[-1])), float(np.abs(states[-1, RATE]).max())
        drifts, turns = DRIFT_TOLERANCE / 4 < abs(drift) < 1e-6, NEARLY_AT_REST[0] < turning < NEARLY_AT_REST[1]
        if drifts or turns:
            states, inputs = states.copy(), inputs.copy()
            inputs[-1, 1] -= drifts * drift / self.dynamics.sample_time
            inputs[-1, TORQUE] = self.law(states[-2])[TORQUE]
            states[-1] = self.dynamics.step(states[-2], inputs[-1])
        return states, inputs

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """It stops turning at once, and drifting as late as it can, since a route may yet have a use for the drift."""
        inputs = super().roll_out(state, horizon)[1]
        inputs[:, :3] = next(self.endings(state, inputs[:, :3], 0.0))
        return self.correct_last_input(self.dynamics.roll_out(state, inputs), inputs)

    # These only shape what is proposed.

    def endings(self, state: Array, route: Array, separation: float) -> Iterator[Array]:
        """Accelerations, (H, 3), that follow a `route` from `state` and then stop the drift.

        The first does nothing more. The others swerve too, by a few times the `separation`, and the last ones at once.
        """
        step, horizon, thrust = self.dynamics.sample_time, len(route), self.input_limits[:3]
        drifts = self.orbits.secular_drift(state) / step + np.append(0.0, route[:, 1].cumsum())
        stoppable = (np.abs(drifts) <= thrust[1] * (horizon - 1 - np.arange(horizon + 1)))[
            : max(horizon - MIN_ENDING_SAMPLES, 0) + 1
        ]
        latest = int(np.flatnonzero(stoppable).max(initial=0))
        for first in dict.fromkeys((latest, 0)):
            plain, count = route.copy(), horizon - first
            plain[first:] = 0.0
            left = np.clip(abs(drifts[first]) - thrust[1] * np.arange(count), 0.0, thrust[1])
            plain[first:, 1] = -math.copysign(1.0, drifts[first]) * left * (left * step > DRIFT_TOLERANCE / 8)
            yield plain
            for size in SWERVES:
                wanted = size * separation * self.dynamics.mean_motion / step
                burn = np.clip(wanted - thrust[::2] * np.arange(count)[:, None], 0.0, thrust[::2])
                for side in _SIDES:
                    swerving = plain.copy()
                    swerving[first:, ::2] = burn * side
                    yield swerving
                if burn[-1].any():  # it can swerve no further
                    break

    def cost(self, end: Array, pose_cost: Array) -> Array:
        return pose_cost

    def centre(self, end: Array) -> Array:
        return end

    @property
    def rows(self) -> TerminalRows:
        """Solvers are given only the turning, which ends at rest."""
        return TerminalRows(is_stationary=True, pose_stages=1.0, matrix=None, level=math.inf, accuracy=3e-4)

    def rest_refusal_reason(self, position: Array) -> str:
        radial, _, cross_track = position
        return OFF_TRACK_REFUSAL if radial or cross_track else ""

    def closed_paths(self, states: Array, points: int) -> Array:
        return self.orbits.ellipses(states, points)

    def residual_speed(self, end: Array) -> float:
        return abs(float(self.orbits.secular_drift(end)))
