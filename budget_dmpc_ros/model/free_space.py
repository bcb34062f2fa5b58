"""The space that agents may fly in."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, NearbyStages, ShapeDrawing
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion

CLOSE = 0.3  # budgets from a shape beyond which any plane that parts the two will do for the solver
MOST_PAIRS = 100_000  # of paths and shapes whose boxes are compared at once


def _keys(low: Array, high: Array) -> Array:
    """Two boxes are apart if one's key exceeds the other's `_locks` anywhere. NaN is apart from nothing."""
    return np.concatenate([low, -high], axis=-1)


@dataclass(frozen=True, eq=False)
class FreeSpace:
    """Inside the `box`, if there is one, and outside all `keep_outs`, which hold `between_samples` too or not.

    A path has K + 1 points and K stages. A stage is the chord that ends at its point if `between_samples`, and else
    that point alone.
    """

    box: KeepInBox | None
    keep_outs: tuple[KeepOutShapes, ...]
    between_samples: bool

    @functools.cached_property
    def _locks(self) -> list[Array]:
        return [np.ascontiguousarray(_keys(*shapes.bounds()[::-1]).T) for shapes in self.keep_outs]

    def nearby_stages(
        self, paths: Array, within: float = 0.0, exact: float = math.inf
    ) -> Iterator[tuple[KeepOutShapes, NearbyStages]]:
        """The stages of `paths`, (P, K + 1, 3), that are nearer than `within` to a keep-out, or are not numbers.

        Only shapes whose boxes come that near are looked at, so distant ones cost next to nothing. A gap that
        is more than `exact` may be given as less than it is.
        """
        if not self.keep_outs:
            return
        last = paths[:, 1:]
        first = paths[:, :-1] if self.between_samples else last
        own = _keys(np.minimum(first, last), np.maximum(first, last)) - within
        keys = own.min(axis=1)[:, :, None]
        for shapes, locks in zip(self.keep_outs, self._locks, strict=True):
            for begin in range(0, len(paths), most := MOST_PAIRS // locks.shape[1] + 1):
                rows, numbers = np.nonzero(~(keys[begin : begin + most] > locks).any(axis=1))
                if not len(rows):
                    continue
                pairs, stages = np.nonzero(~(own[rows + begin] > locks.T[numbers, None]).any(axis=2))
                if len(pairs):
                    near, numbers = (rows[pairs] + begin, stages), numbers[pairs]
                    gaps, normals = shapes.gaps(numbers, first[near], last[near], min(within, exact))
                    if len(found := (~(gaps >= within)).nonzero()[0]):
                        yield shapes, NearbyStages(*near, numbers, gaps, normals).select(found)

    def clearance(self, paths: Array, within: float = 0.0) -> Array:
        """How far `paths`, (..., K + 1, 3), stay from all keep-outs, up to `within`. It is negative inside one."""
        least = np.full(math.prod(paths.shape[:-2]), within)
        for _, near in self.nearby_stages(paths.reshape(-1, *paths.shape[-2:]), within):
            np.minimum.at(least, near.paths, near.gaps)
        return least.reshape(paths.shape[:-2])

    @functools.cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper corners of a box round each keep-out."""
        low, high = zip((np.empty((0, 3)),) * 2, *(shapes.bounds() for shapes in self.keep_outs), strict=True)
        return np.concatenate(low), np.concatenate(high)

    def regions(self, reach: TrustRegion) -> list[PositionRows]:
        """Return the solver's rows that keep the positions outside the keep-outs."""
        found = self.nearby_stages(reach.shift[None, :, POSITION], reach.metres, CLOSE * reach.metres)
        return [shapes.regions(reach, near, self.between_samples) for shapes, near in found]

    def drawing(self, heights: tuple[float, float] = (-math.inf, math.inf)) -> ShapeDrawing:
        """The drawing of all keep-outs, as `KeepOutShapes.solids`."""
        return ShapeDrawing(
            *map(np.concatenate, zip(ShapeDrawing(), *(s.drawing(heights) for s in self.keep_outs), strict=True))
        )
