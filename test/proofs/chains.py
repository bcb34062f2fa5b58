"""Every chain of plans that one agent, the sender, can make, and all that a neighbour, the reader, can know of it.

A plan is three positions along x. A move takes its end one drift towards the reader, and a new chain begins `FAR`
nearer than any before. Positions count from the end of the sender's present shift, so that states repeat. The reader
may have any of the packets sent: it acts on what it holds, whenever and however often that came. It may hold any fence
that is true, which test_quorum.py justifies. The sender is leased at will, and hears its neighbour at will.
"""

import functools
import itertools
from collections import Counter
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from proofs.ballots import subsets
from proofs.tiny import HORIZON, NAMES, NOTHING, counted, fleet, hear, relayed

from budget_dmpc_ros.certificate.acceptance import OPTIMISER, Proposal
from budget_dmpc_ros.certificate.induction import CertificateState
from budget_dmpc_ros.certificate.membership import distance
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.packets import NO_STEP, ON_PLAN, PostSolve, Shift, state_rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.geometry.state import INPUT_SIZE, at_rest
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer

READER, SENDER, FAR = 0, 1, 10
GAPS = 1.5, 2.5  # the true reserve between the shifts, in drifts: just too little to do without packets, and enough
NEIGHBOURS = {"clear": -9, "in breach": -0.5, "silent": None}  # where the sender hears that its neighbour is
RESTING = (0,) * (HORIZON + 1)


class Sent(NamedTuple):
    """A "shift", a "plan" or an "outline". The `detail` is the promise `frozen` of a plan, or else the `anchor`."""

    kind: str
    step: int
    path: tuple
    detail: int


class Sender(NamedTuple):
    """What matters of a `CertificateState`."""

    path: tuple = RESTING
    anchor: int = 0
    established: bool = True
    trusted: bool = True
    leased: bool = False
    frozen_until: int = 0


class Breach(Exception):
    """A claim that fails, and how."""


@functools.cache
def plan(path):
    states = np.array([at_rest(np.array([x, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])) for x in path])
    return Plan(states, np.zeros((HORIZON, INPUT_SIZE)))


def path_of(states):
    return tuple(map(round, states[:, 0].tolist()))


def one_drift_further(allowance, proposal):
    """Stands in for `candidates`."""
    *start, end = path_of(allowance.situation.shift.states)
    return {OPTIMISER: plan((*start, end + 1))}


@functools.cache
def moved_back(packets, by):
    """The `packets` as seen from `by` further on. An abandoned chain rests at one place."""
    paths = [(-FAR,) * len(RESTING) if by - sent.path[-1] >= FAR else [x - by for x in sent.path] for sent in packets]
    return tuple(sent._replace(path=tuple(path)) for sent, path in zip(packets, paths, strict=True))


