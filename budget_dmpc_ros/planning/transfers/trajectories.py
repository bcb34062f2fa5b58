"""Where a vehicle on a route may come to be: on it, stopped on an ellipse, or adrift. All are linear."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.transfers.window import STOP, TransferWindow

PATH_STEPS, FUTURE_STEPS = 96, 32  # chords in an orbit
MOST_PATH_STEPS, MOST_FUTURE_STEPS = 1500, 96


class TrajectoryMaps(NamedTuple):
    """Bundles of chords, (R, 2 ends, M members). Two vehicles are apart if in each bundle a plane parts their members.

    A member's position is its one of the `maps` times the elements at its one of the `samples`. `times` are those of
    the ends, and `since` is the sample from which each bundle's members part ways.
    """

    samples: Indices
    maps: Array
    times: Array
    since: Indices

    def points(self, elements: Array) -> Array:
        """(R, 2, M, 3), of a flight with those `elements`."""
        return np.einsum("...ij,...j->...i", self.maps, elements[self.samples])


def path(window: TransferWindow, beyond: float) -> TrajectoryMaps:
    """The route itself, and for so many samples `beyond` the window."""
    length = window.samples + beyond
    times = np.linspace(
        0.0, length, min(math.ceil(PATH_STEPS * length / window.orbits.samples_per_orbit), MOST_PATH_STEPS) + 1
    )
    ends = np.column_stack([times[:-1], times[1:]])
    samples = np.minimum(np.rint(ends), window.samples).astype(np.intp)
    return TrajectoryMaps(samples[..., None], window.flow(ends)[:, :, None, :3], ends, samples[:, 0])


class AbortTrajectories:
    """What may follow from within each block, for so many `samples`. The last block is the goal alone."""

    def __init__(self, window: TransferWindow, nodes: Indices, samples: float) -> None:
        steps = min(math.ceil(FUTURE_STEPS * samples / window.orbits.samples_per_orbit), MOST_FUTURE_STEPS)
        self._window, self._offsets = window, np.linspace(0.0, samples, steps + 1)
        self._blocks = np.column_stack([nodes, np.append(nodes[1:], nodes[-1])])
        self._times = self._blocks[:, 1:] + self._offsets
        self._flows = window.flow(self._times)[:, :, None, :3]

    def adrift(self) -> TrajectoryMaps:
        """Free flight."""
        return self._bundled(self._blocks[:, None], np.repeat(self._flows, 2, axis=2))

    def routed(self) -> TrajectoryMaps:
        """The route itself, at the same times."""
        return self._bundled(np.minimum(np.rint(self._times), self._window.samples)[..., None], self._flows)

    def stopping(self, adrift: float) -> TrajectoryMaps:
        """The ellipses on which it would stop, and for so many samples free flight too, and so all in between."""
        window, blocks = self._window, self._blocks
        maps = self._flows @ (window.flow(-1.0 * blocks) @ STOP @ window.flow(blocks))[:, None]
        if not adrift:
            return self._bundled(blocks[:, None], maps)
        lasting = (self._offsets < adrift + self._offsets[1])[:, None, None, None]
        return self._bundled(
            np.tile(blocks, 2)[:, None], np.concatenate([maps, np.where(lasting, self._flows, maps)], 2)
        )

    def _bundled(self, samples: np.ndarray, maps: Array) -> TrajectoryMaps:
        def chords(values: np.ndarray) -> np.ndarray:
            return np.stack([values[:, :-1], values[:, 1:]], axis=2).reshape(-1, 2, *values.shape[2:])

        members = chords(np.broadcast_to(samples, maps.shape[:3])).astype(np.intp)
        return TrajectoryMaps(
            members, chords(maps), chords(self._times), np.repeat(self._blocks[:, 0], len(self._offsets) - 1)
        )
