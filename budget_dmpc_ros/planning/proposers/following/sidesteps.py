"""Bends a reference round what it would run into, by the least sidestep that clears.

Sidesteps are planned on the reference, well before a plan gets there. So two agents whose references meet find
opposite sidesteps without a word, and a reference that meets nothing is never left.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Mask, norm, unit
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.following.hazards import Hazard

RAMP_THRUST_SHARE = 0.3  # of the thrust that stepping aside, and back, takes
# The sizes that are tried, in separations. What needs more is left to routes.
SIZES = 0.04 * 1.5 ** np.arange(12)
REFINEMENTS = 4  # bisections between the size that clears and the one before
SIDES_IN_SPACE = 12
SIDE_COST = 0.15  # share of its size that is added to a sidestep at right angles to the preferred side
CHANGE_COST = 0.6  # likewise, to the side that was chosen before
CROWDING_COST = 2.0  # times its size that a sidestep costs if it runs into something else
HEAD_ON_MISS = 0.02  # separations; a miss within this does not say which side to pass on
RESTING_CHORD = 1e-3  # separations; a shorter chord has no heading
NEARLY_VERTICAL = 0.9  # the cosine beyond which z cannot define "right"
MAX_CONFLICTS = 3  # with one hazard, that one survey deals with
SWEEPS = 4  # over sidesteps that overlap, each of which adds what the others leave it short of


@dataclass(frozen=True, eq=False)
class Sidestep:
    """An offset from a reference that is held through one conflict, with a smooth ramp before and after.

    Attributes:
        hazard: The name of what it avoids.
        direction: A unit vector, (3,).
        size: In metres.
        start: When the conflict begins, in seconds from the start of the run.
        end: When it ends.
        ramp: The seconds that each ramp takes.
    """

    hazard: str
    direction: Array
    size: float
    start: float
    end: float
    ramp: float

    def shares(self, times: Array) -> Array:
        """Return the share of the offset that applies at each of the `times`."""
        outside = np.maximum(self.start - times, times - self.end) / self.ramp
        return 0.5 + 0.5 * np.cos(np.pi * np.clip(outside, 0.0, 1.0))


def ramp_time(size: float, thrust: float) -> float:
    """Return the seconds in which a vehicle steps aside by `size` metres, along half a cosine."""
    return math.pi * math.sqrt(0.5 * size / (RAMP_THRUST_SHARE * thrust))


def combined_offsets(sidesteps: Sequence[Sidestep], times: Array) -> Array:
    """Return the offsets, (K, 3), that go at least as far along each sidestep's direction as it asks."""
    offsets = np.zeros((len(times), 3))
    shares = [sidestep.shares(times) for sidestep in sidesteps]
    for _ in range(SWEEPS if len(sidesteps) > 1 else 1):
        for sidestep, share in zip(sidesteps, shares, strict=True):
            # Outside its own time, a sidestep lets the others go against it.
            along = offsets @ sidestep.direction
            shortfall = share * sidestep.size - np.maximum(along, share * along)
            offsets += np.maximum(shortfall, 0.0)[:, None] * sidestep.direction
    return offsets


@dataclass(frozen=True, eq=False)
class _Conflict:
    """One run of chords in which a reference breaks a hazard's limit.

    Attributes:
        hazard: What it runs into.
        times: Those of the survey, (K + 1,).
        path: The reference's positions then, (K + 1, 3).
        chords: The run.
        is_clear: Which of all the chords keep the limit, (K,).
    """

    hazard: Hazard
    times: Array
    path: Array
    chords: slice
    is_clear: Mask

    @property
    def is_cut_off(self) -> bool:
        """Whether it lasts beyond the survey."""
        return self.chords.stop == len(self.is_clear)

    def paths(self, sidestep: Sidestep, directions: Array) -> Array:
        """Return the path with that `sidestep` along each of the `directions`, (D, K + 1, 3)."""
        return self.path + sidestep.size * sidestep.shares(self.times)[:, None] * directions[:, None]

    def is_cleared(self, sidestep: Sidestep, directions: Array, clearance_share: float = 1.0) -> Mask:
        """Return, for each of the `directions`, whether that `sidestep` clears the hazard, with its ramps."""
        relative_directions = 2 * directions if self.hazard.gives_way else directions
        gaps = self.hazard.gaps(self.paths(sidestep, relative_directions))
        keeps_clearance = gaps[:, self.chords].min(axis=1) >= clearance_share * self.hazard.clearance
        return keeps_clearance & (gaps[:, self.is_clear] >= 0).all(axis=1)


