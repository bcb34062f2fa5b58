"""Which futures of a fleet must keep apart, where they do not, and the cuts that would part them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.transfers.convex_limits import ConvexLimits
from budget_dmpc_ros.planning.transfers.drift_bound_cuts import DriftBoundCuts
from budget_dmpc_ros.planning.transfers.linear_programme import CutTerm, CuttingPlane, TransferLeg
from budget_dmpc_ros.planning.transfers.separating_planes import SLACK, PlaneGaps, SweptBundles
from budget_dmpc_ros.planning.transfers.trajectories import AbortTrajectories, TrajectoryMaps, path
from budget_dmpc_ros.planning.transfers.window import COARSE, TransferWindow

Bodies = list[list[SweptBundles]]  # by view, then the legs and the things


class PassiveBody(NamedTuple):
    """What no route moves: `corners` about the free flight of a `state`, and how far each leg keeps from them.

    No plan can swerve round one that is `large`.
    """

    state: Array
    corners: Array
    distances: Array
    large: bool = False


@dataclass(frozen=True, eq=False)
class TransferProblem:
    """The `legs` keep `distances`, (n, n), from each other, and if they can that much `room` more.

    So do their free flights, for `adrift` samples. On a true orbit, `straying` keeps those near the model's.
    """

    window: TransferWindow
    legs: Sequence[TransferLeg]
    distances: Array
    things: Sequence[PassiveBody]
    confines: ConvexLimits
    room: float
    adrift: float
    straying: DriftBoundCuts | None = None

    @property
    def hemmed(self) -> bool:
        """Whether something other than a vehicle or an object limits where a plan may stop."""
        return self.confines.bind or any(thing.large for thing in self.things)


class PairConflict(NamedTuple):
    """A `pair` of a leg and another, or a thing, is too near in those `views`: its `own` futures and the `other`'s."""

    pair: tuple[int, int]
    views: tuple[int, int]
    own: TrajectoryMaps
    other: TrajectoryMaps
    gaps: PlaneGaps

    def among(self, bodies: Bodies) -> tuple[SweptBundles, SweptBundles]:
        """Its two."""
        return bodies[self.views[0]][self.pair[0]], bodies[self.views[1]][self.pair[1]]


