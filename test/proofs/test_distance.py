"""Distant agents: a reserve of 2δ needs no packets, and `prove_far_until` and `is_proved_clear` prove that much.

δ = ρ_max + τ is the most that a plan changes in one sample.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from proofs.pair import COLUMNS, MAX_BUDGET, TAU, Pair, X
from proofs.symbols import all_of, all_true, array, check, counterexample, integer, mutate, on_all_paths, real

from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.hold import is_proved_clear
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NeighbourTable, prove_far_until
from budget_dmpc_ros.certificate.packets import PostSolve, Shift
from budget_dmpc_ros.protocol.neighbour_table_format import NO_SPHERE

pytestmark = pytest.mark.usefixtures("symbolic")
DELTA = MAX_BUDGET + TAU
STEP = 20


@pytest.mark.parametrize("geometry", ["ball", "hyperplane"])
@pytest.mark.parametrize("aware", [(True, False), (False, False)])
def test_a_reserve_of_two_plan_changes_lets_one_agent_or_both_ignore_the_other(geometry, aware):
    pair = Pair(geometry)
    outcome = pair.sample(aware)
    outcome.premises["far"] = all_true(pair.reserve >= 2 * pair.lipschitz * DELTA)
    assert outcome.allows(*outcome.moves, TAU > 0, outcome.after[0, 0, 0] < pair.reserve[0, 0, 0] - DELTA)
    assert [outcome.counterexample(claim) for claim in outcome.claims] == ["unsat", "unsat"]

    outcome.premises["far"] = all_true(pair.reserve >= 0.9 * aware.count(False) * pair.lipschitz * DELTA)
    assert outcome.counterexample("induction") == "sat"


def by_sphere(age, listed=True):
    """Return the premises and the claim of a proof from the other's bounding sphere, which is `age` samples old.

    Each sample since costs δ, and each sample from now costs δ for both agents.
    """
    edge = Pair("hyperplane").coupling.separation
    coupling = Coupling(("i", "j"), (), edge, (), 1, TAU, skips_distant=True)
    problem = SimpleNamespace(coupling=coupling, scheme=BallBudget(coupling, MAX_BUDGET))
    ahead = integer("ahead")

    # All three centres are on the x axis.
    own = real("own", 7)
    other = real("other", 7)
    empty = real("empty", 4)
    if listed:
        table = NeighbourTable({1: (other.tolist()[:4], ())}, STEP, empty.tolist(), {1: STEP - age})
    else:
        table = NeighbourTable({}, STEP - age, empty.tolist())
    (until,) = on_all_paths(lambda: (prove_far_until(problem, STEP, own, table).step_of(1),))

    premises = {"signs": all_of(TAU > 0, MAX_BUDGET >= 0, ahead >= 0), "proved": STEP + ahead <= until}
    if not listed:
        premises["outside"] = abs(other[X] - empty[X]) - other[3] >= empty[3]
    gap = abs(other[X] - own[X]) - own[3] - other[3] - (edge.distance + edge.margin)
    return premises, all_of(gap - (age + 2 * ahead) * DELTA >= 2 * DELTA, age + ahead <= MEMORY)


def by_empty_sphere(age):
    """The table leaves the other out, and says only that its bounding sphere was outside the empty sphere."""
    return by_sphere(age, listed=False)


def by_shift(age, kind=Shift):
    """The other's shift is that of a packet `age` samples old, but for δ in each sample that was not seen."""
    pair = Pair("ball")
    pair.problem.limits[1].terminal = SimpleNamespace(shifted_by=lambda states, age: array(np.zeros((3, COLUMNS))))
    states = np.zeros(13)
    received = SimpleNamespace(plans={}, shifts={})
    if kind is Shift:
        received.shifts[1] = Shift(0, 0, "j", STEP - age, 0, states)
        unseen_steps = range(STEP - age, STEP)
    else:
        received.plans[1] = PostSolve(0, 0, "j", STEP - age, 0, states, states)
        unseen_steps = range(STEP - age + 1, STEP)

    shifts = pair.neighbour_shifts(0)
    packets = {STEP - age: received}
    (proved,) = on_all_paths(lambda: (is_proved_clear(pair.problem, shifts, STEP, sender=1, packets=packets),))

    remaining = pair.reserve - len(unseen_steps) * pair.lipschitz * DELTA
    premises = {"signs": pair.premises["signs"], "proved": proved}
    return premises, all_of(all_true(remaining >= 2 * pair.lipschitz * DELTA), age <= MEMORY)


def by_plan(age):
    return by_shift(age, PostSolve)


@pytest.mark.parametrize("proof", [by_sphere, by_empty_sphere, by_shift, by_plan])
def test_a_proof_of_distance_leaves_two_plan_changes_and_expires(proof):
    youngest = 0 if proof in (by_sphere, by_empty_sphere) else 1
    for age in [*range(MEMORY + 2), NO_SPHERE]:
        premises, claim = proof(age)
        assert check(*premises.values()) == ("sat" if youngest <= age <= MEMORY else "unsat"), age
        assert counterexample(premises, claim) == "unsat", age


MUTATIONS = {  # the proof that must then fail, and the change
    "a sphere that does not age": (by_sphere, prove_far_until, "max_change - age", "max_change"),
    "only one agent moves": (by_sphere, prove_far_until, "// 2", "// 1"),
    "nothing left for this sample": (by_sphere, prove_far_until, "// 2 - 1", "// 2"),
    "a sphere with no radius": (by_sphere, prove_far_until, " - radius", ""),
    "an empty sphere about the wrong centre": (by_empty_sphere, prove_far_until, "radius - math", "radius + 0 * math"),
    "no margin": (by_sphere, prove_far_until, " + coupling.separation.margin", ""),
    "no expiry": (by_sphere, prove_far_until, "sphere_step + MEMORY", "step + MEMORY"),
    "a δ with no τ, by a sphere": (by_sphere, BallBudget.max_plan_change, " + self.coupling.tolerance", ""),
    "a δ with no τ, by a packet": (by_shift, BallBudget.max_plan_change, " + self.coupling.tolerance", ""),
    "a shift that counts as a plan": (by_shift, is_proved_clear, "else age", "else age - 1"),
    "a plan that counts as newer": (by_plan, is_proved_clear, "age - 1 if", "age - 2 if"),
    "one more update, not two": (by_shift, is_proved_clear, "unseen_updates + 2", "unseen_updates + 1"),
    "a clearance that ignores L": (by_shift, Coupling.allowed_motion, " / self.lipschitz[:, None]", ""),
}


@pytest.mark.parametrize("name", MUTATIONS)
def test_a_weakened_proof_of_distance_has_a_counterexample(monkeypatch, name):
    proof, *change = MUTATIONS[name]
    mutate(monkeypatch, *change)
    assert counterexample(*proof(3)) == "sat"
