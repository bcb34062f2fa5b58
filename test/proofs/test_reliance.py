"""An agent moves only on what is true of each certified neighbour: its shift, its distance, or its reachable tube."""

import pytest
from proofs.chains import Breach, Chains, OnePacket, RecentPackets, one_step_nearer
from proofs.small_fleet import shrink
from proofs.symbols import mutate

from budget_dmpc_ros.certificate import ball
from budget_dmpc_ros.certificate.commitments import _rebuild_shift, known_shifts
from budget_dmpc_ros.certificate.hold import is_proved_clear, reason_to_hold
from budget_dmpc_ros.certificate.induction import CertificateState, invariant_holds
from budget_dmpc_ros.certificate.membership.distance import prove_far_until
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffAgent
from budget_dmpc_ros.certificate.round_results import PlanDecision
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.protocol.negotiation import Negotiator


@pytest.fixture(autouse=True)
def small_search(monkeypatch):
    shrink(monkeypatch, MEMORY=2)
    monkeypatch.setattr(ball, "candidate_plans", one_step_nearer)


@pytest.mark.parametrize(("knowledge", "reached"), [(RecentPackets, ()), (OnePacket, ("tube", "write_offs"))])
def test_no_agent_moves_on_what_is_false(knowledge, reached):
    chains = Chains()
    chains.search(6, knowledge())
    for case in ("moves", "moves out of a breach", "returns", "holds", "shift", "frozen plan", "far", *reached):
        assert chains.seen[case], case


NARROW = WrittenOffAgent.narrow_by_packets

# By what the reader knows and the claim that must then fail: the function, a part of its source, and its replacement.
MUTATIONS = {
    (RecentPackets, "far"): {
        "no hold rule": (reason_to_hold, "if silent:", "if False:"),
        "an old packet not widened": (is_proved_clear, "(unseen_updates + 2)", "2"),
        "a shift taken for a plan": (is_proved_clear, "else age", "else age - 1"),
        "a new chain still certified": (CertificateState.restarted, "holds=False", "holds=self.invariant_holds"),
    },
    (RecentPackets, "move"): {
        "a hold that still moves": (Rounds.decide, "if review.hold_reason:", "if False:"),
        "no lease check": (Rounds.confirm_lease, "has_lease or review.is_backing_away", "True"),
        "a lease taken for granted": (Negotiator.decide, "has_lease=leased", "has_lease=True"),
        "backing away though relied on": (Rounds.review, " and not state.is_relied_on", ""),
    },
    (RecentPackets, "frozen plan"): {
        "a frozen plan that changes": (Rounds.review, "step < state.frozen_until", "False"),
        "said to be frozen for one step more": (PlanDecision.frozen_samples, "review.step - 1", "review.step"),
        "rebuilt from a plan that is not frozen": (_rebuild_shift, "plan.frozen < age - 1", "False"),
        "an old shift for the new": (known_shifts, "packets.get(step, N", "packets.get(max(step - 1, 0), N"),
    },
    (RecentPackets, "shift"): {
        "rebuilt without shifting": (_rebuild_shift, "for _ in range(age)", "for _ in range(0)"),
    },
    (RecentPackets, "far|frozen plan"): {
        "a shorter wait": (invariant_holds, "chain_start + MEMORY", "chain_start + MEMORY - 1"),
    },
    (RecentPackets, "return"): {
        "a return among the silent": (invariant_holds, "not silent and ", ""),
    },
    (OnePacket, "far"): {
        "an old sphere not widened": (prove_far_until, "spare_changes // 2", "(spare_changes + age) // 1"),
        "a proof that never expires": (prove_far_until, "proved > expiry", "False"),
    },
    (OnePacket, "tube"): {
        "a packet's tube not widened": (NARROW, "last_move - known_until", "last_move - known_until - 1"),
        "a sphere's tube not widened": (NARROW, "- sphere_step + 1", "- sphere_step"),
        "a tube from an old packet": (NARROW, "packet.step > last_move - MEMORY", "packet.step >= 0"),
        "a tube from an old sphere": (NARROW, " and sphere_step > last_move - MEMORY", ""),
        "a return without a lease": (invariant_holds, "state.had_lease or step == 0", "True"),
    },
}


def mutation_cases():
    for (knowledge, claim), changes in MUTATIONS.items():
        for name, change in changes.items():
            yield pytest.param(knowledge, claim, change, id=name)


@pytest.mark.parametrize(("knowledge", "claim", "change"), list(mutation_cases()))
def test_a_weakened_rule_lets_an_agent_move_on_what_is_false(monkeypatch, knowledge, claim, change):
    mutate(monkeypatch, *change)
    with pytest.raises(Breach, match=f"^({claim}):"):
        Chains().search(6, knowledge())