class ConflictDetector:
    """With `stopping`, the ellipses on which vehicles would stop are kept apart too.

    With `going_on`, one that is adrift is also clear of those that fly on as if nothing had happened. Each pair has the
    distance that is `wanted` of it. The `ends` are the bodies of a fleet at its starts, and at its goals.
    """

    def __init__(self, task: TransferProblem, stopping: bool, going_on: bool) -> None:
        self.task, window, legs = task, task.window, task.legs
        self.nodes = nodes = window.nodes(*COARSE, {window.samples, *(leg.samples for leg in legs)})
        self._views = [path(window, longest := max(task.adrift, window.orbits.samples_per_orbit))]
        self._stopping = stopping or bool(task.adrift)
        if stopping or task.hemmed:
            self._views.append(AbortTrajectories(window, nodes, longest).stopping(task.adrift))
        elif task.adrift:
            self._views.append(AbortTrajectories(window, nodes, task.adrift).adrift())
        self._meetings = [(view, view) for view in range(len(self._views))]
        if task.adrift and going_on and len(legs) > 1:
            fallbacks = AbortTrajectories(window, nodes, task.adrift)
            self._views += [fallbacks.adrift(), fallbacks.routed()]
        self._starts = np.array([leg.start for leg in legs]) / window.units
        self._things = [[self._placed(view, thing) for thing in task.things] for view in self._views[:2]] + [[], []]
        self._limits = np.hstack([task.distances, *(thing.distances[:, None] for thing in task.things)])
        self.pairs = list(
            itertools.takewhile(lambda p: p[0] < len(legs), itertools.combinations(range(self._limits.shape[1]), 2))
        )
        self.wanted = self._limits + task.room
        still = np.ones((window.samples + 1, 1))
        self.ends = [self.bodies([still * leg[end] / window.units for leg in legs]) for end in range(2)]
        self._allow_for_the_ends()

    def _placed(self, view: TrajectoryMaps, thing: PassiveBody) -> SweptBundles:
        centres = self.task.window.orbits.transition(view.times)[..., :3, :] @ thing.state
        return SweptBundles(centres[:, :, None] + thing.corners)

    def _allow_for_the_ends(self) -> None:
        """No more room is asked of a pair than it has at its starts and its goals."""
        number, window = len(self._meetings) - 1, self.task.window
        since = self._views[number].since
        early = since == 0 if number else since < window.orbits.samples_per_orbit / 8
        for bodies, pinned in zip(self.ends, (early, since == window.samples), strict=True):
            for pair in self.pairs:
                own, other, limit = bodies[number][pair[0]], bodies[number][pair[1]], self._limits[pair]
                rows = own.near(other, self.wanted[pair] + self.task.room)
                if len(rows := rows[pinned[rows]]):
                    least = max(float(own.gaps(other, rows).best.min()), 0.9 * limit)
                    self.wanted[pair] = min(self.wanted[pair], least, (least + limit) / 2)

    def elements(self, burns: Sequence[Array]) -> list[Array]:
        """Of each leg."""
        return [self.task.window.elements(start, own) for start, own in zip(self._starts, burns, strict=True)]

    def bodies(self, elements: Sequence[Array]) -> Bodies:
        """Of legs with those `elements`."""
        views = zip(self._views, self._things, strict=False)
        return [[SweptBundles(view.points(own)) for own in elements] + things for view, things in views]

    def least(self, pair: tuple[int, int]) -> float:
        """What it must have: all but a little of what is wanted."""
        wanted, limit = self.wanted[pair], self._limits[pair]
        return float(wanted - max(SLACK * (wanted - limit), 1e-3 * limit))

    def conflicts(self, bodies: Bodies) -> Iterator[PairConflict]:
        """Wherever a pair has less."""
        for pair in self.pairs:
            least, crossed = self.least(pair), pair[1] < len(self._starts)
            large = not crossed and self.task.things[pair[1] - len(self._starts)].large
            for views in self._meetings[: 2 if self._stopping or large else 1] + (
                [(2, 3), (3, 2)] if crossed and len(self._views) > 2 else []
            ):
                own, other = bodies[views[0]][pair[0]], bodies[views[1]][pair[1]]
                if len(rows := own.near(other, least)):
                    gaps = own.gaps(other, rows)
                    if (short := gaps.best < least).any():
                        yield PairConflict(pair, views, self._views[views[0]], self._views[views[1]], gaps.where(short))

    def confined(self, bodies: Bodies, elements: Sequence[Array]) -> list[CuttingPlane]:
        """The cuts of the task's confines."""
        count = len(self._meetings)
        return self.task.confines.cuts(self._views[:count], bodies[:count], elements)

    def cuts(self, conflict: PairConflict, bodies: Bodies, rows: Indices, normals: Array) -> Iterator[CuttingPlane]:
        """At each end of the chords of those `rows`, on the two members that are nearest along the normal."""
        sides = list(zip(conflict.pair, conflict.among(bodies), (conflict.own, conflict.other), (1, -1), strict=True))
        for (row, normal), end in itertools.product(zip(rows, normals, strict=True), range(2)):
            terms, least = [], self.wanted[conflict.pair]
            for number, body, view, sign in sides:
                member = int(np.argmin(heights := body.points[row, end] @ (sign * normal)))
                if number < len(self._starts):
                    slopes = sign * normal @ view.maps[row, end, member]
                    terms.append(CutTerm(number, view.samples[row, end, member], slopes))
                else:
                    least -= heights[member]
            yield CuttingPlane(tuple(terms), least)
