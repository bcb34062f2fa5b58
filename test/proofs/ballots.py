"""Every way in which one agent, the subject, can get a lease, and the others a fence round it.

A counter holds at most one ballot of each voter, and may hold any. So all counters, under any loss, delay, repeat,
partition or restart, are covered by every choice of ballots and of a step to count them for. A lease comes from one
count and so does a fence, so a clash takes at most two ballots of each voter. Once the subject's heartbeats are fixed,
the voters are independent, since they suspect at will. So each is searched alone, for the pairs of ballots that one
history can cast, and then all combinations of those pairs are tested. Nothing orders two nodes but their step numbers.

The others' heartbeats ask for no lease and always arrive: anything else only lowers acknowledgements and raises fences.
An agent that is down does less than one that is not heard, so a restart takes no time.
"""

import functools
import itertools
import pickle
from collections import Counter, defaultdict

import numpy as np
from proofs.small_fleet import deliver, fleet, release_of_count, release_of_heartbeats

from budget_dmpc_ros.certificate.membership import quorum
from budget_dmpc_ros.certificate.membership.quorum import DISMISSED, Ballot, BallotCounter, Lease, Voter
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.packets import NO_STEP
from budget_dmpc_ros.protocol.failure_detector import FailureDetector
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.protocol.timing import BarrierDeadlines

SUBJECT = 0
BALLOTS_A_STEP = 2
ANY_SPHERE = (0.0,) * 7


def subsets(items):
    by_size = (itertools.combinations(items, size) for size in range(len(items) + 1))
    return list(itertools.chain.from_iterable(by_size))


def _canonical(steps):
    """Return a step map in one fixed form, so that the search meets each state once."""
    return SparseStepMap(steps.size, NO_STEP, {agent: steps.step_of(agent) for agent in range(steps.size)})


class _Numbering(list):
    """A list of distinct items. `number` gives an item's index, and appends the item if it is new."""

    def __init__(self, items):
        super().__init__(items)
        self.number = functools.cache(self._append)

    def _append(self, item):
        self.append(item)
        return len(self) - 1


