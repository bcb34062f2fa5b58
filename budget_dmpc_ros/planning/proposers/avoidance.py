"""Keeping clear of what will not give way: objects, and the vehicles of agents that are written off."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Point, dot, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows, TrustRegion, avoidance_rows, concatenate_rows
from budget_dmpc_ros.planning.evasion.manoeuvres import sidestep_time
from budget_dmpc_ros.planning.proposers.context import GuidanceContext, GuidanceTarget
from budget_dmpc_ros.planning.proposers.passing import TIE_BREAKER, Sphere

BERTH = 0.3  # separations that are kept free of a thing that moves, beyond the room for one at rest
ALARM = 0.5  # share of the berth that is left when a dodge begins
URGENCY = 3.0  # times the shortfall by which the plan is then pulled aside
MOST_PULL = 4.0  # budgets
STILL = 0.02  # separations that a thing at rest may move within the forecast
SWEPT = 6  # spheres that stand for the way of a thing
MAX_FORECAST_STAGES = 200


class ObstacleForecast(NamedTuple):
    """Things with those `names` will fly `paths`, (T, K + 1, 3). Each chord must keep its one of `radii`, (T, K)."""

    names: list[str]
    paths: Array
    radii: Array


def forecast_stages(briefing: GuidanceContext) -> int:
    """K: the stages of a plan, and then enough to step aside from where it ends."""
    sidestep = 2 * sidestep_time(briefing.coupling.separation.distance, briefing.thrust)
    return min(briefing.horizon + math.ceil(sidestep / briefing.sample_time), MAX_FORECAST_STAGES)


class ObstacleAvoidance:
    """The `threats` of one sample, as an agent that is bound for the position `goal` and likes that `room` sees them.

    It keeps no more than half of what the goal leaves, and so much more while it is `en_route`. The `blocker` is one
    that covers the goal throughout the forecast, or None.
    """

    def __init__(
        self, briefing: GuidanceContext, threats: ObstacleForecast, goal: Array, *, room: float, en_route: float
    ) -> None:
        self._briefing, self.threats, spacing = briefing, threats, briefing.coupling.separation.distance
        clearance = norm(threats.paths[:, 1:] - goal) - threats.radii
        self._travel = norm(threats.paths[:, -1] - threats.paths[:, 0]) / spacing
        resting = np.minimum(
            0.5 * np.maximum(clearance[:, -1], 0.0) + en_route, room
        )  # or it could never reach a goal nearby
        self._berths = resting + BERTH * spacing * np.minimum(self._travel, 1.0)
        self.blocker = next(iter((clearance.max(axis=1) < 0).nonzero()[0].tolist()), None)

    @property
    def lasting_block(self) -> str:
        """The name of the blocker, if it is at rest."""
        return "" if self.blocker is None or self._travel[self.blocker] > STILL else self.threats.names[self.blocker]

    def resting(self) -> Array:
        """x y z radius of those that stay where they are."""
        still = self._travel <= STILL
        return np.column_stack([self.threats.paths[still, -1], self.threats.radii[still, -1]])

    def gaps(self, end: Array | Point) -> Array:
        """How far the `end` of a plan is from the berth of each."""
        stage = self._briefing.horizon
        return norm(self.threats.paths[:, stage] - end) - self.threats.radii[:, stage - 1] - self._berths

    def spheres(self, end: Point) -> list[Sphere]:
        """The way that each has yet to go once the plan has ended. Steered round whole, it is passed behind."""
        paths, horizon = self.threats.paths, self._briefing.horizon
        stages = np.linspace(horizon, paths.shape[1] - 1, SWEPT).astype(int)
        offsets = (paths[:, stages] - end).reshape(-1, 3)
        radii = self.threats.radii[:, stages - 1] + self._berths[:, None]
        return np.column_stack([offsets, radii.ravel(), np.zeros(offsets.shape)]).tolist()

    def dodge(self, shift: Array, aim: GuidanceTarget) -> GuidanceTarget:
        """The `aim` with walls that bring the `shift` no nearer, and pulled aside if it is too near already."""
        briefing, (_, paths, radii), horizon = self._briefing, self.threats, self._briefing.horizon
        own = shift[np.minimum(np.arange(paths.shape[1]), horizon), POSITION]
        nearest = nearest_on_chords(own - paths)
        distances = norm(nearest)
        slack = distances - radii - self._berths[:, None]
        near = slack < briefing.step_length
        if not near.any():
            return aim
        within = near[:, :horizon].nonzero()
        kept = (distances - np.maximum(slack, 0.0))[within]
        walls = avoidance_rows(
            TrustRegion(shift, 0.0, 0.0, False), paths[:, : horizon + 1], within, kept, between_samples=True
        )
        assert isinstance(walls, HalfSpaceRows)
        resting = np.flatnonzero(near[:, horizon:].any(axis=1))
        later = resting, horizon + slack[resting, horizon:].argmin(axis=1)
        normals = unit(nearest[later])
        beyond = HalfSpaceRows(
            np.full(len(resting), horizon - 1), normals, normals @ own[-1] - np.maximum(slack[later], 0.0)
        )
        aim = aim._replace(avoid=concatenate_rows([walls, beyond]))
        push = np.zeros(3)
        for row in (slack.min(axis=1) < (ALARM - 1) * self._berths - briefing.coupling.tolerance).nonzero()[0]:
            stage = int(slack[row].argmin())
            motion = np.diff((own - paths[row])[stage : stage + 2], axis=0)[0]
            push -= URGENCY * slack[row, stage] * self._aside(nearest[row, stage], motion)
        if not push.any():
            return aim
        target = np.broadcast_to(aim.target, shift.shape).copy()
        target[:, POSITION] = shift[:, POSITION] + push * min(MOST_PULL * briefing.step_length / float(norm(push)), 1.0)
        return aim._replace(target=target, remaining=math.inf, clearance=None, moving=(True, aim.moving[1]))

    def _aside(self, nearest: Array, motion: Array) -> Array:
        """The way out at a closest approach. From dead ahead it is across the relative `motion`."""
        if dot(nearest, nearest) > (STILL * self._briefing.coupling.separation.distance) ** 2:
            return unit(nearest)
        across = np.cross(motion, [0.0, 0.0, 1.0] if self._briefing.planar else TIE_BREAKER)
        way = unit(across) if across.any() else np.array([1.0, 0.0, 0.0])
        return unit(nearest) if dot(nearest, nearest) > 1e-12 and abs(unit(nearest) @ unit(motion)) < 0.5 else way