class SidestepPlanner:
    """One agent's planner of the sidesteps that keep its reference clear of hazards.

    Attributes:
        sidesteps: Those that are planned or under way.
    """

    def __init__(self, context: GuidanceContext) -> None:
        self.sidesteps: list[Sidestep] = []
        self._thrust = context.thrust
        self._separation = context.coupling.separation.distance
        self._box = context.space.box
        self._planar = context.planar

    def survey(self, times: Array, path: Array, hazards: Sequence[Hazard]) -> None:
        """Plan anew for a reference whose positions are `path`, (K + 1, 3), at the `times`, which begin now."""
        planned = []
        continued = []
        for hazard in hazards:
            for conflict in _conflicts(hazard, times, path):
                previous = self._previous(conflict)
                continued.append(previous)
                others = [other for other in hazards if other is not hazard]
                if sidestep := self._resolve(conflict, previous, others):
                    planned.append(sidestep)

        # A conflict that has just passed leaves its ramp back to the reference.
        passed = [old for old in self.sidesteps if old not in continued and old.start <= times[0] < old.end + old.ramp]
        self.sidesteps = [replace(old, end=min(old.end, times[1])) for old in passed] + planned

    def _previous(self, conflict: _Conflict) -> Sidestep | None:
        """Return the sidestep that the last survey planned for the same conflict, if any."""
        start = conflict.times[conflict.chords.start]
        end = conflict.times[conflict.chords.stop]
        for sidestep in self.sidesteps:
            if sidestep.hazard == conflict.hazard.name and sidestep.start <= end and start <= sidestep.end:
                return sidestep
        return None

    def _resolve(self, conflict: _Conflict, previous: Sidestep | None, others: Sequence[Hazard]) -> Sidestep | None:
        """Return the sidestep for a conflict, or None if there is none. One that is under way is kept if it serves."""
        is_under_way = previous is not None and previous.start <= conflict.times[0] and not conflict.is_cut_off
        if previous and is_under_way and conflict.is_cleared(previous, previous.direction[None], 0.5)[0]:
            return previous

        directions, costs = self._directions(conflict, previous)
        best = None
        least_cost = math.inf
        for size in self._separation * SIZES:
            if size >= least_cost:
                break
            sidestep = self._sidestep(conflict, directions[0], size)
            cleared = np.flatnonzero(conflict.is_cleared(sidestep, directions))
            if not len(cleared):
                continue
            totals = size * costs[cleared] * self._crowding(conflict, sidestep, directions[cleared], others)
            if totals.min() < least_cost:
                least_cost = totals.min()
                best = replace(sidestep, direction=directions[cleared[totals.argmin()]])
        return self._shrunk(conflict, best) if best else None

    def _sidestep(self, conflict: _Conflict, direction: Array, size: float) -> Sidestep:
        """Return a sidestep that is held through a conflict."""
        start = conflict.times[conflict.chords.start]
        end = conflict.times[conflict.chords.stop]
        return Sidestep(conflict.hazard.name, direction, size, start, end, ramp_time(size, self._thrust))

    def _shrunk(self, conflict: _Conflict, sidestep: Sidestep) -> Sidestep:
        """Return the smallest sidestep in the same direction that clears, by bisection."""
        too_small = 0.5 * sidestep.size
        for _ in range(REFINEMENTS):
            smaller = self._sidestep(conflict, sidestep.direction, 0.5 * (too_small + sidestep.size))
            if conflict.is_cleared(smaller, smaller.direction[None])[0]:
                sidestep = smaller
            else:
                too_small = smaller.size
        return sidestep

    def _crowding(self, conflict: _Conflict, sidestep: Sidestep, directions: Array, others: Sequence[Hazard]) -> Array:
        """Return a factor on the cost of each direction, for leaving the box or running into the `others`."""
        factors = np.ones(len(directions))
        if conflict.hazard.gives_way:  # the two must choose alike, and know different things
            return factors

        paths = conflict.paths(sidestep, directions)
        for other in others:
            is_hit = (other.gaps(paths)[:, conflict.chords] < 0).any(axis=1)
            factors[is_hit] = CROWDING_COST
        if self._box:
            allowed_excess = np.maximum(self._box.excess(conflict.path), 0.0)
            factors[(self._box.excess(paths) > allowed_excess).any(axis=(1, 2))] = math.inf
        return factors

    def _directions(self, conflict: _Conflict, previous: Sidestep | None) -> tuple[Array, Array]:
        """Return the directions to try, (D, 3), and the cost of a metre along each, (D,)."""
        chords = np.diff(conflict.hazard.relative(conflict.path), axis=0)
        is_moving = norm(chords) > RESTING_CHORD * self._separation
        ahead = unit(chords[conflict.chords.start]) * is_moving[conflict.chords.start]
        miss = conflict.hazard.miss(conflict.path, conflict.chords)

        side = self._preferred_side(ahead, miss)
        directions = [side]
        if not conflict.hazard.gives_way:
            directions = self._all_round(ahead, side)
        # Stopping short is no answer to a reference that may yet come out on the other side.
        if not (conflict.is_cut_off and is_moving[-1]):
            directions += [direction for direction in (unit(miss), -ahead) if direction.any()]
        if previous and not conflict.hazard.gives_way:
            costs = 1 + CHANGE_COST * (1 - np.array([previous.direction, *directions]) @ previous.direction)
            return np.array([previous.direction, *directions]), costs
        return np.array(directions), 1 + SIDE_COST * (1 - np.array(directions) @ side)

    def _preferred_side(self, ahead: Array, miss: Array) -> Array:
        """Return the side on which the reference passes anyway, or if it meets the hazard head on, the right."""
        sideways = miss - (miss @ ahead) * ahead
        is_off_centre = norm(sideways) > HEAD_ON_MISS * self._separation
        if is_off_centre or (sideways.any() and not ahead.any()):
            return unit(sideways)
        if not ahead.any():
            return np.array([0.0, 1.0, 0.0])
        up = [0.0, 0.0, 1.0] if abs(ahead[2]) < NEARLY_VERTICAL else [1.0, 0.0, 0.0]
        return unit(np.cross(ahead, up))

    def _all_round(self, ahead: Array, side: Array) -> list[Array]:
        """Return directions at right angles to `ahead`, beginning with `side`. Without a heading, any will do."""
        if not ahead.any():
            axes = np.eye(3)[: 2 if self._planar else 3]
            return [side, *axes, *-axes]
        if self._planar:
            return [side, -side]
        rolls = np.arange(SIDES_IN_SPACE)[:, None] * (2 * np.pi / SIDES_IN_SPACE)
        return list(np.cos(rolls) * side + np.sin(rolls) * np.cross(ahead, side))


def _conflicts(hazard: Hazard, times: Array, path: Array) -> Iterator[_Conflict]:
    """Yield the first runs of chords in which a `path` breaks a hazard's limit."""
    is_clear = hazard.gaps(path) >= 0
    if is_clear.all():
        return
    edges = np.flatnonzero(np.diff(is_clear, prepend=True, append=True))
    for start, stop in edges.reshape(-1, 2)[:MAX_CONFLICTS].tolist():
        yield _Conflict(hazard, times, path, slice(start, stop), is_clear)
