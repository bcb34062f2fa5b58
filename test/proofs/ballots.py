"""Every way in which one agent, the subject, can come by a lease, and the others by a fence round it.

A counter holds at most one ballot of each voter, and may hold any. So all counters, under any loss, delay, repeat,
partition or restart, are covered by every choice of ballots and of a step to count them for. A lease comes from one
count and so does a fence, so a clash takes at most two ballots of each voter. Once the subject's words are fixed, the
voters are independent, since they suspect at will. So each is searched alone, for the pairs of ballots that one life
can cast, and then all combinations of those pairs are tested. Nothing orders two nodes but their step numbers.

The others' words ask for no lease and are always heard: anything else only lowers acknowledgements and raises fences.
An agent that is down does less than one that is not heard, so a restart takes no time.
"""

import functools
import itertools
import pickle
from collections import Counter, defaultdict

import numpy as np
from proofs.tiny import counted, fleet, hear, relayed

from budget_dmpc_ros.certificate.membership import quorum
from budget_dmpc_ros.certificate.membership.quorum import DISMISSED, Ballot, BallotCounter, Lease, Voter
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.packets import NO_STEP
from budget_dmpc_ros.protocol.failure_detector import FailureDetector
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.protocol.timing import BarrierDeadlines

SUBJECT, BALLOTS_A_STEP, OUTLINE = 0, 2, (0.0,) * 7


def subsets(items):
    return [chosen for size in range(len(items) + 1) for chosen in itertools.combinations(items, size)]


def _listed(marks):
    """One spelling, so that the search meets each state once."""
    return SparseStepMap(marks.size, NO_STEP, {agent: marks.of(agent) for agent in range(marks.size)})


class _Numbered(list):
    def __init__(self, items):
        super().__init__(items)
        self.number = functools.cache(lambda item: self.append(item) or len(self) - 1)


