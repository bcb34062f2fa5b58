"""Keeps a plan clear of obstacles that will not give way: objects, and the vehicles of agents that are written off.

Each obstacle has a radius, which the certificate enforces. Guidance keeps a clearance beyond that. Half-spaces stop
the plan from entering the clearance, and a plan that is well inside it already is pulled aside.
"""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Point, dot, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows, TrustRegion, avoidance_rows, concatenate_rows
from budget_dmpc_ros.planning.evasion.manoeuvres import sidestep_time
from budget_dmpc_ros.planning.proposers.context import GuidanceContext, GuidanceTarget
from budget_dmpc_ros.planning.proposers.passing import TIE_BREAKER, Sphere

MOVING_CLEARANCE = 0.3  # separations that are kept from a moving obstacle, beyond the clearance of one at rest
DODGE_THRESHOLD = 0.5  # share of the clearance that is left when a dodge begins
DODGE_GAIN = 3.0  # times the shortfall by which the plan is then pulled aside
MAX_DODGE = 4.0  # step lengths by which it is pulled aside at most
STATIONARY_TRAVEL = 0.02  # separations that an obstacle at rest may move within the forecast
HEAD_ON_MISS = 0.02  # separations; a closest approach within this is head-on
MIN_SQUARED_MISS = 1e-12  # m²; a smaller miss has no direction
MAX_MISS_COSINE = 0.5  # a head-on miss shows the way out only if its cosine to the relative motion is below this
SPHERES_PER_PATH = 6  # spheres that stand for the path of an obstacle
MAX_FORECAST_STAGES = 200


class ObstacleForecast(NamedTuple):
    """The predicted paths of the T obstacles that an agent must avoid, over K samples.

    Attributes:
        names: Their names in the scenario.
        paths: Their positions, (T, K + 1, 3).
        radii: The distance that each straight segment of the agent's path must keep from each, (T, K).
    """

    names: list[str]
    paths: Array
    radii: Array


def forecast_stages(context: GuidanceContext) -> int:
    """Return K, the samples that a forecast covers: a plan, and then enough to step aside from where it ends."""
    seconds = 2 * sidestep_time(context.coupling.separation.distance, context.thrust)
    return min(context.horizon + math.ceil(seconds / context.sample_time), MAX_FORECAST_STAGES)


