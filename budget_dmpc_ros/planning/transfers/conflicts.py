"""Decides which trajectories of a fleet must keep apart, finds where they do not, and writes the cuts to part them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.transfers.convex_limits import ConvexLimits
from budget_dmpc_ros.planning.transfers.drift_bound_cuts import DriftBoundCuts
from budget_dmpc_ros.planning.transfers.linear_programme import CutTerm, CuttingPlane, TransferLeg
from budget_dmpc_ros.planning.transfers.separating_planes import PlaneGaps, SweptBundles
from budget_dmpc_ros.planning.transfers.trajectories import AbortTrajectories, TrajectoryMaps, nominal_trajectory
from budget_dmpc_ros.planning.transfers.window import COARSE_BLOCKS, TransferWindow

Pair = tuple[int, int]
Bodies = list[list[SweptBundles]]  # by family of trajectories, and then by body: the legs, and the passive bodies

CLEARANCE_SLACK = 0.3  # the share of its clearance that a route may lack, so that the cuts converge
MIN_SLACK = 1e-3  # the share of a pair's limit that it may always lack
ENDPOINT_FLOOR = 0.9  # the share of a pair's limit that is wanted, even if its starts or goals have less

# The places of the families of trajectories. All but the first may be absent.
_NOMINAL = 0
_ABORTED = 1
_ADRIFT = 2
_NOMINAL_AT_ABORT_TIMES = 3


class PassiveBody(NamedTuple):
    """An obstacle that routes must avoid and cannot move: an object in free flight, or a convex part of a keep-out.

    Attributes:
        state: The position and velocity whose free flight it follows, (6,). It is zero for a keep-out.
        corners: Its vertices about that position, (M, 3).
        distances: How far each of the n vehicles must keep from it, m, (n,).
        is_large: Whether it is too large for a plan to swerve round.
    """

    state: Array
    corners: Array
    distances: Array
    is_large: bool = False


@dataclass(frozen=True, eq=False)
class TransferProblem:
    """The whole problem of a fleet's transfers: where each vehicle is to go, and every constraint on the way.

    Attributes:
        window: The samples in which the transfers are made.
        legs: The transfer of each of the n vehicles, called its leg.
        distances: What each pair of legs must keep, m, (n, n).
        passive_bodies: The obstacles.
        convex_limits: The box, corridors, speed limits and range.
        clearance: How much more than their distances all pairs keep if they can, m.
        free_flight_samples: For how long the distances must also hold after a loss of thrust, or 0.
        drift_bound_cuts: On a true orbit, keeps those free flights near the model's.
    """

    window: TransferWindow
    legs: Sequence[TransferLeg]
    distances: Array
    passive_bodies: Sequence[PassiveBody]
    convex_limits: ConvexLimits
    clearance: float
    free_flight_samples: float
    drift_bound_cuts: DriftBoundCuts | None = None

    @property
    def restricts_stops(self) -> bool:
        """Whether something other than a vehicle or an object limits where a plan may stop."""
        return self.convex_limits.has_any or any(body.is_large for body in self.passive_bodies)


class AbortCases(NamedTuple):
    """The failures that a search for orbit transfers also keeps free of collisions, beyond those that it must.

    Attributes:
        all_stop: Whether to keep apart the ellipses on which the vehicles would stop.
        one_adrift: Whether to keep a vehicle that has lost its thrust apart from the others, which fly on.
    """

    all_stop: bool
    one_adrift: bool


class PairConflict(NamedTuple):
    """A predicted collision in the search for orbit transfers: the intervals in which two bodies come too near.

    A *leg* is one vehicle's transfer. A *bundle* is all the places where a body may be in one interval of time.

    Attributes:
        pair: The number of a leg, and that of a later leg or of a passive body.
        families: The number of each one's family of trajectories.
        own: The family of the first.
        other: The family of the second.
        gaps: The bundles that are too near.
    """

    pair: Pair
    families: Pair
    own: TrajectoryMaps
    other: TrajectoryMaps
    gaps: PlaneGaps

    def select_bodies(self, bodies: Bodies) -> tuple[SweptBundles, SweptBundles]:
        """Return what the two sweep in those families, out of the `bodies` of any routes."""
        return bodies[self.families[0]][self.pair[0]], bodies[self.families[1]][self.pair[1]]


class ConflictDetector:
    """The collision checker of the orbit transfer search, which adds a linear constraint (a cut) for each conflict.

    Bodies are numbered with the vehicles' transfers (legs) first, and then the passive bodies.

    Attributes:
        problem: What is to be solved.
        boundaries: Those of the blocks of constant thrust.
        pairs: Each leg, with each later body.
        wanted_distances: What each of those pairs is to keep, clearance included, (legs, bodies).
        endpoint_bodies: The bodies of a fleet that stays on its starts' orbits, and of one that stays on its goals'.
    """

    def __init__(self, problem: TransferProblem, cases: AbortCases) -> None:
        window = problem.window
        legs = problem.legs
        self.problem = problem
        self.boundaries = window.block_boundaries(COARSE_BLOCKS, {window.samples, *(leg.samples for leg in legs)})
        self._starts = np.array([leg.start for leg in legs]) / window.units

        # In the common families, all vehicles do the same. In the mixed ones, one is adrift and the other is not.
        self._common_families = self._make_common_families(cases)
        self._mixed_families = self._make_mixed_families(cases)
        self._families = self._common_families + self._mixed_families
        self._separates_aborts = cases.all_stop or bool(problem.free_flight_samples)
        self._passive_bodies = [self._sweep_passive_bodies(family) for family in self._common_families]
        self._passive_bodies += [[] for _ in self._mixed_families]

        self._limits = np.hstack([problem.distances, *(body.distances[:, None] for body in problem.passive_bodies)])
        all_pairs = itertools.combinations(range(self._limits.shape[1]), 2)
        self.pairs = [pair for pair in all_pairs if pair[0] < len(legs)]
        self.wanted_distances = self._limits + problem.clearance

        every_sample = np.ones((window.samples + 1, 1))
        self.endpoint_bodies = [
            self.bodies([every_sample * leg.start / window.units for leg in legs]),
            self.bodies([every_sample * leg.goal / window.units for leg in legs]),
        ]
        self._relax_for_endpoints()

    def elements(self, burns: Sequence[Array]) -> list[Array]:
        """Return each leg's elements, (samples + 1, 6), under its `burns`."""
        window = self.problem.window
        return [window.elements(start, leg_burns) for start, leg_burns in zip(self._starts, burns, strict=True)]

    def bodies(self, elements: Sequence[Array]) -> Bodies:
        """Return what every body sweeps in every family of trajectories, if the legs have those `elements`."""
        bodies = []
        for family, passive_bodies in zip(self._families, self._passive_bodies, strict=True):
            legs = [SweptBundles(family.points(leg_elements)) for leg_elements in elements]
            bodies.append(legs + passive_bodies)
        return bodies

    def accepted_distance(self, pair: Pair) -> float:
        """Return the distance below which a pair is in conflict, which is a little less than it is asked to keep."""
        wanted = self.wanted_distances[pair]
        limit = self._limits[pair]
        return float(wanted - max(CLEARANCE_SLACK * (wanted - limit), MIN_SLACK * limit))

    def conflicts(self, bodies: Bodies) -> Iterator[PairConflict]:
        """Yield a conflict for each pair, and each pair of families, that has less than its accepted distance."""
        for pair in self.pairs:
            distance = self.accepted_distance(pair)
            for families in self._families_to_compare(pair):
                own = bodies[families[0]][pair[0]]
                other = bodies[families[1]][pair[1]]
                rows = own.rows_near(other, distance)
                if not len(rows):
                    continue
                gaps = own.plane_gaps(other, rows)
                is_too_near = gaps.best < distance
                if is_too_near.any():
                    own_family = self._families[families[0]]
                    other_family = self._families[families[1]]
                    yield PairConflict(pair, families, own_family, other_family, gaps.select(is_too_near))

    def limit_cuts(self, bodies: Bodies, elements: Sequence[Array]) -> list[CuttingPlane]:
        """Return the cuts for the convex limits that the routes break."""
        common_bodies = bodies[: len(self._common_families)]
        return self.problem.convex_limits.cuts(self._common_families, common_bodies, elements)

    def collision_cuts(
        self, conflict: PairConflict, bodies: Bodies, rows: Indices, normals: Array
    ) -> Iterator[CuttingPlane]:
        """Yield a cut at each end of the bundles in `rows`, on the two members that are nearest along its normal."""
        families = (conflict.own, conflict.other)
        sides = list(zip(conflict.pair, conflict.select_bodies(bodies), families, (1, -1), strict=True))
        for (row, normal), end in itertools.product(zip(rows, normals, strict=True), range(2)):
            terms = []
            lower_bound = self.wanted_distances[conflict.pair]
            for number, body, family, sign in sides:
                heights = body.points[row, end] @ (sign * normal)
                member = int(np.argmin(heights))
                if self.is_leg(number):
                    slopes = sign * normal @ family.maps[row, end, member]
                    terms.append(CutTerm(number, family.samples[row, end, member], slopes))
                else:
                    lower_bound -= heights[member]
            yield CuttingPlane(tuple(terms), lower_bound)

    def is_leg(self, body: int) -> bool:
        """Return whether the body of that number is a leg, and not a passive body."""
        return body < len(self._starts)

    def _make_common_families(self, cases: AbortCases) -> list[TrajectoryMaps]:
        """Return the nominal trajectory, and the aborted ones if anything restricts those."""
        problem = self.problem
        window = problem.window
        free_flight_samples = problem.free_flight_samples
        duration = max(free_flight_samples, window.orbits.samples_per_orbit)

        families = [nominal_trajectory(window, duration)]
        if cases.all_stop or problem.restricts_stops:
            families.append(AbortTrajectories(window, self.boundaries, duration).stopped(free_flight_samples))
        elif free_flight_samples:
            families.append(AbortTrajectories(window, self.boundaries, free_flight_samples).free_flight())
        return families

    def _make_mixed_families(self, cases: AbortCases) -> list[TrajectoryMaps]:
        """Return the free flights and the nominal trajectory at the same times, if those are to be compared."""
        problem = self.problem
        if not (problem.free_flight_samples and cases.one_adrift and len(problem.legs) > 1):
            return []
        aborts = AbortTrajectories(problem.window, self.boundaries, problem.free_flight_samples)
        return [aborts.free_flight(), aborts.nominal()]

    def _sweep_passive_bodies(self, family: TrajectoryMaps) -> list[SweptBundles]:
        """Return what each passive body sweeps at the times of a family's bundles."""
        swept = []
        for body in self.problem.passive_bodies:
            centres = self.problem.window.orbits.transition(family.times)[..., :3, :] @ body.state
            swept.append(SweptBundles(centres[:, :, None] + body.corners))
        return swept

    def _families_to_compare(self, pair: Pair) -> list[Pair]:
        """Return each pair of families in which two bodies must keep apart."""
        other = pair[1]
        are_both_legs = self.is_leg(other)
        is_large = not are_both_legs and self.problem.passive_bodies[other - len(self._starts)].is_large

        families = [(_NOMINAL, _NOMINAL)]
        if self._separates_aborts or is_large:
            families.append((_ABORTED, _ABORTED))
        if are_both_legs and self._mixed_families:
            families += [(_ADRIFT, _NOMINAL_AT_ABORT_TIMES), (_NOMINAL_AT_ABORT_TIMES, _ADRIFT)]
        return families

    def _relax_for_endpoints(self) -> None:
        """Ask no more clearance of a pair than it has at its starts and its goals, which no burn can change."""
        window = self.problem.window
        family = len(self._common_families) - 1
        branch_samples = self._families[family].branch_samples
        at_start = branch_samples == 0 if family == _ABORTED else branch_samples < window.orbits.samples_per_orbit / 8
        at_goal = branch_samples == window.samples

        for bodies, is_fixed in zip(self.endpoint_bodies, (at_start, at_goal), strict=True):
            for pair in self.pairs:
                own = bodies[family][pair[0]]
                other = bodies[family][pair[1]]
                rows = own.rows_near(other, self.wanted_distances[pair] + self.problem.clearance)
                rows = rows[is_fixed[rows]]
                if len(rows):
                    limit = self._limits[pair]
                    gap = max(float(own.plane_gaps(other, rows).best.min()), ENDPOINT_FLOOR * limit)
                    self.wanted_distances[pair] = min(self.wanted_distances[pair], gap, (gap + limit) / 2)
