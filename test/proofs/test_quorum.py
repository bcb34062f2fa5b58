"""No agent is leased in a step for which anyone has fenced it off, in any history of a small fleet."""

import itertools

import pytest
from proofs.ballots import SUBJECT, Election
from proofs.small_fleet import deliver, fleet, release_of_count, shrink
from proofs.symbols import mutate

from budget_dmpc_ros.certificate.membership.quorum import BallotCounter, Lease, Voter, _common_fence, _majority
from budget_dmpc_ros.certificate.membership.relay import HeartbeatRelay
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffAgent
from budget_dmpc_ros.certificate.packets import NO_STEP
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver


@pytest.fixture
def election(monkeypatch):
    def small(size, steps, memory=1, lease=1):
        shrink(monkeypatch, MEMORY=memory, LONGEST_LEASE=lease)
        return Election(size, steps)

    return small


@pytest.mark.parametrize(("size", "steps", "memory", "lease"), [(3, 4, 1, 1), (3, 4, 2, 0), (3, 3, 1, 2)])
def test_no_lease_meets_a_fence(election, size, steps, memory, lease):
    search = election(size, steps, memory, lease)
    assert search.clash() is None
    assert search.seen["leases"] and search.seen["write_offs"] and search.seen["returns"]
    assert not search.seen["lone_leases"]


def test_one_of_two_neither_moves_alone_nor_writes_the_other_off(election):
    search = election(2, 4)
    assert search.clash() is None
    assert search.seen["leases"] and not search.seen["lone_leases"] and not search.seen["write_offs"]


def test_one_of_two_goes_on_by_the_operators_order_and_the_other_may_return(election):
    search = election(2, 4)
    for agent, death in itertools.product((0, 1), (1, 2, 3)):
        assert search.clash({agent: death}, returning=[agent]) is None
    assert search.seen["lone_leases"] and search.seen["write_offs"] and search.seen["returns"]


def test_four_agents_are_safe_also_if_one_is_dismissed_and_returns_or_two_are_for_good(election):
    search = election(4, 2, lease=0)
    assert search.clash() is None
    for agent in (0, 1):
        assert search.clash({agent: 1}, returning=[agent]) is None
    for agents in [(0, 1), (1, 0), (2, 1)]:
        assert search.clash(dict.fromkeys(agents, 1)) is None
    assert search.seen["leases"] and search.seen["write_offs"]


def test_one_of_three_goes_on_when_both_others_are_dismissed_and_their_votes_have_run_out(election):
    search = election(3, 3, lease=0)
    assert search.clash({1: 1, 2: 1})
    search.wait = 1
    assert search.clash({1: 1, 2: 1}) is None and search.seen["lone_leases"]


@pytest.mark.parametrize(
    ("size", "steps", "dismissed", "returning"),
    [(3, 2, {1: 1, 2: 1}, [1, 2]), (2, 4, {1: 1, SUBJECT: 3}, [1]), (3, 2, {SUBJECT: 1, 1: 1}, [])],
    ids=["two come back unheard", "one does, and the other dies", "the fence of the dead is too early"],
)
def test_a_lease_can_meet_a_fence_if_the_assumption_about_the_operator_fails(
    election, size, steps, dismissed, returning
):
    assert election(size, steps, lease=0).clash(dismissed, returning)


MUTATIONS = {  # the size of the fleet, its steps, its longest lease, and the change
    "any single vote": (3, 2, 0, BallotCounter.count, "else living_quorum", "else 1"),
    "any single acknowledgement": (3, 2, 0, BallotCounter.count, "np.sort(heard)[-lease_quorum]", "heard.max()"),
    "exactly half": (2, 2, 0, _majority, "// 2 + 1", "// 2"),
    "a vote that also acknowledges": (3, 2, 0, BallotCounter.count, "acknowledgements[list(votes)] = NO_STEP", "pass"),
    "ballots from future steps": (3, 3, 1, BallotCounter.count, "self._steps <= step", "True"),
    "a release heard before its step": (3, 3, 1, PacketReceiver._apply_release, "release.step > self._step", "False"),
    "an earlier vote that counts again": (3, 3, 0, BallotCounter._tally, "reason != EARLIER_VOTE and ", ""),
    "a longer fence": (3, 3, 0, BallotCounter._tally, "+ MEMORY", "+ MEMORY + 1"),
    "the earliest last move": (3, 2, 0, _common_fence, "max(vote.last_move", "min(vote.last_move"),
    "the longest vote": (3, 3, 0, _common_fence, "min(vote.until", "max(vote.until"),
    "a vote that does not bind": (3, 2, 0, Voter.ballot, "dict.fromkeys(self._bound_until, EARLIER_VOTE)", "{}"),
    "a fence without the lease": (3, 2, 1, Voter.acknowledge, "step + longest_lease", "step"),
    "a relay without the lease": (3, 2, 1, HeartbeatRelay.longest_lease, "self._leases.max(", "self._leases.min("),
    "a restart that forgets leases": (3, 2, 1, Voter.ballot, "if step > 0:", "if False:"),
    "a restart that forgets votes": (3, 2, 0, Voter.ballot, "self._first_step > 0 and ", "False and "),
    "a lease that may shrink": (3, 3, 2, Lease.request, "max(self._requested_end, ", "max(0, "),
    "a lease without acknowledgement": (3, 2, 0, Lease.covers, "self._granted_end", "self._requested_end"),
    "the fleet's acknowledgement for its own": (
        3,
        2,
        0,
        MembershipView.receive_release,
        "acknowledged = agent_acknowledged",
        "pass",
    ),
    "written off in its last move": (3, 2, 0, MembershipView.written_off, "last_move < step", "last_move <= step"),
}


@pytest.mark.parametrize("name", MUTATIONS)
def test_a_weakened_rule_lets_a_lease_meet_a_fence(monkeypatch, election, name):
    size, steps, lease, *change = MUTATIONS[name]
    mutate(monkeypatch, *change)
    assert election(size, steps, lease=lease).clash()


def renewals(steps=6):
    """For any two fences, the steps that they cover, and those for which one who hears both writes the agent off.

    What it then holds is a fence again, so by induction this covers any number of them.
    """
    problem, _ = fleet(2)
    for fences in itertools.product(itertools.product(range(NO_STEP, steps), range(steps)), repeat=2):
        membership = MembershipView(problem, 1)
        for fence in fences:
            deliver(membership, release_of_count(0, [(SUBJECT, NO_STEP, *fence)]), 0)
        covered = [{*range(last_move + 1, until + 1)} for last_move, until in fences]
        yield *covered, {step for step in range(steps) if membership.written_off(step)}


def test_a_renewed_fence_covers_only_steps_that_were_fenced(monkeypatch):
    assert all(held <= first | second for first, second, held in renewals())
    assert any(held > first and held > second for first, second, held in renewals())
    mutate(monkeypatch, WrittenOffAgent.extend_fence, "> self.fence.until", "> self.fence.until + 1")
    assert not all(held <= first | second for first, second, held in renewals())
