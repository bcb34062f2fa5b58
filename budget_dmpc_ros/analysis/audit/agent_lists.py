"""The agents that statuses name, over a block of frames. A table of all pairs would grow with the fleet's square."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.vectors import Indices, Mask


class ReportedAgentLists:
    """In each frame of `rows`, the `own` agent's status has the `other` in a `field`. Masks are by frame and agent."""

    def __init__(self, frames: Sequence[StepRecord], size: int, field: str) -> None:
        self._shape = len(frames), size
        named = {
            (agent, other, row)
            for row, frame in enumerate(frames)
            for agent, status in frame.statuses.items()
            for other in getattr(status, field).tolist()
        }
        self.own, self.other, self.rows = np.array(sorted(named), np.intp).reshape(-1, 3).T
        self._firsts = np.searchsorted(self.own, np.arange(size + 1))

    def naming(self, among: Mask | None = None) -> Mask:
        """Those that name anyone, or anyone `among` these."""
        return self._marked(self.own, slice(None) if among is None else among[self.rows, self.other])

    def named(self) -> Mask:
        """Those that anyone names."""
        return self._marked(self.other, slice(None))

    def ever_by(self, agent: int) -> Indices:
        """Those that an `agent` names in any frame, some more than once."""
        return self.other[self._firsts[agent] : self._firsts[agent + 1]]

    def by(self, agent: int, others: Indices) -> Mask:
        """(frames, n): whether an `agent` names each of the `others`, who are in order."""
        mask, own = np.zeros((self._shape[0], len(others)), bool), slice(*self._firsts[agent : agent + 2])
        if own.start < own.stop:
            places = np.minimum(np.searchsorted(others, self.other[own]), len(others) - 1)
            found = others[places] == self.other[own]
            mask[self.rows[own][found], places[found]] = True
        return mask

    def _marked(self, agents: Indices, chosen: Mask | slice) -> Mask:
        mask = np.zeros(self._shape, bool)
        mask[self.rows[chosen], agents[chosen]] = True
        return mask
