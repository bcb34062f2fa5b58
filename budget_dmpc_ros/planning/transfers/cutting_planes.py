"""The cutting-plane method that finds collision-free transfers for a whole fleet.

It begins with each vehicle's cheapest transfer. Each round finds where the routes conflict, adds linear cuts that
forbid that, and solves the least-fuel programme again, until nothing conflicts.

A collision cut chooses the side on which a pair passes, so the result is only a local optimum. The search therefore
makes a few attempts with other sides, and then polishes the best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.routes.sliced_search import Search
from budget_dmpc_ros.planning.transfers.conflicts import (
    AbortCases,
    Bodies,
    ConflictDetector,
    Pair,
    PairConflict,
    TransferProblem,
)
from budget_dmpc_ros.planning.transfers.lanes import LaneSelector
from budget_dmpc_ros.planning.transfers.linear_programme import CuttingPlane, solve_least_fuel, unobstructed_burns

MAX_ATTEMPTS = 3
MAX_POLISHES = 2
MAX_ROUNDS = 30  # of cuts in one attempt
GOOD_FUEL_RATIO = 1.15  # to the least Δv, within which no further attempt is made
POLISHED_FUEL_RATIO = 1 + (GOOD_FUEL_RATIO - 1) / 5  # within which routes are not polished
MAX_INACTIVE_ROUNDS = 3  # after which a cut that does not bind is dropped
MISS_TOLERANCE = 0.1  # the share of the clearance by which a cut may be missed, before it counts as infeasible
LANE_THRUST_SHARE = 0.3  # that is counted on for getting into lane
DRIFT_COST = 1.0  # of a leg's largest secular drift, as Δv. The aborts lie closer together where that drift is small
POLISH_DRIFT_COST = DRIFT_COST / 10
SOLVE_EFFORT = 0.02  # s that one linear programme is reckoned to take
CUT_EFFORT = 2e-4  # s more, for each cut and leg


class _PooledCut(NamedTuple):
    """A linear constraint (a cut) of the transfer search, with the pair of bodies that it separates, if any."""

    cut: CuttingPlane
    pair: Pair | None


class _CuttingPlaneAttempt:
    """One attempt at collision-free transfers, which solves a linear programme, adds constraints (cuts), and repeats.

    If a pair's cuts contradict each other, they are dropped, and that pair begins again with its sides of passing
    (lanes) chosen at random.

    Args:
        detector: Finds the conflicts.
        random: The source of all random choices.
        random_lanes: Whether even the first lanes are chosen at random.
        drift_cost: The cost of each leg's largest secular drift.
        guide: For a polish, the burns of routes that have no conflict. Each plane is then the one that those keep best.
    """

    def __init__(
        self,
        detector: ConflictDetector,
        random: np.random.Generator,
        *,
        random_lanes: bool,
        drift_cost: float,
        guide: Sequence[Array] = (),
    ) -> None:
        self._detector = detector
        self._problem = detector.problem
        self._random = random
        self._drift_cost = drift_cost
        self._guide_bodies = detector.bodies(detector.elements(guide)) if guide else None
        self._lanes = self._new_lanes(detector.pairs, random if random_lanes else None)
        self._pool: list[_PooledCut] = []
        self._inactive_rounds: Array = np.empty(0)  # for each cut in the pool
        self._last_normals: dict[tuple[Pair, Pair], Array] = {}  # of each bundle's last cut, by pair and families

    def run(self, cheapest: Sequence[Array]) -> Search[list[Array] | None]:
        """Return each leg's burns once nothing conflicts, or None. It starts from the `cheapest` burns."""
        burns = list(cheapest)
        released_legs = self._legs_to_solve_first(burns)  # that are to be solved again before any new cut is made
        for _ in range(MAX_ROUNDS):
            new_cuts = [] if released_legs else self._new_cuts(burns)
            if not (new_cuts or released_legs):
                return burns
            self._pool += new_cuts
            self._inactive_rounds = np.append(self._inactive_rounds, np.zeros(len(new_cuts)))

            changed_legs = released_legs.union(*(_legs_of(pooled.cut) for pooled in new_cuts))
            missed_pairs = yield from self._solve(changed_legs, burns)
            if missed_pairs is None:
                return None
            # Other lanes cannot help a polish, whose planes are fixed, nor a limit that belongs to no pair.
            if missed_pairs and (self._guide_bodies or missed_pairs == {None}):
                return None
            released_legs = self._drop_cuts({pair for pair in missed_pairs if pair})
        return None

    def _legs_to_solve_first(self, burns: Sequence[Array]) -> set[int]:
        """Return the legs to solve with the drift cost before any cut: under passive safety, all in conflict."""
        legs: set[int] = set()
        if self._problem.free_flight_samples and self._drift_cost >= DRIFT_COST:
            detector = self._detector
            for conflict in detector.conflicts(detector.bodies(detector.elements(burns))):
                legs.update(filter(detector.is_leg, conflict.pair))
        return legs

    def _solve(self, changed_legs: set[int], burns: list[Array]) -> Search[set[Pair | None] | None]:
        """Solve for those legs and all that cuts tie to them, and update their `burns` in place.

        Returns:
            The pairs whose cuts were missed, or None if some goal is out of reach.
        """
        problem = self._problem
        cuts = [pooled.cut for pooled in self._pool]
        members, cut_numbers = _connected_legs(cuts, changed_legs)
        member_cuts = [_renumbered(cuts[number], members) for number in cut_numbers]
        legs = [problem.legs[leg] for leg in members]
        solution = solve_least_fuel(problem.window, self._detector.boundaries, legs, member_cuts, self._drift_cost)
        yield SOLVE_EFFORT + CUT_EFFORT * len(member_cuts) * len(members)
        if not solution:
            return None

        for leg, leg_burns in zip(members, solution.burns, strict=True):
            burns[leg] = leg_burns
        is_inactive = solution.surpluses > problem.clearance
        self._inactive_rounds[cut_numbers] = np.where(is_inactive, self._inactive_rounds[cut_numbers] + 1, 0)
        is_missed = solution.surpluses < -MISS_TOLERANCE * problem.clearance
        return {self._pool[number].pair for number in cut_numbers[is_missed]}

    def _new_lanes(self, pairs: Sequence[Pair], random: np.random.Generator | None) -> dict[Pair, LaneSelector]:
        distances = self._detector.wanted_distances
        return {pair: LaneSelector(self._problem.window, distances[pair], random) for pair in pairs}

    def _drop_cuts(self, pairs: set[Pair]) -> set[int]:
        """Drop the cuts that have long been inactive, and all cuts and lanes of `pairs`. Return those pairs' legs."""
        is_of_other_pair = np.array([pooled.pair not in pairs for pooled in self._pool], bool)
        is_kept = (self._inactive_rounds < MAX_INACTIVE_ROUNDS) & is_of_other_pair
        self._pool = [self._pool[number] for number in np.flatnonzero(is_kept)]
        self._inactive_rounds = self._inactive_rounds[is_kept]
        self._lanes |= self._new_lanes(sorted(pairs), self._random)

        legs: set[int] = set()
        for pair in pairs:
            legs.update(filter(self._detector.is_leg, pair))
        return legs

    def _new_cuts(self, burns: Sequence[Array]) -> list[_PooledCut]:
        """Return cuts for all that routes with these burns break."""
        detector = self._detector
        elements = detector.elements(burns)
        bodies = detector.bodies(elements)

        cuts = [_PooledCut(cut, None) for cut in detector.limit_cuts(bodies, elements)]
        for conflict in detector.conflicts(bodies):
            cuts += [_PooledCut(cut, conflict.pair) for cut in self._collision_cuts(conflict, bodies)]

        if drift_bound_cuts := self._problem.drift_bound_cuts:
            cuts += [_PooledCut(cut, None) for cut in drift_bound_cuts.broken_cuts(elements)]
            if not cuts:  # the test on the true orbit is costly, so it comes last
                cuts = [_PooledCut(cut, None) for cut in drift_bound_cuts.new_cuts(elements)]
        return cuts

    def _collision_cuts(self, conflict: PairConflict, bodies: Bodies) -> list[CuttingPlane]:
        """Return the cuts for a conflict. A bundle needs none if the plane of its last cut, or its guide's, is kept."""
        all_rows = conflict.gaps.rows
        no_normals = np.zeros((len(conflict.own.branch_samples), 3))
        last_normals = self._last_normals.setdefault((conflict.pair, conflict.families), no_normals)
        if self._guide_bodies:
            last_normals[all_rows] = _best_normals(conflict, self._guide_bodies, all_rows)

        own, other = conflict.select_bodies(bodies)
        widths = own.widths_along(other, all_rows, last_normals[all_rows])
        is_too_near = widths < self._detector.accepted_distance(conflict.pair)
        if not is_too_near.any():
            return []

        conflict = conflict._replace(gaps=conflict.gaps.select(is_too_near))
        rows, normals = self._choose_planes(conflict, bodies)
        last_normals[rows] = normals
        return list(self._detector.collision_cuts(conflict, bodies, rows, normals))

    def _choose_planes(self, conflict: PairConflict, bodies: Bodies) -> tuple[Indices, Array]:
        """Return the narrowest bundles of a conflict, and the normal along which each is to be cut."""
        gaps = conflict.gaps.narrowest()
        if self._guide_bodies:
            return gaps.rows, _best_normals(conflict, self._guide_bodies, gaps.rows)

        lanes = self._lanes[conflict.pair]
        is_shallow = gaps.best > lanes.shallow_share * self._detector.wanted_distances[conflict.pair]
        normals = np.where(is_shallow[:, None], gaps.normals, lanes.normals(conflict, bodies, gaps.rows))
        self._keep_endpoint_planes(conflict, gaps.rows, normals)
        return gaps.rows, normals

    def _keep_endpoint_planes(self, conflict: PairConflict, rows: Indices, normals: Array) -> None:
        """Change `normals` in place for the bundles that cannot get into lane from the start, or from lane to the goal.

        Each of those takes the plane that is best at that endpoint.
        """
        detector = self._detector
        legs = [self._problem.legs[body] for body in conflict.pair if detector.is_leg(body)]
        metres_per_sample = LANE_THRUST_SHARE * sum(leg.thrust for leg in legs) / self._problem.window.unit_acceleration

        own_samples = conflict.own.samples[rows]
        other_samples = conflict.other.samples[rows]
        since_start = np.maximum(own_samples.min(axis=(1, 2)), other_samples.min(axis=(1, 2)))
        latest = np.minimum(own_samples.max(axis=(1, 2)), other_samples.max(axis=(1, 2)))
        until_goal = np.maximum(max(leg.samples for leg in legs) - latest, 0)

        settling_samples = self._lanes[conflict.pair].settling_samples
        endpoints = zip(detector.endpoint_bodies, (since_start, until_goal), settling_samples, strict=True)
        for bodies, samples, settling in endpoints:
            own, other = conflict.select_bodies(bodies)
            shortfalls = detector.wanted_distances[conflict.pair] - own.widths_along(other, rows, normals)
            reach = np.where(samples > settling, metres_per_sample * samples, 0.0)
            is_out_of_reach = shortfalls > reach
            if is_out_of_reach.any():
                normals[is_out_of_reach] = own.plane_gaps(other, rows[is_out_of_reach]).normals