class Chains:
    """The rules of both sides, each run once for each input. `seen` counts what the search has reached."""

    def __init__(self):
        (self.terms, self.screen), self.seen = fleet(2), Counter()
        self.samples, self.reliance = functools.cache(self.samples), functools.cache(self.reliance)

    def search(self, steps, knowledge):
        """Breadth first. Raises a `Breach` if the reader may move on what is not true of a sender that is certified."""
        layer = {(Sender(), NO_STEP, ())}
        for step in range(steps):
            following, views = set(), set()
            for sender, last_lease, kept in layer:
                for jump, sent, certified, after in self.samples(step, sender):
                    lease, flown = step if after.leased else last_lease, sent[-1].path
                    for packets in knowledge.keep(moved_back(kept, jump), sent):
                        following.add((after, lease if knowledge.fences else NO_STEP, moved_back(packets, flown[-1])))
                        if certified:
                            views.add((sent[0].path, flown, lease if knowledge.fences else step, packets))
                    self.seen["returns"] += certified and after.anchor > 0
            for shift, flown, lease, packets in sorted(views):
                for held, last_move in itertools.product(knowledge.held(packets), [None, *range(lease, step)]):
                    self._judge(step, shift, flown, held, last_move)
            layer = following
            self.seen["states"] += len(layer)

    def _judge(self, step, shift, flown, held, last_move):
        for gap in GAPS:
            ground, path, radius = self.reliance(step, held, last_move, gap)
            self.seen[ground] += 1
            if ground == "promise":
                true = max(abs(a - b) for a, b in zip(path, flown, strict=True)) <= radius
            else:
                true = {"holds": True, "far": gap > 2}.get(ground, path == shift)
            if not true:
                raise Breach(f"{ground}: in step {step}, from {held} and a last move in {last_move}; it flies {flown}")

    def samples(self, step, sender):
        """Each way for the sender to pass a `step`: its jump, its packets, if it is certified, and its next state."""
        rounds, samples = Rounds(self.terms, SENDER), set()
        standing = CertificateState.initial(self.terms.coupling, SENDER)
        fields = dict(zip(Sender._fields[1:], sender[1:], strict=True))
        starts = {0: standing._replace(step=step, shift=plan(sender.path), **fields)}
        if step:  # a restart leaves the same standing as a fresh start
            starts[FAR] = starts[0].restarted(step, plan(RESTING), ON_PLAN)
        for (jump, standing), (neighbour, x) in itertools.product(starts.items(), NEIGHBOURS.items()):
            commitment, inbox = rounds.commit(standing, step), PacketBuffer()
            if x is not None:
                inbox.store(READER, self._packet(READER, Sent("shift", step, (x,) * len(RESTING), 0)), step)
            announcement = rounds.announce(rounds.review(commitment, inbox.by_step, hold_order="", written_off={}), 1.0)
            shift = path_of(commitment.shift.states)
            opening = tuple(Sent(kind, step, shift, standing.chain_start) for kind in ("shift", "outline"))
            for leased, beat in itertools.product((False, True), range(1, distance.MEMORY + 1)):
                packet, decision = self._decide(rounds, inbox, announcement, leased, beat)
                after, moved = decision.certificate_state, path_of(state_rows(packet.states))
                if moved != shift and after.trusted and (x is None or not leased):
                    raise Breach(f"move: in step {step}, with a neighbour that is {neighbour}, and leased {leased}")
                if x is None and after.established and not standing.invariant_holds:
                    raise Breach(f"return: in step {step}, with a neighbour that is silent")
                self.seen["moves" if leased else "partings"] += moved != shift
                for flown in {shift, moved}:  # it need not take the better plan
                    path = tuple(x - flown[-1] for x in path_of(plan(flown).shifted(rounds._terminal).states))
                    state = Sender(path, *(getattr(after, name) for name in fields))
                    state = state._replace(frozen_until=state.frozen_until * (state.frozen_until > step + 1))
                    sent = (*opening, Sent("plan", step, flown, packet.frozen))
                    samples.add((jump, sent, not decision.failures, state))
        return sorted(samples)

    def _decide(self, rounds, inbox, announcement, leased, beat):
        """The third round of the real agent, with a proposer that always prefers to move."""
        proposal = Proposal(lambda states, inputs: -states[:, -1, 0], True, None)
        proposer = SimpleNamespace(propose=lambda *_: (proposal, attempt), learn=lambda decision: None)
        attempt = SimpleNamespace(judged=lambda choice: SimpleNamespace(complaint=""))
        negotiator = Negotiator(rounds, proposer, inbox, obstacle_predictor=None)
        negotiator.membership = SimpleNamespace(is_leased=lambda step: leased)
        negotiator.detector.replan_period = beat
        agent = Agent(SimpleNamespace(screen=self.screen, coordinator=None), negotiator, goals=None, evader=None)
        agent.step = announcement.review.step
        return agent._decide(announcement, late=False), agent._state

    def reliance(self, step, held, last_move, gap):
        """On what ground the reader would move, and the path and radius that it then takes for the sender's."""
        rounds, inbox, membership = Rounds(self.terms, READER), PacketBuffer(), MembershipView(self.terms, READER)
        standing = CertificateState.initial(self.terms.coupling, READER)._replace(
            invariant_holds=True, is_relied_on=True
        )

        def commit(now):  # it has come nearer in every step
            shift = plan((1 + gap + step - now,) * len(RESTING))
            return rounds.commit(standing._replace(step=now, shift=shift), now)

        for sent in held:
            if sent.kind != "outline":
                inbox.store(SENDER, self._packet(SENDER, sent), sent.step)
                continue
            outline = rounds._terminal.bounding_sphere(plan(sent.path).states)
            outline = distance.widened_sphere(self.terms, outline, ON_PLAN, afresh=sent.detail == sent.step > 0)
            hear(membership, relayed(self.screen, [(SENDER, sent.step, outline, 0)]), sent.step)
            for now in range(sent.step, step + 1):  # proofs only add up, so the earliest delivery gives the most
                standing = rounds.prove_distances(commit(now), membership.neighbour_table).certificate_state
        if last_move is not None:
            hear(membership, counted(step, [(SENDER, NO_STEP, last_move, step)]), step)
        inbox.expire(step)
        absent = membership.reachable_tubes(step, inbox.latest, lambda name, step: None)
        review = rounds.review(commit(step), inbox.by_step, hold_order="", written_off=absent)
        if promise := review.written_off.get(SENDER):  # it must be true even if it is too wide to move by
            self.seen["write_offs"] += not review.hold_reason
            return "promise", promise.states[:, 0].tolist(), promise.radius
        if review.hold_reason or not review.neighbour_shifts.neighbours.size:
            return "holds" if review.hold_reason else "far", None, None
        fresh = any(sent.step + (sent.kind == "plan") == step for sent in held)
        return "shift" if fresh else "thawed", path_of(review.neighbour_shifts.others[0]), 0

    def _packet(self, agent, sent):
        header, states = self.screen.header(NAMES[agent], sent.step), plan(sent.path).states.ravel()
        if sent.kind == "shift":
            return Shift(*header, sent.detail, states)
        return PostSolve(*header, 0.0, states, NOTHING, sent.detail)


class Recent:
    """The reader holds any of the shifts and plans that its inbox has not expired."""

    fences = False

    def keep(self, kept, sent):
        shift, _, flown = sent
        return [(*(old for old in kept if old.step >= shift.step - distance.MEMORY), shift, flown)]

    def held(self, packets):
        return subsets(packets[:-1])  # the plan of this step comes after the review


class Single:
    """It holds any fence, and one packet or outline of any age. Of several, only the best gives a promise or proof."""

    fences = True

    def keep(self, kept, sent):
        return [kept, *zip(sent)]

    def held(self, packets):
        return [packets]
