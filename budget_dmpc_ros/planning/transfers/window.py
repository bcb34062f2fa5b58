"""The samples in which transfers are made, and what a burn in each does.

A flight is described by its *elements*, as in variation of parameters: the state at the window's start from which free
flight would bring the vehicle to where it is. The elements change only by burns, and in proportion to them.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.orbit.hcw import HcwSolution


class Resolution(NamedTuple):
    """How finely a span of time is divided: into about so many parts in each orbit, and at most so many in all."""

    per_orbit: int
    maximum: int


FINE_BLOCKS = Resolution(96, 600)  # for one vehicle alone
COARSE_BLOCKS = Resolution(16, 80)  # for one among others

# Maps a state to that after the along-track burn that ends its secular drift: ẏ / n = -2x.
STOP_DRIFT = np.eye(6)
STOP_DRIFT[4] = [-2, 0, 0, 0, 0, 0]


class TransferWindow:
    """The span of samples in which transfers are made, with the linear effect that a burn in each sample has.

    Velocities and burns are divided by the mean motion, so that everything is in metres. A *burn* is the Δv of one
    sample. Thrust is constant within a *block* of samples, which keeps the linear programme small.

    Attributes:
        orbits: The solution of the HCW equations.
        samples: The window's length.
        units: What a state is divided by, to be in these units, (6,).
        unit_acceleration: The acceleration that gives a burn of one metre, m/s².
        gains: The change of the elements for a unit burn in each sample, (samples, 6, 3).
    """

    def __init__(self, orbits: HcwSolution, samples: int) -> None:
        self.orbits = orbits
        self.samples = samples
        self.units = np.repeat([1.0, orbits.mean_motion], 3)
        self.unit_acceleration = orbits.mean_motion / orbits.sample_time

        burn_response = orbits.response(1.0)[:, 6:] * self.unit_acceleration / self.units[:, None]
        self.gains: Array = self.transition(-1.0 - np.arange(samples)) @ burn_response
        self._cumulative_gains = np.concatenate([np.zeros((1, 6, 3)), self.gains.cumsum(axis=0)])

    def transition(self, samples: np.ndarray | float) -> Array:
        """Return the state transition matrices of free flight for so many samples, in these units, (..., 6, 6)."""
        return self.orbits.transition(samples) * self.units / self.units[:, None]

    def elements(self, start: Array, burns: Array) -> Array:
        """Return the elements at the `start` and after each of the `burns`, (samples + 1, 6)."""
        changes = (self.gains @ burns[:, :, None])[..., 0]
        return start + np.concatenate([np.zeros((1, 6)), changes.cumsum(axis=0)])

    def count_parts(self, duration: float, resolution: Resolution) -> int:
        """Return into how many parts `duration` samples are divided at that resolution."""
        return min(math.ceil(resolution.per_orbit * duration / self.orbits.samples_per_orbit), resolution.maximum)

    def block_boundaries(self, resolution: Resolution, ends: Iterable[int]) -> Indices:
        """Return the samples at which blocks begin and end, sorted.

        Blocks shrink by halves towards the window's start and towards each of the `ends`, where burns are wanted.
        """
        by_orbit = int(self.orbits.samples_per_orbit / resolution.per_orbit)
        length = max(by_orbit, math.ceil(self.samples / resolution.maximum), 1)
        offsets = np.append(0, 2 ** np.arange(length.bit_length() - 1))
        boundaries = [np.arange(0, self.samples, length), offsets, *(end - offsets for end in ends)]
        return np.unique(np.clip(np.concatenate(boundaries), 0, self.samples))

    def block_gains(self, boundaries: Indices, at_samples: Indices | None = None) -> Array:
        """Return the change of the elements for a unit Δv in each block, (..., blocks, 6, 3).

        Args:
            boundaries: Those of the blocks.
            at_samples: When the elements are taken, (...). By default, at the window's end.
        """
        elapsed = boundaries if at_samples is None else np.minimum(boundaries, at_samples[..., None])
        return np.diff(self._cumulative_gains[elapsed], axis=-3) / np.diff(boundaries)[:, None, None]

    def spread_burns(self, boundaries: Indices, block_totals: Array) -> Array:
        """Return the burn of each sample, (samples, 3), that gives each block its total Δv, (blocks, 3)."""
        lengths = np.diff(boundaries)
        return np.repeat(block_totals / lengths[:, None], lengths, axis=0)
