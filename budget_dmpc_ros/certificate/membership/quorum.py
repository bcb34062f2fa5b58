"""Leases and write-offs: a majority lets an agent move, so a majority can also know that it has stopped for good.

An agent's *word* is its `Arrival` at the first barrier. It names the last step of a *lease*, and the agent changes its
plan only under the lease of a word that a majority has acknowledged. A vote against an agent gives the end of every
lease that the voter has acknowledged, and swears to acknowledge no other for `MEMORY` samples. Any two majorities share
a voter, so while a majority's votes last, the agent has made no move since the latest of those ends: its *fence*.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.packets import LONGEST_LEASE, NO_STEP, IntArray

EARLIER_VOTE, VOTED, DISMISSED = range(
    3
)  # why an agent is not acknowledged: an earlier vote, a vote, or the operator's word
_NOBODY = np.empty((0, 3), np.int64)


class Ballot(NamedTuple):
    """Its sender holds a word of step `heard` or later from everyone but the `silent`: rows of agent, fence and why."""

    step: int
    heard: int
    silent: IntArray


class Fence(NamedTuple):
    """An agent has no lease for the steps after `last_move`, up to `until`."""

    last_move: int
    until: int


class Lease:
    """The steps in which one agent may change its plan."""

    def __init__(self) -> None:
        self._ends: dict[int, int] = {}
        self._promised = self.acknowledged = self._end = NO_STEP

    def request(self, step: int, samples: int) -> int:
        """The lease for the word of `step`, in samples beyond it. None ends before an earlier one."""
        self._promised = max(self._promised, step + min(max(samples, 0), LONGEST_LEASE))
        self._ends = {made: end for made, end in self._ends.items() if end >= step}
        self._ends[step] = self._promised
        return self._promised - step

    def grant(self, heard: int) -> None:
        """A majority holds the word of step `heard`, or a later one."""
        self.acknowledged, self._end = max(self.acknowledged, heard), max(self._end, self._ends.get(heard, NO_STEP))

    def covers(self, step: int) -> bool:
        """Whether the agent may move in `step`."""
        return step <= self._end


class Voter:
    """One `agent` of `size`. `made` is the step of the newest word that it holds from each."""

    def __init__(self, size: int, agent: int) -> None:
        self.heartbeats = self._fences = SparseStepMap(size, NO_STEP, {})
        self._agent, self._sworn_until = agent, dict[int, int]()
        self._born: int | None = None

    def acknowledge(self, made: SparseStepMap, lease: int) -> None:
        """Take in words of the steps `made`, or `NO_STEP`, none of which asks for more than that `lease`."""
        self.heartbeats = self.heartbeats.maximum(made)
        self._fences = self._fences.maximum(made.mapped(lambda step: step if step == NO_STEP else step + lease))

    def last_lease_step(self, agent: int) -> int:
        """The last step of any lease that this voter may have acknowledged to `agent`."""
        return int(self._fences.step_of(agent))

    def ballot(self, step: int, suspects: Iterable[int], dismissed: Collection[int] = ()) -> Ballot:
        """Vote against the `suspects` and the `dismissed`. Any choice of suspects is safe.

        A voter that begins in mid-flight may have forgotten acknowledgements and votes, and allows for both.
        """
        if self._born is None:
            self._born = step
            if step > 0:
                self._fences = self._fences.maximum(SparseStepMap(self.heartbeats.size, step + LONGEST_LEASE, {}))
        if self._sworn_until:
            self._sworn_until = {agent: until for agent, until in self._sworn_until.items() if until >= step}
        reasons = dict.fromkeys(self._sworn_until, EARLIER_VOTE)
        for agent in {*suspects, *dismissed} - {self._agent}:
            reasons[agent], self._sworn_until[agent] = DISMISSED if agent in dismissed else VOTED, step + MEMORY
        if self._born and step <= self._born + MEMORY:
            heard = NO_STEP
        else:
            heard = int(self.heartbeats.earliest(step, excluding=(self._agent, *reasons)))
        if not reasons:
            return Ballot(step, heard, _NOBODY)
        silent = [(agent, self._fences.step_of(agent), why) for agent, why in sorted(reasons.items())]
        return Ballot(step, heard, np.array(silent, np.int64))


class BallotCounter:
    """Counts the newest ballot of each of `size` agents. Those whom the operator has dismissed have no say.

    A majority of all but one still meets every majority, of the fleet or of any remnant. So it takes as many votes to
    fence off an agent that may be alive. Fewer will do for a lease, and for one that is dead, whose fence may then be
    too early. That rests on the operator: a dismissed agent must come back only where all the living hear it.
    """

    def __init__(self, size: int) -> None:
        self._steps, self._heard = np.full((2, size), NO_STEP)
        self._silent: dict[int, IntArray] = {}

    def add(self, voter: int, ballot: Ballot) -> None:
        """Take in a ballot, in any order."""
        if (ballot.step, ballot.heard) >= (self._steps[voter], self._heard[voter]):
            self._steps[voter], self._heard[voter] = ballot.step, ballot.heard
            self._silent.pop(voter, None)
            if len(ballot.silent):
                self._silent[voter] = ballot.silent

    def count(self, step: int) -> tuple[int, IntArray]:
        """The newest word that a majority holds of every agent, and a row for each to whom that may not apply.

        A row has the agent, the newest of its words that a majority holds, and its `Fence`, or twice `NO_STEP`. Ballots
        from after `step` are left out, since an acknowledgement in one may follow a vote that still stands in `step`.
        """
        heard = np.where(self._steps <= step, self._heard, NO_STEP)
        against: dict[int, dict[int, Fence | None]] = {}
        dismissed = set[int]()
        for voter, silent in self._silent.items():
            until = int(self._steps[voter]) + MEMORY
            for agent, fence, why in silent.tolist():
                against.setdefault(agent, {})[voter] = (
                    Fence(fence, until) if why != EARLIER_VOTE and until >= step else None
                )
                if why == DISMISSED and until >= step:
                    dismissed.add(agent)
        needed, enough = ((len(heard) - absent) // 2 + 1 for absent in (len(dismissed), bool(dismissed)))
        heard[list(dismissed)] = NO_STEP
        rows = []
        for agent, votes in sorted(against.items()):
            own = heard.copy()
            own[list(votes)] = NO_STEP
            fences = [fence for voter, fence in votes.items() if fence and voter not in dismissed]
            rows.append(
                (agent, np.sort(own)[-needed], *_common(fences, needed if agent in dismissed else enough, step))
            )
        return int(np.sort(heard)[-needed]), np.array(rows, np.int64).reshape(-1, 4)


def _common(votes: list[Fence], needed: int, step: int) -> Fence:
    """What the `needed` most useful of the `votes` prove together."""
    if len(votes) < needed:
        return Fence(NO_STEP, NO_STEP)
    chosen = sorted(votes, key=lambda vote: (vote.last_move >= step, -vote.until))[:needed]
    return Fence(max(vote.last_move for vote in chosen), min(vote.until for vote in chosen))
