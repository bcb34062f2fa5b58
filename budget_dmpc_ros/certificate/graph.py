"""The graph in which every pair is protected. Listed in full, it would grow with the square of the fleet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class CompleteGraph(Sequence[Any]):
    """For each of `size` agents, the indices of all the others."""

    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, agent: Any) -> Any:
        others = np.arange(self.size - 1)
        others[range(self.size)[agent] :] += 1
        return others