def find_routes(problem: TransferProblem, options: Sequence[AbortCases], seed: int) -> Search[list[Array] | None]:
    """Return each leg's burns, (samples, 3), under the first of the `options` that allows any, or else None."""
    cheapest = []
    for leg in problem.legs:
        burns = unobstructed_burns(problem.window, leg)
        if burns is None:
            return None
        cheapest.append(burns)
        yield SOLVE_EFFORT

    random = np.random.default_rng(seed)
    for cases in options:
        detector = ConflictDetector(problem, cases)
        routes = yield from _best_attempt(detector, cheapest, random)
        if routes:
            return (yield from _polish(detector, cheapest, random, routes))
    return None


def _best_attempt(
    detector: ConflictDetector, cheapest: list[Array], random: np.random.Generator
) -> Search[list[Array] | None]:
    """Return the burns of least fuel out of a few attempts, or None if all fail."""
    found = []
    for number in range(MAX_ATTEMPTS):
        attempt = _CuttingPlaneAttempt(detector, random, random_lanes=number > 0, drift_cost=DRIFT_COST)
        routes = yield from attempt.run(cheapest)
        if routes:
            found.append(routes)
            if _fuel(routes) <= GOOD_FUEL_RATIO * _fuel(cheapest):
                break
    return min(found, key=_fuel, default=None)


