"""Routes for a whole fleet: each one's cheapest, and then cuts until no futures meet."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.routes.sliced_search import Search
from budget_dmpc_ros.planning.transfers.conflicts import Bodies, ConflictDetector, PairConflict, TransferProblem
from budget_dmpc_ros.planning.transfers.linear_programme import CuttingPlane, alone, solve
from budget_dmpc_ros.planning.transfers.separating_planes import LANES, SweptBundles, in_lane, lacks, worst
from budget_dmpc_ros.planning.transfers.window import TransferWindow

ATTEMPTS = 3
MOST_ROUNDS = 30  # of cuts in one attempt
GOOD = 1.15  # times the least Δv, within which no other routes are looked for
SHALLOW = 0.5  # of the distance, beyond which a bundle is cut where it is, and not in lane
STALE = 3  # rounds after which a cut that does not bind is dropped
NEARBY = 0.15  # orbits within which two conflicts of a pair share a lane
AGILE = 0.3  # the share of the thrust that is counted on for getting into lane
CALM = 1.0  # the cost of a leg's largest drift, as Δv; futures lie closer together where that is small
SETTLING = (0.12, 0.3, 0.6)  # orbits after the start, and before the goal, in which a pair need not be in lane
POLISHES = 2
Pair = tuple[int, int]


class _Lanes:
    """Those of one pair, each with the first and last sample that it is for. They may be drawn at `random`."""

    def __init__(self, window: TransferWindow, wanted: float, random: np.random.Generator | None) -> None:
        self._turn, self._nearby, self._wanted = (
            window.orbits.sample_phase,
            NEARBY * window.orbits.samples_per_orbit,
            wanted,
        )
        self._random, self._lanes = random, list[tuple[float, float, Indices]]()
        self.shallow = float(random.choice([SHALLOW, math.inf, math.inf])) if random else SHALLOW
        self.settling = window.orbits.samples_per_orbit * (
            random.choice(SETTLING, 2) if random else np.full(2, SETTLING[0])
        )

    def normals(self, conflict: PairConflict, bodies: Bodies, rows: Indices) -> Array:
        """For some `rows` of a `conflict`."""
        every, since, normals = conflict.gaps.rows, conflict.own.since, np.empty((len(rows), 3))
        phases, nearby = self._turn * conflict.own.times.mean(axis=1), self._nearby
        for run in np.split(every, np.flatnonzero(np.diff(since[every]) > nearby) + 1):
            first, last, chosen = since[run[0]], since[run[-1]], np.isin(rows, run)
            known = [lane for begins, ends, lane in self._lanes if begins - nearby <= last and first <= ends + nearby]
            lane = known[0] if known else self._choose(conflict, bodies, run, phases)
            self._lanes.append((first, last, lane))
            normals[chosen] = in_lane(lane, phases[rows[chosen]])
        return normals

    def _choose(self, conflict: PairConflict, bodies: Bodies, run: Indices, phases: Array) -> Indices:
        """A cut moves a conflict on to other times, so all those of the same futures count too."""
        since, random = conflict.own.since, self._random
        alike = np.flatnonzero(np.isin(since, since[run[[0, len(run) // 2, -1]]]))
        here, all_round = (
            lacks(SweptBundles.gaps(*conflict.among(bodies), rows), phases[rows], self._wanted) for rows in (run, alike)
        )
        if not random:
            return LANES[np.argmin(here + all_round)]
        return LANES[np.argmin((here + random.choice([0.2, 1.0]) * all_round) * random.uniform(1, 2, len(LANES)))]


class _Attempt:
    """Cuts and solves from some `burns` on. With routes as a `guide`, each plane is the one that those keep best.

    A pair whose cuts contradict each other begins again, in lanes that are drawn by lot.
    """

    def __init__(
        self,
        encounters: ConflictDetector,
        random: np.random.Generator,
        *,
        by_lot: bool,
        calm: float,
        guide: Sequence[Array] = (),
    ) -> None:
        self._encounters, self._task, self._random = encounters, encounters.task, random
        self._guides = encounters.bodies(encounters.elements(guide)) if guide else None
        self._lanes = self._fresh(encounters.pairs, random if by_lot else None)
        self._cuts: list[tuple[CuttingPlane, Pair | None]] = []
        self._idle: Array = np.empty(0)
        self._calm = calm
        self._used: defaultdict[Pair, dict[Pair, Array]] = defaultdict(dict)  # by views, each bundle's last plane

    def run(self, cheapest: Sequence[Array]) -> Search[list[Array] | None]:
        encounters, task, burns, freed = self._encounters, self._task, list(cheapest), set[int]()
        if task.adrift and self._calm >= CALM:
            conflicts = encounters.conflicts(encounters.bodies(encounters.elements(burns)))
            freed = {leg for conflict in conflicts for leg in conflict.pair if leg < len(burns)}
        for _ in range(MOST_ROUNDS):
            new = [] if freed else self._new_cuts(burns)
            if not (new or freed):
                return burns
            self._cuts, self._idle = self._cuts + new, np.append(self._idle, np.zeros(len(new)))
            cuts = [cut for cut, _ in self._cuts]
            members, chosen = _linked(cuts, freed | {term.leg for cut, _ in new for term in cut.terms})
            local = [_renumbered(cuts[number], members) for number in chosen]
            answer = solve(task.window, encounters.nodes, [task.legs[leg] for leg in members], local, self._calm)
            yield 0.02 + 2e-4 * len(local) * len(members)
            if not answer:
                return None
            for leg, own in zip(members, answer.burns, strict=True):
                burns[leg] = own
            self._idle[chosen] = np.where(answer.spare > task.room, self._idle[chosen] + 1, 0)
            missed = {self._cuts[number][1] for number in chosen[answer.spare < -0.1 * task.room]}
            if missed and (self._guides or missed == {None}):
                return None
            freed = self._forget({pair for pair in missed if pair})
        return None

    def _fresh(self, pairs: Sequence[Pair], random: np.random.Generator | None) -> dict[Pair, _Lanes]:
        return {pair: _Lanes(self._task.window, self._encounters.wanted[pair], random) for pair in pairs}

    def _forget(self, pairs: set[Pair]) -> set[int]:
        """Drop stale cuts, and all of those `pairs`. Returns their legs."""
        kept = (self._idle < STALE) & np.array([pair not in pairs for _, pair in self._cuts], bool)
        self._cuts, self._idle = [self._cuts[number] for number in np.flatnonzero(kept)], self._idle[kept]
        self._lanes |= self._fresh(sorted(pairs), self._random)
        return {leg for pair in pairs for leg in pair if leg < len(self._task.legs)}

    def _new_cuts(self, burns: Sequence[Array]) -> list[tuple[CuttingPlane, Pair | None]]:
        encounters = self._encounters
        bodies = encounters.bodies(elements := encounters.elements(burns))
        new: list[tuple[CuttingPlane, Pair | None]] = [(cut, None) for cut in encounters.confined(bodies, elements)]
        for conflict in encounters.conflicts(bodies):
            planes, every = (
                self._used[conflict.pair].setdefault(conflict.views, np.zeros((len(conflict.own.since), 3))),
                conflict.gaps.rows,
            )
            if self._guides:
                planes[every] = SweptBundles.gaps(*conflict.among(self._guides), every).normals
            short = SweptBundles.widths(*conflict.among(bodies), every, planes[every]) < encounters.least(conflict.pair)
            if not short.any():
                continue
            conflict = conflict._replace(gaps=conflict.gaps.where(short))
            rows, normals = self._planes(conflict, bodies)
            planes[rows] = normals
            new += [(cut, conflict.pair) for cut in encounters.cuts(conflict, bodies, rows, normals)]
        if straying := self._task.straying:
            new += [(cut, None) for cut in straying.broken_cuts(elements)]
            new = new or [(cut, None) for cut in straying.new_cuts(elements)]
        return new

    def _planes(self, conflict: PairConflict, bodies: Bodies) -> tuple[Indices, Array]:
        """Bundles that cannot get into lane from the start, or from there to the goal, keep those ends' plane."""
        (rows, _, best, nearest), encounters, window = worst(conflict.gaps), self._encounters, self._task.window
        if self._guides:
            return rows, SweptBundles.gaps(*conflict.among(self._guides), rows).normals
        lanes, wanted = self._lanes[conflict.pair], encounters.wanted[conflict.pair]
        normals = np.where((best > lanes.shallow * wanted)[:, None], nearest, lanes.normals(conflict, bodies, rows))
        legs = [self._task.legs[leg] for leg in conflict.pair if leg < len(self._task.legs)]
        agility = AGILE * sum(leg.thrust for leg in legs) / window.acceleration
        earliest = np.maximum(*(view.samples[rows].min(axis=(1, 2)) for view in (conflict.own, conflict.other)))
        latest = np.minimum(*(view.samples[rows].max(axis=(1, 2)) for view in (conflict.own, conflict.other)))
        left = np.maximum(max(leg.samples for leg in legs) - latest, 0)
        for ends, samples, settling in zip(encounters.ends, (earliest, left), lanes.settling, strict=True):
            own, other = conflict.among(ends)
            if (held := wanted - own.widths(other, rows, normals) > agility * samples * (samples > settling)).any():
                normals[held] = own.gaps(other, rows[held]).normals
        return rows, normals


