"""The terminal set of `terminal: coast`: plans end on a relative orbit that does not drift."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import ACCELERATION, INPUT_SIZE, RATE, ROTATION, TORQUE, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.terminals.base import Terminal, TerminalRows
from budget_dmpc_ros.model.terminals.rest import (
    MAX_CORRECTED_SPEED,
    MIN_CORRECTED_SPEED,
    REST_TOLERANCE,
    SOLVER_ACCURACY,
)

DRIFT_TOLERANCE = 1e-12  # m/s; a shift drops this much secular drift, which in a day is a quarter of a micrometre
MAX_CORRECTED_DRIFT = 1e-6  # m/s; a plan that ends with more is not put right by its last input
MIN_ENDING_SAMPLES = 4  # that a plan gives to stopping its drift
SWERVE_SIZES = (2.0, 5.0, 12.0)  # multiples of the separation by which an ending may widen its ellipse
OFF_TRACK_REFUSAL = "holding it takes fuel for ever; give an `orbit`, or a position on the track, with x and z 0"

_ALONG_TRACK = 1
_RADIAL_AND_CROSS_TRACK = slice(0, 3, 2)
_SWERVE_DIRECTIONS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]  # along those two axes


@dataclass(frozen=True, eq=False)
class CoastTerminal(Terminal):
    """The terminal set of closed relative orbits, on which a vehicle coasts for ever without any input.

    A plan ends with no secular drift, ẏ = -2nx, and with no angular rate.
    """

    # To stop would leave the free flight that the others keep clear of, and to stay there would take fuel for ever.
    brakes_to_safety = False

    @functools.cached_property
    def orbits(self) -> HcwSolution:
        """The closed form of the vehicle's translation."""
        return HcwSolution(self.dynamics.mean_motion, self.dynamics.sample_time)

    def law(self, state: Array) -> Array:
        command = np.concatenate([np.zeros(3), self.dynamics.stopping_torque(state[ROTATION])])
        return np.clip(command, -self.input_limits, self.input_limits)

    def excess(self, state: Array) -> Array:
        drift_excess = np.abs(self.orbits.secular_drift(state)) - DRIFT_TOLERANCE
        rate_excess = np.abs(state[..., RATE]).max(axis=-1) - REST_TOLERANCE
        return np.maximum(drift_excess, rate_excess)

    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        return {"terminal": self.excess(states[..., -1, :])}

    def preserves_edge(self, edge: Edge, other: "CoastTerminal", agent: int, neighbour: int) -> bool:
        """The appended stage is a piece of the ellipse, all of which has been checked."""
        return True

    def extend(self, state: Array) -> tuple[Array, Array]:
        return self.successors(state, [self]), np.zeros(INPUT_SIZE)

    def successors(self, ends: Array, owners: Sequence["CoastTerminal"]) -> Array:
        """What is left of the secular drift and of the rate is dropped, so that neither can accumulate."""
        transition, _ = self.dynamics.matrices
        following = ends.copy()
        following[..., TRANSLATION] = ends[..., TRANSLATION] @ transition.T
        following[..., 4] = -2 * self.dynamics.mean_motion * following[..., 0]  # ẏ = -2nx
        following[..., RATE] = 0.0
        return following

    def propagate(self, states: Array, samples: int) -> Array:
        return self.orbits.propagate(states, samples)

    @property
    def extension_error(self) -> float:
        """The last rate, up to `REST_TOLERANCE` on each axis, and what it would have turned."""
        return 2 * REST_TOLERANCE * (1 + self.dynamics.sample_time)

    def correct_last_input(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        drift = float(self.orbits.secular_drift(states[-1]))
        rate = float(np.abs(states[-1, RATE]).max())
        corrects_drift = DRIFT_TOLERANCE / 4 < abs(drift) < MAX_CORRECTED_DRIFT
        corrects_rate = MIN_CORRECTED_SPEED < rate < MAX_CORRECTED_SPEED
        if not (corrects_drift or corrects_rate):
            return states, inputs

        states = states.copy()
        inputs = inputs.copy()
        if corrects_drift:
            inputs[-1, _ALONG_TRACK] -= drift / self.dynamics.sample_time
        inputs[-1, TORQUE] = self.law(states[-2])[TORQUE]
        states[-1] = self.dynamics.step(states[-2], inputs[-1])
        return states, inputs

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """Stop turning at once, and stop the secular drift as late as possible, since a route may yet use it."""
        _, inputs = super().roll_out(state, horizon)
        inputs[:, ACCELERATION] = next(self.endings(state, inputs[:, ACCELERATION], 0.0))
        return self.correct_last_input(self.dynamics.roll_out(state, inputs), inputs)

    # These only shape what is proposed.

    def endings(self, state: Array, route: Array, separation: float) -> Iterator[Array]:
        """Yield accelerations, (H, 3), that follow a route for a while and then stop the secular drift.

        The first follows the route for as long as it can, and then only stops. The next ones swerve as they stop. Then
        the same follow again, but leave the route at once.

        Args:
            state: Where the plan begins.
            route: The accelerations that the route asks for, (H, 3).
            separation: The distance that agents keep, in metres, which sets the size of a swerve.
        """
        horizon = len(route)
        # The secular drift at each stage of the route, as the acceleration that would make it in one sample.
        initial_drift = self.orbits.secular_drift(state) / self.dynamics.sample_time
        drifts = initial_drift + np.append(0.0, route[:, _ALONG_TRACK].cumsum())

        samples_left = horizon - 1 - np.arange(horizon + 1)
        is_stoppable = np.abs(drifts) <= self.input_limits[_ALONG_TRACK] * samples_left
        last_allowed = max(horizon - MIN_ENDING_SAMPLES, 0)
        latest = int(np.flatnonzero(is_stoppable[: last_allowed + 1]).max(initial=0))

        first_stages = (latest, 0) if latest else (0,)
        for first in first_stages:
            stopping = self._stop_drift(route, first, drifts[first])
            yield stopping
            yield from self._swerves(stopping, first, separation)

    def _stop_drift(self, route: Array, first: int, drift: float) -> Array:
        """Return a `route` that from stage `first` on only cancels a `drift`, as in `endings`, at full thrust."""
        thrust = self.input_limits[_ALONG_TRACK]
        burns = np.clip(abs(drift) - thrust * np.arange(len(route) - first), 0.0, thrust)
        is_worthwhile = burns * self.dynamics.sample_time > DRIFT_TOLERANCE / 8

        stopping = route.copy()
        stopping[first:] = 0.0
        stopping[first:, _ALONG_TRACK] = -math.copysign(1.0, drift) * np.where(is_worthwhile, burns, 0.0)
        return stopping

    def _swerves(self, stopping: Array, first: int, separation: float) -> Iterator[Array]:
        """Yield copies of an ending with radial and cross-track burns from stage `first` on, the smallest first."""
        thrust = self.input_limits[_RADIAL_AND_CROSS_TRACK]
        stages = np.arange(len(stopping) - first)[:, None]
        for size in SWERVE_SIZES:
            wanted = size * separation * self.dynamics.mean_motion / self.dynamics.sample_time
            burns = np.clip(wanted - thrust * stages, 0.0, thrust)
            for direction in _SWERVE_DIRECTIONS:
                swerving = stopping.copy()
                swerving[first:, _RADIAL_AND_CROSS_TRACK] = burns * direction
                yield swerving
            if burns[-1].any():  # the vehicle can swerve no further
                break

    def cost(self, end: Array, pose_cost: Array) -> Array:
        return pose_cost

    def centre(self, end: Array) -> Array:
        return end

    @property
    def rows(self) -> TerminalRows:
        """Solvers are given only the rotation, which ends at rest."""
        return TerminalRows(is_stationary=True, pose_stages=1.0, matrix=None, level=math.inf, accuracy=SOLVER_ACCURACY)

    def rest_refusal_reason(self, position: Array) -> str:
        radial, _, cross_track = position
        return OFF_TRACK_REFUSAL if radial or cross_track else ""

    def closed_paths(self, states: Array, points: int) -> Array:
        return self.orbits.ellipses(states, points)

    def residual_speed(self, end: Array) -> float:
        return abs(float(self.orbits.secular_drift(end)))
