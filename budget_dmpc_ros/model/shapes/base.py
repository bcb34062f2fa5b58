"""What every kind of keep-out provides: its check, its rows for the solver, a way out of it, and its drawing."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.regions import Reach, Region

_NO_BALLS, _NO_TRIANGLES = np.empty((0, 4)), np.empty((0, 3, 3))


class Solids(NamedTuple):
    """What rviz and the report can draw: `balls`, rows of x y z radius, and `triangles`, (m, 3 corners, 3)."""

    balls: Array = _NO_BALLS
    triangles: Array = _NO_TRIANGLES


class Shapes(ABC):
    """All the keep-outs of one kind, so that each method runs once for all of them. There is at least one.

    A path has K + 1 points and K stages. A stage is the chord that ends at its point if `between_samples`, and else
    that point alone. The certificate rests on `depth`, `grown` and `bounds`, and on nothing else here.
    """

    @abstractmethod
    def depth(self, paths: Array, between_samples: bool) -> Array:
        """How far `paths` (..., K + 1, 3) reach into each shape, (..., shapes, K); outside, minus the distance.

        It may err on the deep side, and never on the other.
        """

    @abstractmethod
    def grown(self, margins: Array | float) -> "Shapes":
        """Shapes that hold every point within `margins` of these: one margin for all, or one for each."""

    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The centres, (shapes, 3), and radii of balls that hold them. Guidance steers round these balls."""

    @abstractmethod
    def regions(self, reach: Reach, between_samples: bool) -> list[Region]:
        """Rows that keep each stage out, with both ends of its chord, of the shapes within `reach.metres` of it.

        Where the shift is inside and `reach.recovering`, they must ask only that it goes no deeper.
        """

    @abstractmethod
    def solids(self) -> Solids:
        """Their drawing."""

    def offsets(self, number: int, path: Array) -> Array:
        """Each point of `path` less the nearest point of one shape's core, by default its centre. Out is that way."""
        return path - self.bounds()[0][number]

    def label(self, number: int) -> str:
        """What one shape is called in a message."""
        return f"the keep-out at {self.bounds()[0][number].tolist()}"

    def describe(self, number: int) -> str:
        """Its label with its size, to explain a refusal."""
        return self.label(number)