def _linked(cuts: list[CuttingPlane], legs: set[int]) -> tuple[list[int], Indices]:
    """The legs that `cuts` tie to those, and the numbers of their cuts."""
    named = [{term.leg for term in cut.terms} for cut in cuts]
    while (more := legs.union(*(own for own in named if own & legs))) != legs:
        legs = more
    return sorted(legs), np.flatnonzero([bool(own & legs) for own in named])


def _renumbered(cut: CuttingPlane, members: list[int]) -> CuttingPlane:
    return CuttingPlane(tuple(term._replace(leg=members.index(term.leg)) for term in cut.terms), cut.least)


def _fuel(burns: Sequence[Array]) -> float:
    return float(np.abs(burns).sum())


def find_routes(task: TransferProblem, manners: Sequence[tuple[bool, bool]], seed: int) -> Search[list[Array] | None]:
    """Each leg's burns, in the first of the `manners` of `ConflictDetector` that allows any; None if none were found."""
    cheapest = []
    for leg in task.legs:
        if (burns := alone(task.window, leg)) is None:
            return None
        cheapest.append(burns)
        yield 0.02
    random = np.random.default_rng(seed)
    for manner in manners:
        if routes := (yield from _best(ConflictDetector(task, *manner), cheapest, random)):
            return routes
    return None


def _best(
    encounters: ConflictDetector, cheapest: list[Array], random: np.random.Generator
) -> Search[list[Array] | None]:
    found = []
    for attempt in range(ATTEMPTS):
        if routes := (yield from _Attempt(encounters, random, by_lot=attempt > 0, calm=CALM).run(cheapest)):
            found.append(routes)
        if found and _fuel(found[-1]) <= GOOD * _fuel(cheapest):
            break
    best = min(found, key=_fuel, default=None)
    for _ in range(POLISHES):
        if not best or _fuel(best) <= (1 + (GOOD - 1) / 5) * _fuel(cheapest):
            break
        better = yield from _Attempt(encounters, random, by_lot=False, calm=CALM / 10, guide=best).run(cheapest)
        if not better or _fuel(better) >= _fuel(best):
            break
        best = better
    return best
