"""The lists of other agents that statuses hold, over a block of step records."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.vectors import Indices, Mask


class ReportedAgentLists:
    """A sparse table of the other agents that each agent reported in each step, as neighbours or as given up for dead.

    A dense table would grow with the square of the fleet. Entry k says that in step record `rows[k]`, agent
    `reporters[k]` listed agent `others[k]`. The entries are sorted by reporter.
    """

    def __init__(self, frames: Sequence[StepRecord], fleet_size: int, field: str) -> None:
        """Gather one `field` of the statuses: "neighbours" or "written_off"."""
        entries = set()
        for row, frame in enumerate(frames):
            for agent, status in frame.statuses.items():
                for other in getattr(status, field).tolist():
                    entries.add((agent, other, row))

        self.reporters, self.others, self.rows = np.array(sorted(entries), np.intp).reshape(-1, 3).T
        self._first_entries = np.searchsorted(self.reporters, np.arange(fleet_size + 1))
        self._shape = (len(frames), fleet_size)

    def lists_any(self, among: Mask | None = None) -> Mask:
        """Return whether each agent lists any other, (F, N). A mask `among`, (F, N), selects the others that count."""
        entries = slice(None) if among is None else among[self.rows, self.others]
        mask = np.zeros(self._shape, bool)
        mask[self.rows[entries], self.reporters[entries]] = True
        return mask

    def is_listed(self) -> Mask:
        """Return whether any agent lists each agent, (F, N)."""
        mask = np.zeros(self._shape, bool)
        mask[self.rows, self.others] = True
        return mask

    def ever_listed_by(self, agent: int) -> Indices:
        """Return the agents that one agent lists in any step record. They may be repeated."""
        return self.others[self._entries_of(agent)]

    def listed_by(self, agent: int, candidates: Indices) -> Mask:
        """Return whether one agent lists each of n sorted candidates, (F, n)."""
        mask = np.zeros((self._shape[0], len(candidates)), bool)
        entries = self._entries_of(agent)
        listed = self.others[entries]
        if len(listed):
            columns = np.minimum(np.searchsorted(candidates, listed), len(candidates) - 1)
            is_candidate = candidates[columns] == listed
            mask[self.rows[entries][is_candidate], columns[is_candidate]] = True
        return mask

    def _entries_of(self, agent: int) -> slice:
        return slice(self._first_entries[agent], self._first_entries[agent + 1])
