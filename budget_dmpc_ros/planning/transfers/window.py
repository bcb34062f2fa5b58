"""The samples in which transfers are made, and what a burn in each does.

A flight is described by its *elements*: the state at the window's start from which free flight would bring it to
where it is. They change only by burns, and in proportion.
"""

import math
from collections.abc import Iterable

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.orbit.hcw import HcwSolution

FINE, COARSE = (96, 600), (16, 80)  # blocks in an orbit, and at most: for one vehicle alone, and among others
STOP = np.eye(6)  # takes a state to that after a burn which ends its drift
STOP[4] = -2, 0, 0, 0, 0, 0


class TransferWindow:
    """It has so many `samples`. Velocities and burns are divided by the mean motion, so that all is in metres.

    A *burn* is the Δv of one sample. Thrust is steady within a *block*, from one of some *nodes* to the next.
    """

    def __init__(self, orbits: HcwSolution, samples: int) -> None:
        self.orbits, self.samples = orbits, samples
        self.units = np.repeat([1.0, orbits.mean_motion], 3)
        self.acceleration = orbits.mean_motion / orbits.sample_time  # of a burn of one metre
        forced = orbits.response(1.0)[:, 6:] * self.acceleration / self.units[:, None]
        self.gains: Array = self.flow(-1.0 - np.arange(samples)) @ forced
        self._sums = np.concatenate([np.zeros((1, 6, 3)), self.gains.cumsum(axis=0)])

    def flow(self, samples: np.ndarray | float) -> Array:
        """(..., 6, 6): free flight, in these units."""
        return self.orbits.transition(samples) * self.units / self.units[:, None]

    def elements(self, start: Array, burns: Array) -> Array:
        """(samples + 1, 6): after each of the `burns`, from those at the `start`."""
        return start + np.concatenate([np.zeros((1, 6)), (self.gains @ burns[:, :, None])[..., 0].cumsum(axis=0)])

    def nodes(self, per_orbit: int, most: int, ends: Iterable[int]) -> Indices:
        """About so many in an orbit, and at `most` so many. Blocks are short at the `ends`, where burns are wanted."""
        block = max(int(self.orbits.samples_per_orbit / per_orbit), math.ceil(self.samples / most), 1)
        short = 2 ** np.arange(block.bit_length() - 1) if block > 1 else np.empty(0, int)
        near = [end + sign * np.append(0, short) for end, sign in ((0, 1), *((end, -1) for end in ends))]
        return np.unique(np.clip(np.concatenate([np.arange(0, self.samples, block), *near]), 0, self.samples))

    def block_gains(self, nodes: Indices, before: Indices | None = None) -> Array:
        """(..., blocks, 6, 3): the elements by each block's Δv, at the end or else after the samples `before`."""
        counted = nodes if before is None else np.minimum(nodes, before[..., None])
        return np.diff(self._sums[counted], axis=-3) / np.diff(nodes)[:, None, None]

    def spread(self, nodes: Indices, totals: Array) -> Array:
        """(samples, 3): the burns that give each block its one of the `totals`."""
        counts = np.diff(nodes)
        return np.repeat(totals / counts[:, None], counts, axis=0)