def _polish(
    detector: ConflictDetector, cheapest: list[Array], random: np.random.Generator, best: list[Array]
) -> Search[list[Array]]:
    """Return the `best` burns so far, or cheaper ones that pass on the same sides."""
    for _ in range(MAX_POLISHES):
        if _fuel(best) <= POLISHED_FUEL_RATIO * _fuel(cheapest):
            break
        attempt = _CuttingPlaneAttempt(detector, random, random_lanes=False, drift_cost=POLISH_DRIFT_COST, guide=best)
        better = yield from attempt.run(cheapest)
        if not better or _fuel(better) >= _fuel(best):
            break
        best = better
    return best


def _best_normals(conflict: PairConflict, bodies: Bodies, rows: Indices) -> Array:
    """Return the normals that best separate the conflict's pair among `bodies`, in the bundles of `rows`."""
    own, other = conflict.select_bodies(bodies)
    return own.plane_gaps(other, rows).normals


def _legs_of(cut: CuttingPlane) -> set[int]:
    return {term.leg for term in cut.terms}


def _connected_legs(cuts: list[CuttingPlane], legs: set[int]) -> tuple[list[int], Indices]:
    """Return `legs` with all that a chain of cuts ties to them, sorted, and the numbers of all their cuts."""
    legs_by_cut = [_legs_of(cut) for cut in cuts]
    while True:
        grown = legs.union(*(cut_legs for cut_legs in legs_by_cut if cut_legs & legs))
        if grown == legs:
            return sorted(legs), np.flatnonzero([bool(cut_legs & legs) for cut_legs in legs_by_cut])
        legs = grown


def _renumbered(cut: CuttingPlane, members: list[int]) -> CuttingPlane:
    """Return the cut with each leg named by its place in `members`."""
    return CuttingPlane(tuple(term._replace(leg=members.index(term.leg)) for term in cut.terms), cut.lower_bound)


def _fuel(burns: Sequence[Array]) -> float:
    """Return the fleet's Δv over the mean motion, summed over the axes."""
    return float(np.abs(burns).sum())