class Election:
    """An exhaustive search of the ballots that `size` agents can cast in so many `steps`.

    Attributes:
        wait: The steps after a death before a voter acts on the operator's order. The real wait is longer than any.
        seen: Counts the kinds of case that the search has reached.
    """

    def __init__(self, size, steps):
        self.wait = 0
        self.size = size
        self.steps = steps
        self.problem, self.validator = fleet(size)
        self.seen = Counter()
        self._ballots = _Numbering([None])
        self._counts = _Numbering([None])
        self._table = np.zeros((1,) * size, np.int32)  # by each voter's ballot, the number of the count; 0 until known
        for name in ("_relay", "_act", "_count", "_leased", "_fenced"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def clash(self, dismissed=None, returning=()):
        """Return the subject's heartbeats and a step in which it is both leased and fenced off, or None.

        Args:
            dismissed: By agent, the step just before which it dies. The operator names them in that order, and repeats
                the earlier names. In each ballot a voter may act on any such order, however stale.
            returning: Those of them that start again. A voter may leave them out of an order.
        """
        dismissed = dismissed or {}
        ends = [self.steps if agent in returning else dismissed.get(agent, self.steps) for agent in range(self.size)]
        own_ballot_alone = (slice(None), *[0] * (self.size - 1))
        for script in self._scripts(ends[SUBJECT], dismissed.get(SUBJECT)):
            histories = [
                self._histories(agent, script, dismissed, returning, ends[agent]) for agent in range(self.size)
            ]
            ballots, compatible = zip(*histories, strict=True)
            leased, fenced = self._outcomes(script, ballots)
            for pairs in compatible:  # from the ballots that give a fence to those that can be cast beside them
                fenced = np.tensordot(fenced, pairs, (0, 0))
            both = fenced.reshape(self.steps, -1) @ leased.reshape(-1, self.steps) > 0  # by fenced and leased step

            self.seen.update(scripts=1, choices=leased[..., 0].size, leases=leased.any(), write_offs=fenced.any())
            self.seen.update(returns=np.triu(both, 1).any(), lone_leases=leased[own_ballot_alone].any())
            if both.diagonal().any():
                return script, int(both.diagonal().argmax())
        return None

    def _scripts(self, end, death):
        """Return every script of the subject: for each step, whether it has just restarted, and the lease it asks for.

        It restarts at most once.
        """
        scripts = {}
        restarts = [death] if death else [None, *range(1, end)]
        for restart in restarts:
            for requests in itertools.product(range(quorum.LONGEST_LEASE + 1), repeat=end):
                lease = Lease()
                script = []
                for step, request in enumerate(requests):
                    if step == restart:
                        lease = Lease()
                    script.append((step == restart, lease.request(step, request)))
                scripts[tuple(script)] = None
        return scripts

    def _histories(self, agent, script, dismissed, returning, end):
        """Return the ballots that an agent can cast, with 0 for none, and which two it can cast in one history."""
        new_voter = pickle.dumps(Voter(self.size, agent))
        beside = defaultdict(int, {0: 1})  # for each ballot, a bit for each that can be cast before it
        layer = {new_voter: 1}  # for each state, a bit for each ballot on some path to it
        for step in range(end):
            cast = functools.reduce(int.__or__, layer.values())
            must_restart = script[step][0] if agent == SUBJECT else dismissed.get(agent) == step
            if must_restart:
                layer = {new_voter: cast}
            elif agent != SUBJECT:  # it may restart in any step
                layer[new_voter] = cast

            actions = self._actions(agent, step, script, dismissed, returning)
            for _ in range(BALLOTS_A_STEP):
                earlier = layer
                layer = defaultdict(int)
                for (state, cast), action in itertools.product(earlier.items(), actions):
                    following, ballot = self._act(state, step, action)
                    layer[following] |= cast | 1 << ballot
                    beside[ballot] |= cast | 1 << ballot
                self.seen["states"] += len(layer)

        ballots = sorted(beside)
        pairs = np.array([[beside[one] >> other & 1 for other in ballots] for one in ballots], float)
        return ballots, pairs + pairs.T

    def _actions(self, agent, step, script, dismissed, returning):
        """Return each choice of a heartbeat of the subject to receive, of suspects, and of an order to act on."""
        dead = [other for other, death in dismissed.items() if death + self.wait <= step and other != agent]
        orders = {
            frozenset(dead[:count]).difference(back)
            for count, back in itertools.product(range(len(dead) + 1), subsets(returning))
        }
        if agent == SUBJECT:
            return list(itertools.product([None], [()], orders))
        heartbeats = [(sent, lease) for sent, (_, lease) in enumerate(script[: step + 1])]
        return list(itertools.product([None, *heartbeats], [(), (SUBJECT,)], orders))

    def _act(self, state, step, action):
        """Let a voter receive a heartbeat of the subject, or none, and vote. Return its new state and its ballot."""
        heartbeat, suspects, dismissed = action
        voter = pickle.loads(state)
        membership = MembershipView(self.problem, 1)
        membership._voter = voter
        if heartbeat:
            sent, lease = heartbeat
            deliver(membership, self._relay(sent, lease, min(step, sent + quorum.MEMORY)), step)
        voter.acknowledge(SparseStepMap(self.size, step, {SUBJECT: NO_STEP}), 0)
        _, heard, silent = voter.ballot(step, suspects, dismissed)

        # Of a row for any other agent, only a dismissal bears on the subject.
        rows = [tuple(row) for row in silent.tolist() if row[0] == SUBJECT]
        rows += [(other, NO_STEP, why) for other, _, why in silent.tolist() if other != SUBJECT and why == DISMISSED]
        voter.heartbeats = _canonical(voter.heartbeats)
        voter._lease_ends = _canonical(voter._lease_ends)
        return pickle.dumps(voter), self._ballots.number((step, heard, tuple(rows)))

    def _relay(self, sent, lease, step):
        return release_of_heartbeats(self.validator, [(SUBJECT, sent, ANY_SPHERE, lease), (1, step, ANY_SPHERE, 0)])

    def _outcomes(self, script, ballots):
        """Return whether the subject is leased, and whether it is fenced off, by each voter's ballot and by step."""
        growth = len(self._ballots) - len(self._table)
        if growth:
            self._table = np.pad(self._table, (0, growth))
        for place in np.argwhere(self._table[np.ix_(*ballots)] == 0).tolist():
            held = tuple(map(list.__getitem__, ballots, place))
            self._table[held] = self._count(self._ordered(held))

        counts = self._table[np.ix_(*ballots)]
        masks = np.zeros((2, len(self._counts)), int)
        for number in np.unique(counts).tolist():
            for step, (heard, *rows) in enumerate(self._counts[number]):
                without_fences = tuple((*row[:2], NO_STEP, NO_STEP) for row in rows)
                masks[0, number] |= self._leased(script, step, heard, without_fences)
                masks[1, number] |= self._fenced(step, tuple(rows))
        return (masks[..., None] >> np.arange(self.steps) & 1).astype(float)[:, counts]

    def _ordered(self, held):
        """Return the ballots `held`, sorted among the voters that no ballot names, since those are alike."""
        named = {SUBJECT}
        for number in filter(None, held):
            named.update(row[0] for row in self._ballots[number][2])
        alike = iter(sorted(number for voter, number in enumerate(held) if voter not in named))
        return tuple(number if voter in named else next(alike) for voter, number in enumerate(held))

    def _count(self, held):
        """Count the ballots `held` for each step. Number the result: what it says of all agents, and of the subject."""
        counter = BallotCounter(self.size)
        for voter, number in enumerate(held):
            if number:
                step, heard, rows = self._ballots[number]
                counter.add(voter, Ballot(step, heard, np.array(rows)))

        results = []
        for step in range(self.steps):
            heard, rows = counter.count(step)
            results.append((heard, *(tuple(row) for row in rows.tolist() if row[0] == SUBJECT)))
        return self._counts.number(tuple(results))

    def _leased(self, script, counted_in, heard, rows):
        """Return a bit for each step in which the subject is leased, if this one release reaches it in every step."""
        release = release_of_count(counted_in, rows, heard)
        steps = 0
        for step, (restarted, lease) in enumerate(script):
            if restarted or step == 0:
                membership = MembershipView(self.problem, SUBJECT)
                detector = FailureDetector(self.problem, SUBJECT, membership)
                receiver = PacketReceiver(self.validator, PacketBuffer(), membership, detector, goals=None)
            deadlines = BarrierDeadlines(step, 0.0, 1.0)
            receiver.begin(deadlines, 0.0)
            membership._lease.request(step, lease)
            receiver.receive(release, 0.0, step=step, deadlines=deadlines)
            steps |= membership.has_lease(step) << step
        return steps

    def _fenced(self, counted_in, rows):
        """Return a bit for each step, past ones too, for which this release writes the subject off."""
        membership = MembershipView(self.problem, 1)
        deliver(membership, release_of_count(counted_in, rows), counted_in)
        return sum(1 << step for step in range(self.steps) if SUBJECT in membership.written_off(step))
