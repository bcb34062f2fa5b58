"""Where a vehicle on a route may come to be: on the route, stopped on an ellipse, or adrift.

Each of those positions is linear in the route's elements.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.transfers.window import STOP_DRIFT, Resolution, TransferWindow

NOMINAL_CHORDS = Resolution(96, 1500)
ABORT_CHORDS = Resolution(32, 96)


class TrajectoryMaps(NamedTuple):
    """The linear maps that give a vehicle's positions along a family of trajectories, for the orbit transfer search.

    They act on its *elements*: the initial state whose free flight passes through its present one. The trajectories are
    cut into straight segments, which come in R *bundles*. A bundle has M members, which are the places where the
    vehicle may be over one span of time. Two vehicles are apart if in each bundle a plane separates the members of one
    from those of the other.

    Attributes:
        samples: The sample whose elements decide each end of each member, (R, 2, M).
        maps: The position of that end for those elements, (R, 2, M, 3, 6).
        times: The times of each bundle's two ends, in samples, (R, 2).
        branch_samples: The sample from which each bundle's members part ways, (R,).
    """

    samples: Indices
    maps: Array
    times: Array
    branch_samples: Indices

    def points(self, elements: Array) -> Array:
        """Return the ends of the chords, (R, 2, M, 3), for a route with those `elements`, (samples + 1, 6)."""
        return np.einsum("...ij,...j->...i", self.maps, elements[self.samples])


def nominal_trajectory(window: TransferWindow, extra_samples: float) -> TrajectoryMaps:
    """Return the route itself, and its free flight for `extra_samples` beyond the window."""
    duration = window.samples + extra_samples
    times = np.linspace(0.0, duration, window.count_parts(duration, NOMINAL_CHORDS) + 1)
    ends = np.column_stack([times[:-1], times[1:]])
    samples = np.minimum(np.rint(ends), window.samples).astype(np.intp)
    return TrajectoryMaps(samples[..., None], window.transition(ends)[:, :, None, :3], ends, samples[:, 0])


class AbortTrajectories:
    """The trajectories that follow if a route is given up part way: by a loss of thrust, or by a stop on an ellipse.

    A *block* is a run of samples of constant thrust. An abort within one lies between the aborts from its two
    boundaries, so only those are tested. The last block is the goal alone.

    Args:
        window: That of the transfers.
        boundaries: Those of the blocks.
        duration: For how many samples after each block the trajectories are followed.
    """

    def __init__(self, window: TransferWindow, boundaries: Indices, duration: float) -> None:
        self._window = window
        self._offsets = np.linspace(0.0, duration, window.count_parts(duration, ABORT_CHORDS) + 1)
        self._blocks = np.column_stack([boundaries, np.append(boundaries[1:], boundaries[-1])])
        self._times = self._blocks[:, 1:] + self._offsets
        self._position_maps = window.transition(self._times)[:, :, None, :3]

    def free_flight(self) -> TrajectoryMaps:
        """Return the trajectories without thrust."""
        return self._bundle(self._blocks[:, None], np.repeat(self._position_maps, 2, axis=2))

    def nominal(self) -> TrajectoryMaps:
        """Return the route itself, at the same times as the aborts."""
        samples = np.minimum(np.rint(self._times), self._window.samples)
        return self._bundle(samples[..., None], self._position_maps)

    def stopped(self, free_flight_samples: float) -> TrajectoryMaps:
        """Return the ellipses on which the vehicle would stop.

        For the first `free_flight_samples`, the bundles hold the free flight too, and so all that lies in between.
        """
        blocks = self._blocks
        stops = self._window.transition(-1.0 * blocks) @ STOP_DRIFT @ self._window.transition(blocks)
        stopped_maps = self._position_maps @ stops[:, None]
        if not free_flight_samples:
            return self._bundle(blocks[:, None], stopped_maps)

        is_early = self._offsets < free_flight_samples + self._offsets[1]
        free_maps = np.where(is_early[:, None, None, None], self._position_maps, stopped_maps)
        return self._bundle(np.tile(blocks, 2)[:, None], np.concatenate([stopped_maps, free_maps], 2))

    def _bundle(self, samples: np.ndarray, maps: Array) -> TrajectoryMaps:
        """Return the chords of `maps`, (blocks, times, M, 3, 6). The `samples` broadcast to its first three axes."""
        member_samples = _chords(np.broadcast_to(samples, maps.shape[:3])).astype(np.intp)
        branch_samples = np.repeat(self._blocks[:, 0], len(self._offsets) - 1)
        return TrajectoryMaps(member_samples, _chords(maps), _chords(self._times), branch_samples)


def _chords(values: np.ndarray) -> np.ndarray:
    """Pair the successive times of `values`, (blocks, times, ...), as the ends of chords, (R, 2, ...)."""
    return np.stack([values[:, :-1], values[:, 1:]], axis=2).reshape(-1, 2, *values.shape[2:])
