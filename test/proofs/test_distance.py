"""Distant agents: a reserve of two drifts needs no packets, and `clear_until` and `is_clear` prove that much."""

from types import SimpleNamespace

import numpy as np
import pytest
from proofs.pair import COLUMNS, MAXIMUM, TAU, Pair, X
from proofs.symbols import array, check, counterexample, every, everywhere, merged, mutate, real, whole

from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.hold import is_proved_clear
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NeighbourTable, prove_far_until
from budget_dmpc_ros.certificate.packets import PostSolve, Shift
from budget_dmpc_ros.protocol.neighbour_table_format import NO_SPHERE

pytestmark = pytest.mark.usefixtures("symbolic")
DRIFT = MAXIMUM + TAU
STEP = 20


@pytest.mark.parametrize("geometry", ["ball", "wall"])
@pytest.mark.parametrize("aware", [(True, False), (False, False)])
def test_two_drifts_of_reserve_let_one_agent_or_both_ignore_the_other(geometry, aware):
    pair = Pair(geometry)
    outcome = pair.sample(aware)
    outcome.premises["far"] = everywhere(pair.reserve >= 2 * pair.lipschitz * DRIFT)
    assert outcome.allows(*outcome.moves, TAU > 0, outcome.after[0, 0, 0] < pair.reserve[0, 0, 0] - DRIFT)
    assert [outcome.counterexample(claim) for claim in outcome.claims] == ["unsat", "unsat"]
    outcome.premises["far"] = everywhere(pair.reserve >= 0.9 * aware.count(False) * pair.lipschitz * DRIFT)
    assert outcome.counterexample("induction") == "sat"


def by_outlines(age, listed=True):
    """The other's ball is `age` samples old. Each sample since, and each of both agents' from now, takes a drift."""
    edge, ahead = Pair("wall").coupling.separation, whole("ahead")
    coupling = Coupling(("i", "j"), (), edge, (), 1, TAU, skips_distant=True)
    terms = SimpleNamespace(coupling=coupling, budgets=BallBudget(coupling, MAXIMUM))
    own, other = real("own", 7), real("other", 7)  # with their centres on the x axis
    clearing, ball = real("clearing", 4), other.tolist()[:4]
    roster = NeighbourTable({1: (ball, ())}, STEP, clearing.tolist(), {1: STEP - age})
    if not listed:
        roster = NeighbourTable({}, STEP - age, clearing.tolist())
    (until,) = merged(lambda: (prove_far_until(terms, STEP, own, roster).step_of(1),))
    gap = abs(other[X] - own[X]) - own[3] - other[3] - (edge.distance + edge.margin)
    premises = {"signs": every(TAU > 0, MAXIMUM >= 0, ahead >= 0), "proved": STEP + ahead <= until}
    if not listed:
        premises["outside"] = abs(other[X] - clearing[X]) - other[3] >= clearing[3]
    return premises, every(gap - (age + 2 * ahead) * DRIFT >= 2 * DRIFT, age + ahead <= MEMORY)


def by_clearing(age):
    """The roster leaves the other out, and says only that its ball was outside the clearing."""
    return by_outlines(age, listed=False)


def by_packet(age, kind=Shift):
    """The other's shift is that of a packet `age` samples old, but for a drift in each sample not seen."""
    pair, states = Pair("ball"), np.zeros(13)
    pair.terms.limits[1].terminal = SimpleNamespace(aged=lambda states, age: array(np.zeros((3, COLUMNS))))
    heard = SimpleNamespace(plans={}, shifts={})
    if kind is Shift:
        heard.shifts[1], unseen = Shift(0, 0, "j", STEP - age, 0, states), range(STEP - age, STEP)
    else:
        heard.plans[1], unseen = PostSolve(0, 0, "j", STEP - age, 0, states, states), range(STEP - age + 1, STEP)
    (proved,) = merged(
        lambda: (is_proved_clear(pair.terms, pair.situation(0), STEP, sender=1, mail={STEP - age: heard}),)
    )
    left = pair.reserve - len(unseen) * pair.lipschitz * DRIFT
    premises = {"signs": pair.premises["signs"], "proved": proved}
    return premises, every(everywhere(left >= 2 * pair.lipschitz * DRIFT), age <= MEMORY)


def by_plan(age):
    return by_packet(age, PostSolve)


@pytest.mark.parametrize("proof", [by_outlines, by_clearing, by_packet, by_plan])
def test_proof_of_distance_leaves_two_drifts_and_expires(proof):
    youngest = 0 if proof in (by_outlines, by_clearing) else 1
    for age in [*range(MEMORY + 2), NO_SPHERE]:
        premises, claim = proof(age)
        assert check(*premises.values()) == ("sat" if youngest <= age <= MEMORY else "unsat"), age
        assert counterexample(premises, claim) == "unsat", age


MUTATIONS = {
    "a ball that does not age": (by_outlines, prove_far_until, " - (step - made))", ")"),
    "one agent drifts": (by_outlines, prove_far_until, "// 2", "// 1"),
    "nothing left for this sample": (by_outlines, prove_far_until, "2 - 1", "2"),
    "a ball with no radius": (by_outlines, prove_far_until, " - radius", ""),
    "a clearing about the wrong centre": (by_clearing, prove_far_until, "width - math", "width + 0 * math"),
    "no margin": (by_outlines, prove_far_until, " + coupling.separation.margin", ""),
    "no expiry": (by_outlines, prove_far_until, "made + MEMORY", "step + MEMORY"),
    "a drift with no τ, by outlines": (by_outlines, BallBudget.max_plan_change, " + self.coupling.tolerance", ""),
    "a drift with no τ, by a packet": (by_packet, BallBudget.max_plan_change, " + self.coupling.tolerance", ""),
    "a shift that counts as a plan": (by_packet, is_proved_clear, "else age", "else age - 1"),
    "a plan that counts as newer": (by_plan, is_proved_clear, "age - 1 if", "age - 2 if"),
    "one more update, not two": (by_packet, is_proved_clear, "unseen + 2", "unseen + 1"),
    "room that ignores L": (by_packet, Coupling.clearance, " / self.lipschitz[:, None]", ""),
}


@pytest.mark.parametrize("name", MUTATIONS)
def test_a_weakened_proof_of_distance_has_a_counterexample(monkeypatch, name):
    proof, *change = MUTATIONS[name]
    mutate(monkeypatch, *change)
    assert counterexample(*proof(3)) == "sat"
