"""Leases and write-offs: a majority lets an agent move, so a majority can also know that it has stopped.

A timeout would not do, since in a partition both sides would go on.

1. An agent's heartbeat names the last step of a *lease*. The agent changes its plan only under the lease of a heartbeat
   that a majority has acknowledged.
2. A vote against an agent gives the end of every lease that the voter has acknowledged to it. The voter then
   acknowledges no heartbeat of that agent for `MEMORY` samples.
3. Any two majorities share a voter. So while a majority's votes last, the agent has no lease after the latest of those
   ends. That is its *fence*.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.packets import LONGEST_LEASE, NO_STEP, IntArray

# Why a ballot does not acknowledge an agent.
EARLIER_VOTE = 0  # the voter is still bound by a vote in an earlier ballot
VOTED = 1  # it votes against the agent now
DISMISSED = 2  # it does so because the operator has said that the agent is dead

_NO_ROWS = np.empty((0, 3), np.int64)


class Ballot(NamedTuple):
    """One agent's report of whose heartbeats it has received, and whom it votes to give up for dead (to write off).

    The ballots are counted so that a majority decides who may change plans, and whom the fleet goes on without.

    Attributes:
        step: The sample in which it was cast.
        heard: The voter acknowledges a heartbeat of this step or later from every agent that is not in `silent`.
        silent: A row for each of the others, (k, 3): the agent, the end of the leases that the voter has acknowledged
            to it, and the reason, such as `VOTED`.
    """

    step: int
    heard: int
    silent: IntArray


class Fence(NamedTuple):
    """An interval of steps in which a silent agent is proved to lack permission (a lease) to change its plan.

    It lets the others bound where that agent can be, and go on without it.

    Attributes:
        last_move: The interval begins after this step.
        until: The last step of the interval.
    """

    last_move: int
    until: int


class Lease:
    """One agent's permission, from a majority of the fleet, to change its plan up to some step.

    Attributes:
        acknowledged: The step of the agent's newest heartbeat that a majority has acknowledged.
    """

    def __init__(self) -> None:
        self.acknowledged = NO_STEP
        self._requested_ends: dict[int, int] = {}  # by the step of the heartbeat that asked
        self._requested_end = NO_STEP
        self._granted_end = NO_STEP

    def request(self, step: int, samples: int) -> int:
        """Ask for a lease of so many `samples` beyond a step, and return the length that the heartbeat must state.

        No request ends before an earlier one. So a voter that has a later heartbeat has covered the earlier lease too.
        """
        length = min(max(samples, 0), LONGEST_LEASE)
        self._requested_end = max(self._requested_end, step + length)
        self._requested_ends = {asked: end for asked, end in self._requested_ends.items() if end >= step}
        self._requested_ends[step] = self._requested_end
        return self._requested_end - step

    def grant(self, heartbeat_step: int) -> None:
        """Take in that a majority has acknowledged the heartbeat of this step, or a later one."""
        self.acknowledged = max(self.acknowledged, heartbeat_step)
        self._granted_end = max(self._granted_end, self._requested_ends.get(heartbeat_step, NO_STEP))

    def covers(self, step: int) -> bool:
        """Return whether the agent may change its plan in a step."""
        return step <= self._granted_end


class Voter:
    """One agent's part in the fleet's majority vote on who may change plans, and who is given up for dead.

    It acknowledges the others' heartbeats, which renews their permission (their leases), and votes against silent ones.

    Attributes:
        heartbeats: The step of the newest heartbeat that it has from each agent.
    """

    def __init__(self, size: int, agent: int) -> None:
        self.heartbeats = SparseStepMap(size, NO_STEP, {})
        self._agent = agent
        self._lease_ends = SparseStepMap(size, NO_STEP, {})
        self._bound_until: dict[int, int] = {}  # for each agent that it voted against, the last step of that vote
        self._first_step: int | None = None

    def acknowledge(self, heartbeats: SparseStepMap, longest_lease: int) -> None:
        """Take in heartbeats of these steps, or `NO_STEP`. None asks for more than `longest_lease` samples."""
        lease_ends = heartbeats.mapped(lambda step: step if step == NO_STEP else step + longest_lease)
        self.heartbeats = self.heartbeats.maximum(heartbeats)
        self._lease_ends = self._lease_ends.maximum(lease_ends)

    def last_lease_step(self, agent: int) -> int:
        """Return the last step of any lease that this voter may have acknowledged to an agent."""
        return int(self._lease_ends.step_of(agent))

    def ballot(self, step: int, suspects: Iterable[int], dismissed: Collection[int] = ()) -> Ballot:
        """Cast a ballot, with a vote against each of the `suspects` and the `dismissed`. Any suspects are safe.

        A voter that begins in mid-flight may have forgotten acknowledgements and votes. So it takes every lease to be
        the longest, and acknowledges nobody until any forgotten vote has run out.
        """
        if self._first_step is None:
            self._first_step = step
            if step > 0:
                longest = SparseStepMap(self.heartbeats.size, step + LONGEST_LEASE, {})
                self._lease_ends = self._lease_ends.maximum(longest)

        if self._bound_until:
            self._bound_until = {agent: until for agent, until in self._bound_until.items() if until >= step}
        reasons = dict.fromkeys(self._bound_until, EARLIER_VOTE)
        for agent in {*suspects, *dismissed} - {self._agent}:
            reasons[agent] = DISMISSED if agent in dismissed else VOTED
            self._bound_until[agent] = step + MEMORY

        may_have_forgotten_votes = self._first_step > 0 and step <= self._first_step + MEMORY
        if may_have_forgotten_votes:
            heard = NO_STEP
        else:
            heard = int(self.heartbeats.earliest(step, excluding=(self._agent, *reasons)))

        if not reasons:
            return Ballot(step, heard, _NO_ROWS)
        rows = [(agent, self._lease_ends.step_of(agent), reason) for agent, reason in sorted(reasons.items())]
        return Ballot(step, heard, np.array(rows, np.int64))


class BallotCounter:
    """The tally of the fleet's votes on which agents are heard, and so may change their plans, and which may not.

    The permission is a *lease*. A *fence* is an interval of steps in which an agent is proved to have none.

    A count needs no memory, so the sync node and any number of agents may make one at once.

    Agents that the operator has dismissed have no say. A lease then takes a majority of the rest. A fence round an
    agent that may be alive takes a majority of all but one, which meets every majority, of the fleet or of any
    remnant. A majority of the rest will do for a dismissed agent, whose fence may then be too early. That rests on the
    operator: a dismissed agent must come back only where all the living hear it.
    """

    def __init__(self, size: int) -> None:
        self._steps = np.full(size, NO_STEP)
        self._heard = np.full(size, NO_STEP)
        self._silent: dict[int, IntArray] = {}

    def add(self, voter: int, ballot: Ballot) -> None:
        """Take in a ballot, in any order. Only each voter's newest is kept."""
        if (ballot.step, ballot.heard) < (self._steps[voter], self._heard[voter]):
            return
        self._steps[voter] = ballot.step
        self._heard[voter] = ballot.heard
        self._silent.pop(voter, None)
        if len(ballot.silent):
            self._silent[voter] = ballot.silent

    def count(self, step: int) -> tuple[int, IntArray]:
        """Count the ballots for a step.

        Acknowledgements from after that step are left out, since one may follow a vote that still stands in it.

        Returns:
            The newest step whose heartbeats a majority acknowledges, for every agent that no ballot names.
            A row for each agent that some ballot names, (k, 4): the agent, the step of its newest heartbeat that a
            majority acknowledges, and the two steps of its `Fence`. Without a fence, both are `NO_STEP`.
        """
        votes_by_agent, dismissed = self._tally(step)
        size = len(self._steps)
        lease_quorum = _majority(size - len(dismissed))
        living_quorum = _majority(size - 1 if dismissed else size)

        heard = np.where(self._steps <= step, self._heard, NO_STEP)
        heard[list(dismissed)] = NO_STEP

        rows = []
        for agent, votes in sorted(votes_by_agent.items()):
            acknowledgements = heard.copy()
            acknowledgements[list(votes)] = NO_STEP
            acknowledged = np.sort(acknowledgements)[-lease_quorum]

            valid_votes = [vote for voter, vote in votes.items() if vote and voter not in dismissed]
            fence_quorum = lease_quorum if agent in dismissed else living_quorum
            rows.append((agent, acknowledged, *_common_fence(valid_votes, fence_quorum, step)))
        return int(np.sort(heard)[-lease_quorum]), np.array(rows, np.int64).reshape(-1, 4)

    def _tally(self, step: int) -> tuple[dict[int, dict[int, Fence | None]], set[int]]:
        """Return the votes against each agent, by voter, and the agents that are dismissed in a step.

        A vote is the fence that its voter alone vouches for. It is None if the voter only withholds its
        acknowledgement, or the vote has run out.
        """
        votes_by_agent: dict[int, dict[int, Fence | None]] = {}
        dismissed = set()
        for voter, rows in self._silent.items():
            until = int(self._steps[voter]) + MEMORY
            for agent, lease_end, reason in rows.tolist():
                is_vote = reason != EARLIER_VOTE and until >= step
                votes = votes_by_agent.setdefault(agent, {})
                votes[voter] = Fence(lease_end, until) if is_vote else None
                if is_vote and reason == DISMISSED:
                    dismissed.add(agent)
        return votes_by_agent, dismissed


def _majority(voters: int) -> int:
    """Return the size of a strict majority."""
    return voters // 2 + 1


def _common_fence(votes: list[Fence], quorum: int, step: int) -> Fence:
    """Return the interval that a quorum of the votes all vouch for.

    Any quorum is sound. This prefers votes whose leases have ended before `step`, and then those that last longest.
    """
    if len(votes) < quorum:
        return Fence(NO_STEP, NO_STEP)
    chosen = sorted(votes, key=lambda vote: (vote.last_move >= step, -vote.until))[:quorum]
    last_move = max(vote.last_move for vote in chosen)
    until = min(vote.until for vote in chosen)
    return Fence(last_move, until)
