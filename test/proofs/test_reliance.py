"""An agent moves only on what is true of each certified neighbour: its shift, its distance, or its promise."""

import pytest
from proofs.chains import Breach, Chains, Recent, Single, one_drift_further
from proofs.symbols import mutate
from proofs.tiny import shrink

from budget_dmpc_ros.certificate import ball
from budget_dmpc_ros.certificate.commitments import _thawed, known_shifts
from budget_dmpc_ros.certificate.hold import is_proved_clear, reason_to_hold
from budget_dmpc_ros.certificate.induction import CertificateState, invariant_holds
from budget_dmpc_ros.certificate.membership.distance import prove_far_until
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffAgent
from budget_dmpc_ros.certificate.rounds import PlanDecision, Rounds
from budget_dmpc_ros.protocol.negotiation import Negotiator


@pytest.fixture(autouse=True)
def tiny(monkeypatch):
    shrink(monkeypatch, MEMORY=2)
    monkeypatch.setattr(ball, "candidates", one_drift_further)


@pytest.mark.parametrize(("knowledge", "reached"), [(Recent, ()), (Single, ("promise", "write_offs"))])
def test_no_agent_moves_on_what_is_false(knowledge, reached):
    chains = Chains()
    chains.search(6, knowledge())
    for case in ("moves", "partings", "returns", "holds", "shift", "thawed", "far", *reached):
        assert chains.seen[case], case


MUTATIONS = {  # what the reader knows, the claim that must then fail, and the change
    "no hold rule": (Recent, "far", reason_to_hold, "if silent:", "if False:"),
    "a hold that still moves": (Recent, "move", Rounds.decide, "if review.held:", "if False:"),
    "no lease check": (Recent, "move", Rounds.confirm_lease, "leased or review.parting", "True"),
    "a lease taken for granted": (Recent, "move", Negotiator.decide, "leased=leased", "leased=True"),
    "parting though trusted": (Recent, "move", Rounds.review, " and not standing.trusted", ""),
    "a frozen plan that changes": (Recent, "thawed", Rounds.review, "step < standing.frozen_until", "False"),
    "a promise of one step more": (Recent, "thawed", PlanDecision.frozen_samples, "review.step - 1", "review.step"),
    "a thaw without the promise": (Recent, "thawed", _thawed, "packet.frozen < age - 1", "False"),
    "a thaw with no shift": (Recent, "shift", _thawed, "for _ in range(age)", "for _ in range(0)"),
    "an old shift for the new": (Recent, "thawed", known_shifts, "mail.get(step, N", "mail.get(max(step - 1, 0), N"),
    "an old packet not widened": (Recent, "far", is_proved_clear, "(unseen + 2)", "2"),
    "a shift taken for a plan": (Recent, "far", is_proved_clear, "else age ", "else age - 1 "),
    "an old outline not widened": (Single, "far", prove_far_until, "- (step - made)) // 2", ") // 1"),
    "a proof that never expires": (Single, "far", prove_far_until, "proved > expiry", "False"),
    "a packet's promise not widened": (
        Single,
        "promise",
        WrittenOffAgent.narrow_by_packets,
        "last_move - seen",
        "last_move - seen - 1",
    ),
    "an outline's promise not widened": (Single, "promise", WrittenOffAgent.narrow_by_packets, "- made + 1", "- made"),
    "a promise from an old packet": (
        Single,
        "promise",
        WrittenOffAgent.narrow_by_packets,
        "step > last_move - MEMORY",
        "step >= 0",
    ),
    "a promise from an old outline": (
        Single,
        "promise",
        WrittenOffAgent.narrow_by_packets,
        " and made > last_move - MEMORY",
        "",
    ),
    "a shorter wait": (Recent, "far|thawed", invariant_holds, "anchor + MEMORY", "anchor + MEMORY - 1"),
    "a return without a lease": (Single, "promise", invariant_holds, "(standing.leased or step == 0)", "True"),
    "a return among the silent": (Recent, "return", invariant_holds, "not silent and ", ""),
    "a new chain still certified": (
        Recent,
        "far",
        CertificateState.restarted,
        "step, False,",
        "step, self.established,",
    ),
}


@pytest.mark.parametrize("name", MUTATIONS)
def test_a_weakened_rule_lets_one_move_on_what_is_false(monkeypatch, name):
    knowledge, claim, *change = MUTATIONS[name]
    mutate(monkeypatch, *change)
    with pytest.raises(Breach, match=f"^({claim}):"):
        Chains().search(6, knowledge())
