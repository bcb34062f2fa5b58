"""What a reference may run into: keep-outs, and bodies whose paths are known."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.model.free_space import FreeSpace


class Hazard(ABC):
    """The base class of something that a path must keep clear of, at the K + 1 times of one survey.

    Attributes:
        name: Tells it from the others, from one survey to the next.
        clearance: What a sidestep keeps from it, beyond its limit, in metres.
        gives_way: Whether it makes the opposite sidestep itself.
    """

    name: str
    clearance: float
    gives_way: bool

    @abstractmethod
    def gaps(self, paths: Array) -> Array:
        """Return how far each chord of `paths`, (..., K + 1, 3), is outside its limit, (..., K), in metres.

        A gap that is more than the `clearance` may be given as that.
        """

    def relative(self, path: Array) -> Array:
        """Return a `path` as seen from the hazard."""
        return path

    def miss(self, path: Array, chords: slice) -> Array:
        """Return the vector from the hazard to the nearest point of some `chords`, or zero if it has no centre."""
        return np.zeros(3)


@dataclass(frozen=True, eq=False)
class KeepOuts(Hazard):
    """All the keep-outs of a free space, as one hazard."""

    space: FreeSpace
    clearance: float
    name: str = "the keep-outs"
    gives_way: bool = False

    def gaps(self, paths: Array) -> Array:
        gaps = np.full((*paths.shape[:-2], paths.shape[-2] - 1), self.clearance)
        rows = gaps.reshape(-1, gaps.shape[-1])
        for _, near in self.space.nearby_stages(paths.reshape(-1, *paths.shape[-2:]), self.clearance):
            np.minimum.at(rows, (near.paths, near.stages), near.gaps)
        return gaps


@dataclass(frozen=True, eq=False)
class Body(Hazard):
    """Another vehicle or an object, as a hazard.

    Attributes:
        path: Its positions, (K + 1, 3).
        radius: The distance that plans must keep from it, in metres.
        tie_break: 1 or -1, opposite for the two of a pair. It parts references that are one and the same.
    """

    name: str
    path: Array
    radius: float
    clearance: float
    gives_way: bool = False
    tie_break: float = 1.0

    def gaps(self, paths: Array) -> Array:
        return norm(nearest_on_chords(paths - self.path)) - self.radius

    def relative(self, path: Array) -> Array:
        return path - self.path

    def miss(self, path: Array, chords: slice) -> Array:
        misses = nearest_on_chords(path - self.path)[chords]
        miss = misses[norm(misses).argmin()]
        return miss if miss.any() else np.array([0.0, self.tie_break * 1e-9, 0.0])