class ObstacleAvoidance:
    """The obstacle avoidance of one agent in one sample, which moves the MPC's reference so as to pass the obstacles.

    Guidance makes one in each sample. It chooses a *clearance* for each obstacle: a distance to keep beyond the
    required one.

    Args:
        context: The agent's constants.
        obstacles: Their forecast.
        goal: The position of the agent's goal, (3,).
        preferred_clearance: The largest clearance from an obstacle at rest, in metres.
        en_route_clearance: Extra clearance that is allowed on the way to the goal, in metres. Without it, the clearance
            from an obstacle at rest is at most half of its gap to the goal, so that the goal can be reached.

    Attributes:
        blocker: The index of an obstacle that covers the goal throughout the forecast, or None.
    """

    def __init__(
        self,
        context: GuidanceContext,
        obstacles: ObstacleForecast,
        goal: Array,
        *,
        preferred_clearance: float,
        en_route_clearance: float,
    ) -> None:
        self._context = context
        self.obstacles = obstacles
        separation = context.coupling.separation.distance
        goal_gaps = norm(obstacles.paths[:, 1:] - goal) - obstacles.radii
        self._travel = norm(obstacles.paths[:, -1] - obstacles.paths[:, 0]) / separation

        # With more than half of what the goal leaves, the agent could never reach a goal near an obstacle.
        affordable = 0.5 * np.maximum(goal_gaps[:, -1], 0.0) + en_route_clearance
        at_rest = np.minimum(affordable, preferred_clearance)
        self._clearances = at_rest + MOVING_CLEARANCE * separation * np.minimum(self._travel, 1.0)

        blockers = (goal_gaps.max(axis=1) < 0).nonzero()[0].tolist()
        self.blocker: int | None = blockers[0] if blockers else None

    @property
    def stationary_blocker_name(self) -> str:
        """The name of the obstacle that covers the goal, if that is at rest; otherwise an empty string."""
        if self.blocker is None or self._travel[self.blocker] > STATIONARY_TRAVEL:
            return ""
        return self.obstacles.names[self.blocker]

    def stationary_spheres(self) -> Array:
        """Return a row of x y z radius for each obstacle that is at rest."""
        is_stationary = self._travel <= STATIONARY_TRAVEL
        return np.column_stack([self.obstacles.paths[is_stationary, -1], self.obstacles.radii[is_stationary, -1]])

    def gaps(self, end: Array | Point) -> Array:
        """Return how far the `end` of a plan is outside the clearance of each obstacle, (T,), in metres."""
        stage = self._context.horizon
        return norm(self.obstacles.paths[:, stage] - end) - self.obstacles.radii[:, stage - 1] - self._clearances

    def swept_spheres(self, end: Point) -> list[Sphere]:
        """Return fixed spheres along each obstacle's path after the plan has ended, relative to the plan's `end`.

        An agent that steers round all of that path passes behind the obstacle.
        """
        paths = self.obstacles.paths
        stages = np.linspace(self._context.horizon, paths.shape[1] - 1, SPHERES_PER_PATH).astype(int)
        offsets = (paths[:, stages] - end).reshape(-1, 3)
        radii = self.obstacles.radii[:, stages - 1] + self._clearances[:, None]
        return np.column_stack([offsets, radii.ravel(), np.zeros(offsets.shape)]).tolist()

    def dodge(self, shift: Array, chosen: GuidanceTarget) -> GuidanceTarget:
        """Return the `chosen` target with half-spaces that keep the plan away, and pulled aside if it is too near."""
        context = self._context
        paths = self.obstacles.paths
        own_stages = np.minimum(np.arange(paths.shape[1]), context.horizon)  # the shift stays where it ends
        own_path = shift[own_stages, POSITION]
        misses = nearest_on_chords(own_path - paths)
        distances = norm(misses)
        gaps = distances - self.obstacles.radii - self._clearances[:, None]
        is_near = gaps < context.step_length
        if not is_near.any():
            return chosen

        during_plan = self._half_spaces_during_plan(shift, distances, gaps, is_near)
        after_plan = self._half_spaces_after_plan(own_path[-1], misses, gaps, is_near)
        chosen = chosen._replace(avoid=concatenate_rows([during_plan, after_plan]))

        push = self._sideways_push(own_path, misses, gaps)
        if not push.any():
            return chosen
        push_share = min(MAX_DODGE * context.step_length / float(norm(push)), 1.0)
        target = np.broadcast_to(chosen.target, shift.shape).copy()
        target[:, POSITION] = shift[:, POSITION] + push * push_share
        _, turns = chosen.moving
        return chosen._replace(target=target, remaining=math.inf, clearance=None, moving=(True, turns))

    def half_spaces(self, shift: Array, max_clearances: Array) -> HalfSpaceRows | None:
        """Return half-spaces for a plan that will not stay where it ends, or None if no obstacle is near it.

        Args:
            shift: Its states, (H + 1, 13).
            max_clearances: The most that is to be kept from each obstacle, (T,), in metres.
        """
        horizon = self._context.horizon
        distances = norm(nearest_on_chords(shift[:, POSITION] - self.obstacles.paths[:, : horizon + 1]))
        gaps = distances - self.obstacles.radii[:, :horizon] - np.minimum(self._clearances, max_clearances)[:, None]
        is_near = gaps < self._context.step_length
        return self._half_spaces_during_plan(shift, distances, gaps, is_near) if is_near.any() else None

    def _half_spaces_during_plan(
        self, shift: Array, distances: Array, gaps: Array, is_near: np.ndarray
    ) -> HalfSpaceRows:
        """Return half-spaces that let each near chord approach an obstacle only as far as its clearance."""
        horizon = self._context.horizon
        near_chords = is_near[:, :horizon].nonzero()
        kept_distances = (distances - np.maximum(gaps, 0.0))[near_chords]
        paths = self.obstacles.paths[:, : horizon + 1]
        trust = TrustRegion(shift, 0.0, 0.0, False)
        rows = avoidance_rows(trust, paths, near_chords, kept_distances, between_samples=True)
        assert isinstance(rows, HalfSpaceRows)
        return rows

    def _half_spaces_after_plan(self, end: Array, misses: Array, gaps: Array, is_near: np.ndarray) -> HalfSpaceRows:
        """Return a half-space on the plan's end for each obstacle that later comes near it, at its closest approach."""
        horizon = self._context.horizon
        rows = np.flatnonzero(is_near[:, horizon:].any(axis=1))
        stages = horizon + gaps[rows, horizon:].argmin(axis=1)
        normals = unit(misses[rows, stages])
        bounds = normals @ end - np.maximum(gaps[rows, stages], 0.0)
        return HalfSpaceRows(np.full(len(rows), horizon - 1), normals, bounds)

    def _sideways_push(self, own_path: Array, misses: Array, gaps: Array) -> Array:
        """Return the displacement, (3,), that leads away from the obstacles whose clearance is badly broken."""
        thresholds = (DODGE_THRESHOLD - 1) * self._clearances - self._context.coupling.tolerance
        push = np.zeros(3)
        for row in (gaps.min(axis=1) < thresholds).nonzero()[0]:
            stage = int(gaps[row].argmin())
            relative_path = own_path - self.obstacles.paths[row]
            relative_motion = relative_path[stage + 1] - relative_path[stage]
            push -= DODGE_GAIN * gaps[row, stage] * self._dodge_direction(misses[row, stage], relative_motion)
        return push

    def _dodge_direction(self, miss: Array, relative_motion: Array) -> Array:
        """Return the unit direction out of a closest approach: along the miss, or across the motion if head-on."""
        squared_miss = dot(miss, miss)
        if squared_miss > (HEAD_ON_MISS * self._context.coupling.separation.distance) ** 2:
            return unit(miss)
        if squared_miss > MIN_SQUARED_MISS and abs(unit(miss) @ unit(relative_motion)) < MAX_MISS_COSINE:
            return unit(miss)

        up = [0.0, 0.0, 1.0] if self._context.planar else TIE_BREAKER
        across = np.cross(relative_motion, up)
        return unit(across) if across.any() else np.array([1.0, 0.0, 0.0])
