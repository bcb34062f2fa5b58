"""Who is there: the fleet's newest outlines, this agent's lease and votes, and those who are written off."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.absence import Absent, Absentee, Promise
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NO_ROSTER, UNMADE, Roster, expand, holds
from budget_dmpc_ros.certificate.membership.marks import Marks
from budget_dmpc_ros.certificate.membership.quorum import Ballot, Fence, Lease, Voter
from budget_dmpc_ros.certificate.objects import Sight
from budget_dmpc_ros.certificate.packets import NO_STEP, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array

GRACE = 2  # samples beyond the fleet's longest lease for which a word may fail to come before its sender is suspected
CALM = 30  # samples for which a lease stays as long as an acknowledgement has needed
LONGEST_GAP = 5  # samples; a longer one between two acknowledgements is an outage, which no lease should outlast


class Muster:
    """Leases are no longer than the network needs, since an agent that dies leaves a promise as wide as its lease."""

    def __init__(self, terms: Terms, agent: int) -> None:
        self._terms, self._agent, size = terms, agent, len(terms.coupling.names)
        self._voter, self._lease = Voter(size, agent), Lease()
        self.roster = NO_ROSTER  # the newest outlines
        self.first_plans: Sequence[Plan] = ()
        self._news: Marks | None = None  # the step in which a newer word last came from each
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

    def begin(self, step: int, outline: Array, latest: Mapping[int, Shift | PostSolve]) -> int:
        """Choose whom to suspect in `step`, for which the own `outline` goes out. Returns the lease to ask for.

        Where there are no leases, those are watched whose `latest` packets are overdue.
        """
        self._sent[step] = outline
        while (oldest := next(iter(self._sent))) < step - MEMORY:
            del self._sent[oldest]
        if not self._terms.writes_off:
            due = step - GRACE * self.beat
            neighbours = self._terms.coupling.neighbours[self._agent].tolist()
            self.watched = [agent for agent in neighbours if (latest[agent].step if agent in latest else -1) <= due]
            return 0
        self._suspect(step)
        while self._needs and self._needs[0][0] < step - CALM:
            self._needs.popleft()
        untried = step > 0 and self._lease.acknowledged == NO_STEP
        return self._lease.ask(step, MEMORY if untried else max([0] + [need for _, need in self._needs]))

    def _suspect(self, step: int) -> None:
        made = self._voter.made
        news = self._news = self._news or Marks(made.size, step, {})
        for due, agent in self.scripted:
            if due == step:
                self.dismiss(agent, step - 1, now=step)
        if self._words:
            self._words = {agent: word for agent, word in self._words.items() if made.of(agent) <= word[0]}
            self._dismissed = {agent for agent, (_, came) in self._words.items() if step > came + MEMORY}
        due = step - self._longest - GRACE
        overdue = [agent for agent in news.before(due + 1) if agent != self._agent]
        if not (overdue or self._suspects or self._absentees):
            self.watched, self._newly_suspected = overdue, False
            return
        quiet = [agent for agent in overdue if news.of(agent) < due and agent not in self._dismissed]
        # Only a majority's votes count, and a vote bars acknowledgements for a while, so none is cast in vain.
        suspects = quiet if 2 * len(quiet) < made.size - len(self._dismissed) else []
        self._suspects, self._newly_suspected = suspects, not set(suspects) <= set(self._suspects)
        self.watched = sorted({*overdue, *self._absentees})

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
        if not release.ages.size:
            return ""
        roster = expand(release)
        if (relayed := roster.outlines.get(self._agent)) is None:
            return "it leaves this agent out"
        sent = self._sent.get(roster.made_by(self._agent))
        return "" if sent is None or holds(relayed[0], sent) else "it misreports this agent's outline"

    def hear(self, release: Release, step: int) -> None:
        """Take in a `release` of `step` or earlier, from the sync node or its understudy."""
        if release.step >= self._newest:
            self._newest, self.beat = release.step, release.beat
        if release.ages.size:
            self._hear_words(expand(release), release.lease, step)
        heard = release.heard
        for agent, own, last_move, until in release.silent.reshape(-1, 4).tolist() if release.silent.size else ():
            if agent == self._agent:
                heard = own
            elif until >= step:
                self._fence_off(agent, Fence(last_move, until))
        self._lease.grant(heard)

    def _hear_words(self, roster: Roster, lease: int, step: int) -> None:
        held, usual = self._voter.made, roster.made
        older = roster.older and {agent: max(made, NO_STEP) for agent, made in roster.older.items()}
        made = Marks(held.size, usual, older)
        if self._news:
            news = {agent: step if made.of(agent) > held.of(agent) else NO_STEP for agent in (*older, *held.special)}
            self._news = self._news.raised(Marks(held.size, step if usual > held.usual else NO_STEP, news))
        self._voter.hear(made, lease)
        self.roster, self._longest = self.roster.updated(roster) if older or usual < held.usual else roster, lease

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

    def written_off(self, step: int) -> list[int]:
        """The agents that cannot move in `step`."""
        return [agent for agent, gone in self._absentees.items() if gone.fence.last_move < step <= gone.fence.until]

    def absent(self, step: int, latest: Mapping[int, Shift | PostSolve], sight: Sight) -> Absent:
        """Their promises, from the `latest` packets and from the `sight` of their vehicles."""
        if not self._absentees:
            return {}
        self._absentees = {agent: gone for agent, gone in self._absentees.items() if gone.fence.until >= step - MEMORY}
        promises = {}
        for agent in self.written_off(step):
            gone = self._absentees[agent]
            self._recall(gone, agent, step, latest.get(agent))
            gone.watch(sight(self._terms.coupling.names[agent], step))
            promises[agent] = gone.at(step)
        return promises

    def last_heard(self, agent: int) -> int:
        """The step of the newest word that has come from `agent`."""
        return int(self._voter.made.of(agent))

    def presumed_promise(self, agent: int, step: int, packet: Shift | PostSolve | None) -> Promise:
        """The promise of a silent `agent` from `step` on, if it has had no lease but those that this one knows of.

        Without a majority's votes that is not proved, so only evasion uses it. The `packet` is the agent's latest.
        """
        last_move = min(self._voter.last_lease(agent), step + 1)
        gone = Absentee(self._terms, agent, Fence(last_move, last_move))
        self._recall(gone, agent, step + MEMORY, packet)
        assert gone.promise is not None
        promise = gone.at(max(step, gone.promise.step))
        assert promise is not None
        return promise

    def first_promise(self, agent: int) -> Promise:
        """The first plan of an `agent` that has never been heard. Its radius is infinite if that is not known."""
        if self.first_plans:
            return Promise(0, self.first_plans[agent].states, 0.0)
        return Promise(0, np.zeros((self._terms.horizon + 1, STATE_SIZE)), math.inf)

    def _recall(self, gone: Absentee, agent: int, step: int, packet: Shift | PostSolve | None) -> None:
        """Narrow the promise of an `agent` by its latest `packet` and outline, unless they are from after `step`."""
        ball, _ = self.roster.outlines.get(agent, ((), ()))
        made = self.roster.made_by(agent) if ball else UNMADE
        if made == UNMADE and self.first_plans:  # it was behind the clearing, and may never have started
            made, ball = 0, self._terms.limits[agent].terminal.outline(self.first_plans[agent].states).tolist()
        if made <= step:
            gone.recall(packet if packet and packet.step <= step else None, made, np.array(ball))

    def doubted(self) -> list[int]:
        """Those whose vehicles were last seen outside their promises."""
        return [agent for agent, gone in self._absentees.items() if gone.astray_since is not None]

    def _fence_off(self, agent: int, fence: Fence) -> None:
        if not (agent in self._absentees and self._absentees[agent].renew(fence)):
            self._absentees[agent] = Absentee(self._terms, agent, fence)
