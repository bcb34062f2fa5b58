"""The graph in which every pair of agents shares the edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class CompleteGraph(Sequence[Any]):
    """The neighbour lists of a fleet in which every agent is a neighbour of every other.

    Item i holds the indices of all agents but i. Each is made on demand, since the lists together would grow with the
    square of the fleet.
    """

    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, agent: Any) -> Any:
        index = range(self.size)[agent]  # raises the IndexError that ends an iteration
        others = np.arange(self.size - 1)
        others[index:] += 1
        return others
