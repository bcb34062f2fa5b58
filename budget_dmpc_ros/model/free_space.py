"""The space that agents may fly in, and the search for the keep-outs that a path comes near.

The search first compares axis-aligned bounding boxes, so distant shapes cost next to nothing. A box is written as the
*key* (low, -high), and a shape's box as the *threshold* (high, -low). The two are apart if the key exceeds the
threshold in any of the six entries. So NaN is apart from nothing.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array
from budget_dmpc_ros.model.shapes.base import KeepOutShapes, NearbyStages, ShapeDrawing
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion

EXACT_SHARE = 0.3  # of the trust region: further from a shape, any plane that parts the two will do for the solver
MAX_PAIRS = 100_000  # of paths and shapes whose boxes are compared at once


@dataclass(frozen=True, eq=False)
class FreeSpace:
    """The region in which a vehicle may fly: inside an optional box, and outside all keep-out shapes.

    A path has K + 1 points and K stages.

    Attributes:
        box: The box, or None.
        keep_outs: The shapes, with one entry for each kind.
        between_samples: Whether a stage is the whole chord that ends at its point. Otherwise it is that point alone.
    """

    box: KeepInBox | None
    keep_outs: tuple[KeepOutShapes, ...]
    between_samples: bool

    @functools.cached_property
    def _thresholds(self) -> list[Array]:
        """The thresholds of each kind's bounding boxes, (6, shapes)."""
        thresholds = []
        for shapes in self.keep_outs:
            low, high = shapes.bounds()
            thresholds.append(np.ascontiguousarray(np.concatenate([high, -low], axis=-1).T))
        return thresholds

    def nearby_stages(
        self, paths: Array, within: float = 0.0, exact: float = math.inf
    ) -> Iterator[tuple[KeepOutShapes, NearbyStages]]:
        """Yield the stages that are near a keep-out, or are not numbers, in batches with their kind of shape.

        Args:
            paths: Positions, (P, K + 1, 3).
            within: A stage is near if its gap from a shape is less than this, in metres.
            exact: A gap that is more than this may be given as less than it is.
        """
        if not self.keep_outs:
            return

        last = paths[:, 1:]
        first = paths[:, :-1] if self.between_samples else last
        stage_keys = np.concatenate([np.minimum(first, last), -np.maximum(first, last)], axis=-1) - within
        path_keys = stage_keys.min(axis=1)[:, :, None]

        for shapes, thresholds in zip(self.keep_outs, self._thresholds, strict=True):
            batch_size = MAX_PAIRS // thresholds.shape[1] + 1
            for begin in range(0, len(paths), batch_size):
                # First compare the box of each whole path with each shape's.
                is_path_apart = (path_keys[begin : begin + batch_size] > thresholds).any(axis=1)
                rows, shape_indices = np.nonzero(~is_path_apart)
                if not len(rows):
                    continue

                # Then compare the boxes of those paths' stages.
                is_stage_apart = (stage_keys[rows + begin] > thresholds.T[shape_indices, None]).any(axis=2)
                pairs, stages = np.nonzero(~is_stage_apart)
                if not len(pairs):
                    continue

                # Only what is left needs its true gap.
                rows = rows[pairs] + begin
                shape_indices = shape_indices[pairs]
                gaps, normals = shapes.gaps(shape_indices, first[rows, stages], last[rows, stages], min(within, exact))
                (near,) = (~(gaps >= within)).nonzero()
                if len(near):
                    yield shapes, NearbyStages(rows, stages, shape_indices, gaps, normals).select(near)

    def clearance(self, paths: Array, within: float = 0.0) -> Array:
        """Return how far `paths`, (..., K + 1, 3), stay from all keep-outs, (...,), cut off at `within` metres.

        The clearance is negative inside a keep-out. The box does not count.
        """
        least = np.full(math.prod(paths.shape[:-2]), within)
        for _, near in self.nearby_stages(paths.reshape(-1, *paths.shape[-2:]), within):
            np.minimum.at(least, near.paths, near.gaps)
        return least.reshape(paths.shape[:-2])

    @functools.cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper corners, each (shapes, 3), of a box round each keep-out."""
        lows = [NO_POINTS]
        highs = [NO_POINTS]
        for shapes in self.keep_outs:
            low, high = shapes.bounds()
            lows.append(low)
            highs.append(high)
        return np.concatenate(lows), np.concatenate(highs)

    def regions(self, trust_region: TrustRegion) -> list[PositionRows]:
        """Return the solver's rows that keep the positions outside the keep-outs."""
        path = trust_region.shift[None, :, POSITION]
        found = self.nearby_stages(path, trust_region.metres, EXACT_SHARE * trust_region.metres)
        return [shapes.regions(trust_region, near, self.between_samples) for shapes, near in found]

    def drawing(self, heights: tuple[float, float] = (-math.inf, math.inf)) -> ShapeDrawing:
        """Return one drawing of all the keep-outs. `heights` is as for `KeepOutShapes.drawing`."""
        parts = [ShapeDrawing()] + [shapes.drawing(heights) for shapes in self.keep_outs]
        return ShapeDrawing(
            balls=np.concatenate([part.balls for part in parts]),
            triangles=np.concatenate([part.triangles for part in parts]),
        )
