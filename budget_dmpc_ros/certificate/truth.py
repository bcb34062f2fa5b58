"""The user's own limits, with no margin, tested on what really happened in a sample."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.geometry.pairs import near_pairs
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm
from budget_dmpc_ros.model.shapes.corridor import Corridor
from budget_dmpc_ros.model.space import Space

_ALONG = np.linspace(0.0, 1.0, 17)
_HERMITE = np.vander(_ALONG, 4) @ np.array([[2, 1, -2, 1], [-3, -2, 3, -1], [0, 1, 0, 0], [1, 0, 0, 0]])


@dataclass(frozen=True, eq=False)
class Reality:
    """The edges of the `coupling`, and the `world`. A plant that `flies_chords` has one velocity within a sample.

    Each agent has one of the `radii` and `max_speeds`, and some have `corridors`.
    """

    coupling: Coupling
    world: Space
    sample_time: float
    flies_chords: bool
    radii: Array
    max_speeds: Array
    corridors: Mapping[int, Corridor]

    def paths(self, before: Array, after: Array) -> Array:
        """Points (N, 17, 3) along each vehicle's path through one sample: the cubic that meets both states."""
        first, last, step = before[:, POSITION], after[:, POSITION], self.sample_time
        if self.flies_chords:
            return first[:, None] + _ALONG[:, None] * (last - first)[:, None]
        return _HERMITE @ np.stack([first, step * before[:, VELOCITY], last, step * after[:, VELOCITY]], axis=1)

    def violations(self, paths: Array, after: Array) -> list[tuple[int, str, float]]:
        """Agent, constraint and amount for each limit that is broken along `paths` or in the states `after` them."""
        coupling, world, names = self.coupling, self.world, self.coupling.names
        short, first, second = self.crowding(paths)
        found = [
            (int(first[n]), f"min_distance to {names[second[n]]}", float(short[n])) for n in np.argsort(-short)[:1]
        ]
        found += self._intrusions(paths)
        if world.box:
            points = np.where(self.radii[:, None, None] > 0, paths, after[:, None, POSITION])
            beyond = world.box.beyond(points).max(axis=(1, 2)) + self.radii
            found += [(int(agent), "box", float(beyond[agent])) for agent in np.flatnonzero(beyond > 0)]
        faster = norm(after[:, VELOCITY]) - self.max_speeds
        found += [(int(agent), "max_speed", float(faster[agent])) for agent in np.flatnonzero(faster > 0)]
        for edge in coupling.further:
            for agent, neighbours in enumerate(coupling.neighbours):
                later = neighbours[(neighbours > agent) & np.isfinite(after[neighbours, 0] + after[agent, 0])]
                if len(later):
                    values = edge.at(after[agent][None, None], after[later][:, None], agent, later)[:, 0]
                    found.append((agent, f"{edge.name} to {names[later[np.argmax(values)]]}", float(values.max())))
        return [violation for violation in found if violation[2] > 0]

    def crowding(self, paths: Array) -> tuple[Array, Indices, Indices]:
        """By how much pairs of `paths` come too near, and those pairs."""
        separation = self.coupling.separation
        distances, first, second = approaches(paths, separation.largest)
        short = np.ravel(separation.limits(first, second)) - distances
        return short[short > 0], first[short > 0], second[short > 0]

    def _intrusions(self, paths: Array) -> list[tuple[int, str, float]]:
        """Into each keep-out, and out of each corridor, whether or not plans keep those between samples."""
        known, deepest = (
            np.flatnonzero(np.isfinite(paths[:, 0, 0] + paths[:, -1, 0])),
            dict[tuple[int, int, int], float](),
        )
        for shapes, near in self._solid.contacts(paths[known], float(self.radii.max())) if self.world.keep_outs else ():
            kind, depths = self.world.keep_outs.index(shapes), self.radii[known[near.paths]] - near.gaps
            for row in np.flatnonzero(depths > 0).tolist():
                place = kind, int(near.numbers[row]), int(known[near.paths[row]])
                deepest[place] = max(deepest.get(place, 0.0), float(depths[row]))
        found = [(agent, "keep_out", depth) for (_, _, agent), depth in sorted(deepest.items())]
        for agent, corridor in self.corridors.items():
            gaps = corridor.gaps(np.zeros(len(_ALONG) - 1, np.intp), paths[agent, :-1], paths[agent, 1:], 0.0)[0]
            found.append((agent, "corridor", -float(gaps.min())))
        return found

    @functools.cached_property
    def _solid(self) -> Space:
        return dataclasses.replace(self.world, between_samples=True)


def approaches(paths: Array, within: float = 0.0) -> tuple[Array, Indices, Indices]:
    """The least distances of pairs of `paths`, and those pairs. Paths with NaN are left out.

    The closest pair is among them, and so is every pair that comes `within` that distance.
    """
    known = np.flatnonzero(np.isfinite(paths).all(axis=(1, 2)))
    paths = paths[known]
    ends, travel = paths[:, -1], norm(paths - paths[:, -1:]).max(axis=1)
    first, second = near_pairs(ends, max(_near_enough(ends), within) + 2 * travel.max(initial=0.0))
    apart = norm(ends[first] - ends[second])
    near = apart - travel[first] - travel[second] <= max(apart.min(initial=np.inf), within)
    first, second = first[near], second[near]
    return norm(nearest_on_chords(paths[first] - paths[second])).min(axis=1), known[first], known[second]


def _near_enough(points: Array) -> float:
    """A little more than the distance of some pair, and so than the least: of the closest that follow each other."""
    return 1.001 * float(norm(np.diff(points[np.argsort(points[:, 0])], axis=0)).min(initial=np.inf))


def closest_approach(paths: Array) -> tuple[float, int, int]:
    """The least distance between any two of `paths`, and which two."""
    distances, first, second = approaches(paths)
    if not len(first):
        return np.inf, 0, 0
    pair = int(np.argmin(distances))
    return float(distances[pair]), int(first[pair]), int(second[pair])
