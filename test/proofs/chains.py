"""Every chain of plans that one agent, the sender, can make, and all that a neighbour, the reader, can know of it.

A plan is three positions along x. A move takes its end 1 towards the reader, which is the largest plan change. A new
chain begins `FAR` nearer than any before. Positions count from the end of the sender's present shift, so that states
repeat. The reader may have any of the packets sent: it acts on what it holds, whenever and however often that came. It
may hold any fence that is true, which test_quorum.py justifies. The sender is leased at will, and hears its neighbour
at will.
"""

import functools
import itertools
from collections import Counter
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from proofs.ballots import subsets
from proofs.small_fleet import HORIZON, NAMES, NOTHING, deliver, fleet, release_of_count, release_of_heartbeats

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

READER = 0
SENDER = 1
FAR = 10
GAPS = (1.5, 2.5)  # the true reserve between the shifts: just too little to do without packets, and enough
NEIGHBOURS = {"clear": -9, "in breach": -0.5, "silent": None}  # where the sender hears that its neighbour is
RESTING = (0,) * (HORIZON + 1)


class Sent(NamedTuple):
    """A "shift", a "plan" or a "sphere". The `detail` is a plan's frozen samples, or else the start of the chain."""

    kind: str
    step: int
    path: tuple
    detail: int


class Sender(NamedTuple):
    """The sender's shift, and the fields of its `CertificateState` that matter."""

    path: tuple = RESTING
    chain_start: int = 0
    invariant_holds: bool = True
    is_relied_on: bool = True
    had_lease: bool = False
    frozen_until: int = 0


class Breach(Exception):
    """A claim that fails, and how."""


@functools.cache
def plan(path):
    states = np.array([at_rest(np.array([x, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])) for x in path])
    return Plan(states, np.zeros((HORIZON, INPUT_SIZE)))


def path_of(states):
    return tuple(map(round, states[:, 0].tolist()))


def one_step_nearer(feasible_set, proposal):
    """Stands in for `candidate_plans`."""
    *start, end = path_of(feasible_set.neighbour_shifts.shift.states)
    return {OPTIMISER: plan((*start, end + 1))}


@functools.cache
def moved_back(packets, by):
    """Return the `packets` as seen from `by` further on. An abandoned chain rests at one place."""
    moved = []
    for sent in packets:
        is_abandoned = by - sent.path[-1] >= FAR
        path = (-FAR,) * len(RESTING) if is_abandoned else tuple(x - by for x in sent.path)
        moved.append(sent._replace(path=path))
    return tuple(moved)