class Election:
    """`size` agents for so many `steps`. `seen` counts what the search has reached.

    Each of the `dismissed` dies just before its step there, and starts again if it is `returning`. The operator names
    them in that order, and repeats the earlier names. In each ballot a voter may act on any such word, however stale,
    and may leave out those that return.
    """

    def __init__(self, size, steps):
        self.wait = 0  # steps after a death before a voter acts on the word; the real one waits for longer than any
        self.size, self.steps, (self.terms, self.screen) = size, steps, fleet(size)
        self.seen, self._ballots, self._counts = Counter(), _Numbered([None]), _Numbered([None])
        self._table = np.zeros((1,) * size, np.int32)  # by each voter's ballot, the number of the count; 0 until known
        for name in ("_relay", "_act", "_count", "_leased", "_fenced"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def clash(self, dismissed=None, returning=()):
        """The subject's words, and a step in which it is both leased and fenced off; None if there are none."""
        dismissed = dismissed or {}
        ends = [self.steps if agent in returning else dismissed.get(agent, self.steps) for agent in range(self.size)]
        alone = slice(None), *[0] * (self.size - 1)  # no ballot but its own
        for words in self._scripts(ends[SUBJECT], dismissed.get(SUBJECT)):
            lives = [self._lives(agent, words, dismissed, returning, ends[agent]) for agent in range(self.size)]
            ballots, together = zip(*lives, strict=True)
            leased, fenced = self._outcomes(words, ballots)
            for pairs in together:  # from the ballots that give a fence to those that can be cast beside them
                fenced = np.tensordot(fenced, pairs, (0, 0))
            both = fenced.reshape(self.steps, -1) @ leased.reshape(-1, self.steps) > 0  # by fenced and leased step
            self.seen.update(scripts=1, choices=leased[..., 0].size, leases=leased.any(), write_offs=fenced.any())
            self.seen.update(returns=np.triu(both, 1).any(), lone_leases=leased[alone].any())
            if both.diagonal().any():
                return words, int(both.diagonal().argmax())
        return None

    def _scripts(self, end, death):
        """For each step, whether the subject has just restarted, and its lease. It restarts at most once."""
        scripts = {}
        for restart in [death] if death else [None, *range(1, end)]:
            for requests in itertools.product(range(quorum.LONGEST_LEASE + 1), repeat=end):
                lease, words = Lease(), []
                for step, request in enumerate(requests):
                    lease = Lease() if step == restart else lease
                    words.append((step == restart, lease.request(step, request)))
                scripts[tuple(words)] = None
        return scripts

    def _lives(self, agent, words, dismissed, returning, end):
        """The ballots that an `agent` can cast, with 0 for none, and which two it can cast in the same history."""
        newborn, beside = pickle.dumps(Voter(self.size, agent)), defaultdict(int, {0: 1})
        layer = {newborn: 1}  # for each state, a bit for each ballot on some path to it
        for step in range(end):
            cast = functools.reduce(int.__or__, layer.values())
            if words[step][0] if agent == SUBJECT else dismissed.get(agent) == step:
                layer = {newborn: cast}
            elif agent != SUBJECT:
                layer[newborn] = cast
            dead = [other for other, death in dismissed.items() if death + self.wait <= step and other != agent]
            orders = {
                frozenset(dead[:count]).difference(back)
                for count in range(len(dead) + 1)
                for back in subsets(returning)
            }
            heard = [None, *((made, lease) for made, (_, lease) in enumerate(words[: step + 1]))]
            choices = ([None], [()]) if agent == SUBJECT else (heard, [(), (SUBJECT,)])
            actions = list(itertools.product(*choices, orders))
            for _ in range(BALLOTS_A_STEP):
                layer, earlier = defaultdict(int), layer
                for (state, cast), action in itertools.product(earlier.items(), actions):
                    following, ballot = self._act(state, step, action)
                    layer[following] |= cast | 1 << ballot
                    beside[ballot] |= cast | 1 << ballot
                self.seen["states"] += len(layer)
        ballots = sorted(beside)
        pairs = np.array([[beside[one] >> other & 1 for other in ballots] for one in ballots], float)
        return ballots, pairs + pairs.T

    def _act(self, state, step, action):
        """A voter hears a word of the subject, or none, and casts a ballot."""
        (word, suspects, dismissed), membership = action, MembershipView(self.terms, 1)
        membership._voter = voter = pickle.loads(state)
        if word:
            hear(membership, self._relay(*word, min(step, word[0] + quorum.MEMORY)), step)
        voter.hear(SparseStepMap(self.size, step, {SUBJECT: NO_STEP}), 0)
        _, heard, silent = voter.ballot(step, suspects, dismissed)
        # Of a row for any other agent, only a dismissal bears on the subject.
        rows = [tuple(row) for row in silent.tolist() if row[0] == SUBJECT]
        rows += [(other, NO_STEP, why) for other, _, why in silent.tolist() if other != SUBJECT and why == DISMISSED]
        voter.made, voter._fences = map(_listed, (voter.made, voter._fences))
        return pickle.dumps(voter), self._ballots.number((step, heard, tuple(rows)))

    def _relay(self, made, lease, step):
        return relayed(self.screen, [(SUBJECT, made, OUTLINE, lease), (1, step, OUTLINE, 0)])

    def _outcomes(self, words, ballots):
        """Whether the subject is leased, and whether it is fenced off, by the ballot held of each voter and by step."""
        if growth := len(self._ballots) - len(self._table):
            self._table = np.pad(self._table, (0, growth))
        for place in np.argwhere(self._table[np.ix_(*ballots)] == 0).tolist():
            held = tuple(map(list.__getitem__, ballots, place))
            self._table[held] = self._count(self._ordered(held))
        counts = self._table[np.ix_(*ballots)]
        masks = np.zeros((2, len(self._counts)), int)
        for number in np.unique(counts).tolist():
            leased = fenced = 0
            for step, (heard, *rows) in enumerate(self._counts[number]):
                leased |= self._leased(words, step, heard, tuple((*row[:2], NO_STEP, NO_STEP) for row in rows))
                fenced |= self._fenced(step, tuple(rows))
            masks[:, number] = leased, fenced
        return (masks[..., None] >> np.arange(self.steps) & 1).astype(float)[:, counts]

    def _ordered(self, held):
        """Voters whom no ballot names are alike."""
        named = {SUBJECT, *(row[0] for number in held if number for row in self._ballots[number][2])}
        alike = iter(sorted(number for voter, number in enumerate(held) if voter not in named))
        return tuple(number if voter in named else next(alike) for voter, number in enumerate(held))

    def _count(self, held):
        """For each step, what a count of the ballots `held` says of all agents, and its row for the subject."""
        poll = BallotCounter(self.size)
        for voter, number in enumerate(held):
            if number:
                step, heard, rows = self._ballots[number]
                poll.add(voter, Ballot(step, heard, np.array(rows)))
        counts = map(poll.count, range(self.steps))
        return self._counts.number(
            tuple((heard, *(tuple(row) for row in rows.tolist() if row[0] == SUBJECT)) for heard, rows in counts)
        )

    def _leased(self, words, counted_in, heard, rows):
        """A bit for each step in which the subject is leased, if this one release reaches it in every step."""
        release, steps = counted(counted_in, rows, heard), 0
        for step, (restarted, lease) in enumerate(words):
            if restarted or not step:
                membership = MembershipView(self.terms, SUBJECT)
                reception = PacketReceiver(
                    self.screen,
                    PacketBuffer(),
                    membership,
                    FailureDetector(self.terms, SUBJECT, membership),
                    goals=None,
                )
            reception.begin(waits := BarrierDeadlines(step, 0.0, 1.0), 0.0)
            membership._lease.request(step, lease)
            reception.receive(release, 0.0, step=step, deadlines=waits)
            steps |= membership.has_lease(step) << step
        return steps

    def _fenced(self, counted_in, rows):
        """A bit for each step, past ones too, for which another agent that hears the release writes the subject off."""
        membership = MembershipView(self.terms, 1)
        hear(membership, counted(counted_in, rows), counted_in)
        return sum(1 << step for step in range(self.steps) if SUBJECT in membership.written_off(step))
