"""Who is there: the fleet's newest outlines, this agent's lease and votes, and those who are written off."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.absence import Absent, Absentee
from budget_dmpc_ros.certificate.distance import MEMORY, Roster, expand, holds
from budget_dmpc_ros.certificate.objects import Sighting
from budget_dmpc_ros.certificate.packets import NO_OUTLINE, NO_STEP, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.quorum import Ballot, Fence, Lease, Voter
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.terminals.base import OUTLINE_SIZE

GRACE = 2  # samples beyond the fleet's longest lease for which a word may fail to come before its sender is suspected
CALM = 30  # samples for which a lease stays as long as an acknowledgement has needed
LONGEST_GAP = 5  # samples; a longer one between two acknowledgements is an outage, which no lease should outlast
Sight = Callable[[str, int], Sighting | None]  # the newest of a name that may be used in the rounds of a step


class Muster:
    """Leases are no longer than the network needs, since an agent that dies leaves a promise as wide as its lease."""

    def __init__(self, terms: Terms, agent: int) -> None:
        self._terms, self._agent, size = terms, agent, len(terms.coupling.names)
        self._voter, self._lease = Voter(size, agent), Lease()
        self._made, self._outlines = np.full(size, NO_STEP), np.zeros((size, OUTLINE_SIZE))
        self._news: Array | None = None  # the step in which a newer word last came from each
        self._sent: dict[int, Array] = {}
        self._needs: deque[tuple[int, int]] = deque()  # steps, and the leases that would have done in them
        self._longest, self._newest, self._acknowledged = 0, NO_STEP, NO_STEP
        self._suspects: list[int] = []
        self._newly_suspected = False
        self._words: dict[int, tuple[int, int]] = {}  # the operator's: the step that each names, and when it came
        self._dismissed: set[int] = set()
        self._absentees: dict[int, Absentee] = {}
        self.watched: list[int] = []  # those whose vehicles are worth a look
        self.beat = 1
        self.scripted: Sequence[tuple[int, int]] = ()  # steps in which the operator will dismiss an agent

    def start(self, outlines: Array) -> None:
        """Begin from the `outlines` of the fleet's first plans."""
        if outlines.size:
            self._made[:], self._outlines[:] = 0, outlines

    def begin(self, step: int, outline: Array) -> int:
        """Choose whom to suspect in `step`, for which the own `outline` goes out. Returns the lease to ask for."""
        self._sent = {made: sent for made, sent in self._sent.items() if made >= step - MEMORY} | {step: outline}
        if not self._terms.writes_off:
            return 0
        if self._news is None:
            self._news = np.full(len(self._made), float(step))
        self._news[self._agent] = step
        for due, agent in self.scripted:
            if due == step:
                self.dismiss(agent, step - 1, now=step)
        self._words = {agent: word for agent, word in self._words.items() if self._voter.made[agent] <= word[0]}
        self._dismissed = {agent for agent, (_, came) in self._words.items() if step > came + MEMORY}
        overdue = step - self._news - self._longest
        quiet = {*(overdue > GRACE).nonzero()[0].tolist()} - self._dismissed
        # Only a majority's votes count, and a vote bars acknowledgements for a while, so none is cast in vain.
        suspects = sorted(quiet) if 2 * len(quiet) < len(overdue) - len(self._dismissed) else []
        self._suspects, self._newly_suspected = suspects, not set(suspects) <= set(self._suspects)
        self.watched = sorted({*(overdue >= GRACE).nonzero()[0].tolist(), *self._absentees})
        while self._needs and self._needs[0][0] < step - CALM:
            self._needs.popleft()
        untried = step > 0 and self._lease.acknowledged == NO_STEP
        return self._lease.ask(step, MEMORY if untried else max((need for _, need in self._needs), default=0))

    def ballot(self, step: int) -> Ballot:
        """What goes out with each `Arrival`."""
        return self._voter.ballot(step, self._suspects, self._dismissed)

    def dismiss(self, agent: int, step: int, now: int) -> None:
        """The operator says, in the step `now`, that `agent` is dead. That lapses with a word of its own after `step`.

        It takes effect once the last votes of the dead one have run out.
        """
        if agent != self._agent:
            self._words[agent] = step, self._words.get(agent, (step, now))[1]

    def objection(self, release: Release) -> str:
        """Why a `release` is false, as far as one agent can tell: by what it says of that agent's own outline."""
        age = int(release.ages[self._agent]) if release.ages.size else NO_OUTLINE
        sent = None if age == NO_OUTLINE else self._sent.get(release.step - age)
        return "" if sent is None or holds(release, self._agent, sent) else "it misreports this agent's outline"

    def hear(self, release: Release, step: int) -> None:
        """Take in a `release` of `step` or earlier, from the sync node or its understudy."""
        if release.step >= self._newest:
            self._newest, self.beat = release.step, release.beat
        if release.ages.size:
            made = np.where(release.ages == NO_OUTLINE, NO_STEP, release.step - release.ages.astype(np.int64))
            np.copyto(self._outlines, expand(release).outlines, where=(made >= np.maximum(self._made, 0))[:, None])
            np.maximum(self._made, made, out=self._made)
            if self._news is not None:
                self._news[made > self._voter.made] = step
            self._voter.hear(made, release.lease)
            self._longest = release.lease
        heard = release.heard
        for agent, own, last_move, until in release.silent.reshape(-1, 4).tolist():
            if agent == self._agent:
                heard = own
            elif until >= step:
                self._fence_off(agent, Fence(last_move, until))
        self._lease.grant(heard)

    def is_leased(self, step: int) -> bool:
        """Whether the agent may move in `step`. Call it once, as late as possible."""
        if not self._terms.writes_off:
            return True
        before, self._acknowledged = self._acknowledged, self._lease.acknowledged
        # Only a wait that has ended says what a lease needs. One that lasts may be for an agent that is dead.
        if NO_STEP < before < self._acknowledged:
            lag, wait = step - self._acknowledged, step - 1 - before
            if need := max(lag, wait if wait <= lag + LONGEST_GAP and not self._newly_suspected else 0):
                self._needs.append((step, need + 1))
        return self._lease.covers(step)

    def roster(self, step: int) -> Roster:
        """The newest outlines that may be used in `step`."""
        ages = step - self._made
        return Roster(
            np.where((self._made != NO_STEP) & (ages <= MEMORY), ages, NO_OUTLINE).astype(float), self._outlines
        )

    def written_off(self, step: int) -> list[int]:
        """The agents that cannot move in `step`."""
        return [agent for agent, gone in self._absentees.items() if gone.fence.last_move < step <= gone.fence.until]

    def absent(self, step: int, latest: Mapping[int, Shift | PostSolve], sight: Sight) -> Absent:
        """Their promises, from the `latest` packets and from the `sight` of their vehicles."""
        self._absentees = {agent: gone for agent, gone in self._absentees.items() if gone.fence.until >= step - MEMORY}
        promises = {}
        for agent in self.written_off(step):
            gone, packet = self._absentees[agent], latest.get(agent)
            if self._made[agent] <= step:
                gone.recall(
                    packet if packet and packet.step <= step else None, self._made[agent], self._outlines[agent]
                )
            gone.watch(sight(self._terms.coupling.names[agent], step))
            promises[agent] = gone.at(step)
        return promises

    def doubted(self) -> list[int]:
        """Those whose vehicles were last seen outside their promises."""
        return [agent for agent, gone in self._absentees.items() if gone.astray_since is not None]

    def _fence_off(self, agent: int, fence: Fence) -> None:
        if not (agent in self._absentees and self._absentees[agent].renew(fence)):
            self._absentees[agent] = Absentee(self._terms, agent, fence)