class Chains:
    """The search. It runs the rules of both sides once for each input, and `seen` counts the cases that it reaches."""

    def __init__(self):
        self.problem, self.validator = fleet(2)
        self.seen = Counter()
        self.samples = functools.cache(self.samples)
        self.reliance = functools.cache(self.reliance)

    def search(self, steps, knowledge):
        """Search breadth first. Raise a `Breach` if the reader may move on what is not true of a certified sender."""
        layer = {(Sender(), NO_STEP, ())}
        for step in range(steps):
            following = set()
            views = set()
            for sender, last_lease, kept in layer:
                for jump, sent, certified, after in self.samples(step, sender):
                    lease = step if after.had_lease else last_lease
                    flown = sent[-1].path
                    for packets in knowledge.keep(moved_back(kept, jump), sent):
                        following.add((after, lease if knowledge.fences else NO_STEP, moved_back(packets, flown[-1])))
                        if certified:
                            views.add((sent[0].path, flown, lease if knowledge.fences else step, packets))
                    self.seen["returns"] += certified and after.chain_start > 0

            for shift, flown, lease, packets in sorted(views):
                for held, last_move in itertools.product(knowledge.held(packets), [None, *range(lease, step)]):
                    self._judge(step, shift, flown, held, last_move)
            layer = following
            self.seen["states"] += len(layer)

    def _judge(self, step, shift, flown, held, last_move):
        """Raise a `Breach` unless the ground on which the reader would move is true."""
        for gap in GAPS:
            ground, path, radius = self.reliance(step, held, last_move, gap)
            self.seen[ground] += 1
            if ground == "holds":
                continue
            if ground == "tube":
                is_true = max(abs(a - b) for a, b in zip(path, flown, strict=True)) <= radius
            elif ground == "far":
                is_true = gap > 2
            else:
                is_true = path == shift
            if not is_true:
                raise Breach(f"{ground}: in step {step}, from {held} and a last move in {last_move}; it flies {flown}")

    def samples(self, step, sender):
        """Return each way for the sender to pass a step: its jump, its packets, if it is certified, its next state."""
        rounds = Rounds(self.problem, SENDER)
        fields = dict(zip(Sender._fields[1:], sender[1:], strict=True))
        initial = CertificateState.initial(self.problem.coupling, SENDER)
        starts = {0: initial._replace(step=step, shift=plan(sender.path), **fields)}
        if step:  # a restarted process has the same state as a restarted chain
            starts[FAR] = starts[0].restarted(step, plan(RESTING), ON_PLAN)

        samples = set()
        for (jump, before), (neighbour, x) in itertools.product(starts.items(), NEIGHBOURS.items()):
            commitment = rounds.commit(before, step)
            buffer = PacketBuffer()
            if x is not None:
                buffer.store(READER, self._packet(READER, Sent("shift", step, (x,) * len(RESTING), 0)), step)
            review = rounds.review(commitment, buffer.by_step, hold_order="", written_off={})
            announcement = rounds.announce(review, 1.0)
            shift = path_of(commitment.shift.states)
            opening = tuple(Sent(kind, step, shift, before.chain_start) for kind in ("shift", "sphere"))

            for leased, replan_period in itertools.product((False, True), range(1, distance.MEMORY + 1)):
                packet, decision = self._decide(rounds, buffer, announcement, leased, replan_period)
                after = decision.certificate_state
                moved = path_of(state_rows(packet.states))
                if moved != shift and after.is_relied_on and (x is None or not leased):
                    raise Breach(f"move: in step {step}, with a neighbour that is {neighbour}, and leased {leased}")
                if x is None and after.invariant_holds and not before.invariant_holds:
                    raise Breach(f"return: in step {step}, with a neighbour that is silent")
                self.seen["moves" if leased else "moves out of a breach"] += moved != shift

                for flown in {shift, moved}:  # it need not take the better plan
                    path = tuple(x - flown[-1] for x in path_of(plan(flown).shifted(rounds._terminal).states))
                    state = Sender(path, *(getattr(after, name) for name in fields))
                    if state.frozen_until <= step + 1:  # it binds nothing, so let such states repeat
                        state = state._replace(frozen_until=0)
                    sent = (*opening, Sent("plan", step, flown, packet.frozen))
                    samples.add((jump, sent, not decision.failures, state))
        return sorted(samples)

    def _decide(self, rounds, buffer, announcement, leased, replan_period):
        """Run the third round of the real agent, with a proposer that always prefers to move."""
        proposal = Proposal(lambda states, inputs: -states[:, -1, 0], wants_to_move=True, inputs=None)
        attempt = SimpleNamespace(with_verdict=lambda accepted: SimpleNamespace(failure_reason=""))
        proposer = SimpleNamespace(propose=lambda *_: (proposal, attempt), record_decision=lambda decision: None)
        negotiator = Negotiator(rounds, proposer, buffer, None)
        negotiator.membership = SimpleNamespace(has_lease=lambda step: leased)
        negotiator.detector.replan_period = replan_period
        agent = Agent(SimpleNamespace(screen=self.validator, coordinator=None), negotiator, None, None, None)
        agent.step = announcement.review.step
        return agent._decide(announcement, late=False), agent._state

    def reliance(self, step, held, last_move, gap):
        """Return the ground on which the reader would move, and the path and radius that it takes for the sender's."""
        rounds = Rounds(self.problem, READER)
        buffer = PacketBuffer()
        membership = MembershipView(self.problem, READER)
        state = CertificateState.initial(self.problem.coupling, READER).after_checks(True, {})

        def commit(now):  # the reader has come nearer in every step
            shift = plan((1 + gap + step - now,) * len(RESTING))
            return rounds.commit(state._replace(step=now, shift=shift), now)

        for sent in held:
            if sent.kind != "sphere":
                buffer.store(SENDER, self._packet(SENDER, sent), sent.step)
                continue
            sphere = rounds._terminal.bounding_sphere(plan(sent.path).states)
            sphere = distance.widened_sphere(self.problem, sphere, ON_PLAN, is_new_chain=sent.detail == sent.step > 0)
            deliver(membership, release_of_heartbeats(self.validator, [(SENDER, sent.step, sphere, 0)]), sent.step)
            for now in range(sent.step, step + 1):  # proofs only add up, so the earliest delivery gives the most
                state = rounds.prove_distances(commit(now), membership.neighbour_table).certificate_state
        if last_move is not None:
            deliver(membership, release_of_count(step, [(SENDER, NO_STEP, last_move, step)]), step)
        buffer.expire(step)

        tubes = membership.reachable_tubes(step, buffer.latest, lambda name, step: None)
        review = rounds.review(commit(step), buffer.by_step, hold_order="", written_off=tubes)
        tube = review.written_off.get(SENDER)
        if tube:  # it must be true even if it is too wide to move by
            self.seen["write_offs"] += not review.hold_reason
            return "tube", tube.states[:, 0].tolist(), tube.radius
        if review.hold_reason:
            return "holds", None, None
        if not review.neighbour_shifts.neighbours.size:
            return "far", None, None
        is_fresh = any(sent.step == (step - 1 if sent.kind == "plan" else step) for sent in held)
        return "shift" if is_fresh else "frozen plan", path_of(review.neighbour_shifts.others[0]), 0

    def _packet(self, agent, sent):
        header = self.validator.header(NAMES[agent], sent.step)
        states = plan(sent.path).states.ravel()
        if sent.kind == "shift":
            return Shift(*header, sent.detail, states)
        return PostSolve(*header, 0.0, states, NOTHING, sent.detail)


class RecentPackets:
    """The reader holds any of the shifts and plans that its buffer has not expired."""

    fences = False

    def keep(self, kept, sent):
        shift, _, flown = sent
        recent = [old for old in kept if old.step >= shift.step - distance.MEMORY]
        return [(*recent, shift, flown)]

    def held(self, packets):
        return subsets(packets[:-1])  # the plan of this step comes after the review


class OnePacket:
    """The reader holds any fence, and one packet or sphere of any age. Of several, only the best gives a proof."""

    fences = True

    def keep(self, kept, sent):
        return [kept, *zip(sent)]

    def held(self, packets):
        return [packets]
