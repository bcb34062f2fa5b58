"""One step of the induction, for all real τ, L, ρ_max, reserves, requests and plans; and that it needs each rule."""

import itertools

import pytest
from proofs.pair import GEOMETRIES, MAX_BUDGET, RATIONED, TAU, Pair
from proofs.symbols import all_of, all_true, boolean, check, counterexample, mutate, negated, real

from budget_dmpc_ros.certificate.acceptance import _check_budget_and_edges, build_feasible_set
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes, neighbour_share
from budget_dmpc_ros.certificate.shift_review import admitted_caps

pytestmark = pytest.mark.usefixtures("symbolic")


@pytest.mark.parametrize("geometry", GEOMETRIES + RATIONED)
@pytest.mark.parametrize("claim", ["fallback", "induction"])
def test_the_shifts_are_fallbacks_and_the_accepted_plans_keep_the_invariant(geometry, claim):
    assert Pair(geometry).sample().counterexample(claim) == "unsat"


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_premises_admit_holds_lost_budgets_and_the_whole_tolerance(geometry):
    pair = Pair(geometry)
    outcome = pair.sample()
    i_moves, j_moves = outcome.moves
    held = (boolean("held0"), boolean("held1"))
    lost = (boolean("lost0"), boolean("lost1"))
    reserve = pair.reserve[0, 0, 0]
    after = outcome.after[0, 0, 0]

    for case in [(i_moves, j_moves, *lost), (i_moves, j_moves, *map(negated, lost)), (i_moves, held[1])]:
        assert outcome.allows(TAU > 0, reserve > 10 * TAU, *case, after <= reserve / 2)
    assert outcome.allows(TAU > 0, reserve > 10 * TAU, *held, after <= reserve)

    least = -pair.coupling.reserve_tolerance[0, 0, 0]
    for start in (reserve == least, reserve == 0):  # so no smaller tolerance would do
        assert outcome.allows(TAU > 0, i_moves, j_moves, start, after == least)


def test_the_premises_admit_budgets_on_either_side_of_half_the_reserve_at_a_hyperplane():
    pair = Pair("hyperplane")
    outcome = pair.sample()
    half = pair.reserve[0, 0, 0] / 2
    budgets = [pair.announcement(agent).budget for agent in (0, 1)]
    sides = [(budget < half, budget > half) for budget in budgets]
    for case in itertools.product(*sides):
        assert outcome.allows(*outcome.moves, half > 0, *case)


def test_an_offset_above_the_tolerance_turns_the_invariant_into_the_constraint_itself():
    pair = Pair("ball")
    offset = real("offset")
    (edge,) = pair.coupling.edges
    lipschitz = pair.coupling.lipschitz[0]
    premises = pair.premises | {"margin": edge.margin >= offset, "offset": offset > (1 + lipschitz) * TAU}
    claim = all_true(-edge.value_along(pair.shifts[0], pair.shifts[1:], 0, [1]) > 0)
    assert check(*premises.values()) == "sat"
    assert counterexample(premises, claim) == "unsat"
    assert counterexample(premises | {"offset": offset >= (1 + lipschitz) * TAU}, claim) == "sat"


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_no_budget_is_negative_or_above_the_largest_and_that_of_a_hold_is_zero(geometry):
    pair = Pair(geometry)
    budget = pair.announcement(0).budget
    assert counterexample(pair.premises, all_of(budget >= 0, budget <= MAX_BUDGET)) == "unsat"
    assert counterexample(pair.premises | {"held": boolean("held0")}, budget == 0) == "unsat"


# By the geometry and the claim that must then fail: the function, a part of its source, and what replaces that part.
MUTATIONS = {
    ("ball", "fallback"): {
        "no cap": (BallBudget.grant, "self.max_budget, self.cap_share * cap)", "self.max_budget)"),
        "a cap of r / L": (BallBudget.caps, "reserve /", "2 * reserve /"),
        "the cap of one stage": (BallBudget.pair_caps, ".min(axis=2, keepdims=True)", "[..., :1]"),
        "a lost budget is ρ_max": (BallBudget.largest_budgets, "* pair_caps,", "* pair_caps + self.max_budget,"),
        "a shift that passes at τ": (_check_budget_and_edges, "scheme.coupling.reserve_tolerance", "tolerance"),
    },
    ("ball", "induction"): {
        "a negative cap": (admitted_caps, ", 0.0)", ", -scheme.coupling.tolerance)"),
        "no tightening": (build_feasible_set, "required[:] = tightening", "required[:] = 0"),
        "a tightening below Lρ": (BallBudget.tightening, "self._twice_lipschitz", "0.49 * self._twice_lipschitz"),
        "a lost budget is zero": (BallBudget.largest_budgets, "self.max_budget)", "0)"),
        "no ρ_max": (BallBudget.grant, "self.max_budget, ", ""),
        "no ball": (_check_budget_and_edges, " and update <= feasible_set.radius + tolerance", ""),
        "a looser ball": (_check_budget_and_edges, "radius + tolerance", "radius + 1.01 * tolerance"),
        "a looser edge": (_check_budget_and_edges, ">= -tolerance", ">= -1.01 * tolerance"),
        "the ball of one stage": (BallBudget.measured_update, ".max(axis=-1)", "[..., -1]"),
        "a tolerance of τ": (Coupling.reserve_tolerance, "1 + self", "1 + 0 * self"),
        "a tolerance of Lτ": (Coupling.reserve_tolerance, "1 + self", "self"),
    },
    ("hyperplane", "fallback"): {
        "a share of the whole budget": (neighbour_share, "np.minimum(budget, 0.5 * reserve)", "budget"),
        "no cap by a further edge": (SeparatingHyperplanes.caps, "caps(reserve)", "caps(2 * reserve)"),
    },
    ("hyperplane", "induction"): {
        "a smaller share": (neighbour_share, "0.5 * reserve", "0.49 * reserve"),
        "a share of half the budget": (neighbour_share, "(budget,", "(0.5 * budget,"),
        "no mending": (neighbour_share, "0.5 * reserve", "0.5 * reserve + 0.5 * np.minimum(reserve, 0)"),
        "more than half the excess": (SeparatingHyperplanes._reserve_after, "0.5 *", "0.51 *"),
        "one end of a chord": (
            SeparatingHyperplanes._reserve_after,
            "self.coupling.separation.between_samples",
            "False",
        ),
        "a hyperplane with no ball": (BallBudget.update_limit, "return budget", "return budget + self.max_budget"),
    },
    ("rationed hyperplane", "induction"): {
        "a share of the cap that is only assumed": (BallBudget.grant, "self.cap_share * ", ""),
    },
}


def mutation_cases():
    for (geometry, claim), changes in MUTATIONS.items():
        for name, change in changes.items():
            yield pytest.param(geometry, claim, change, id=name)


@pytest.mark.parametrize(("geometry", "claim", "change"), list(mutation_cases()))
def test_a_weakened_rule_of_the_induction_has_a_counterexample(monkeypatch, geometry, claim, change):
    mutate(monkeypatch, *change)
    pair = Pair(geometry)
    outcome = pair.sample()
    if pair.has_hyperplane and claim == "induction":  # it must be separation that fails, and not the further edge
        outcome.claims[claim] = outcome.after[0, 0, 0] >= -2 * TAU
    assert outcome.counterexample(claim) == "sat"


@pytest.mark.parametrize("geometry", ["ball", "hyperplane"])
def test_the_induction_step_needs_the_invariant_and_the_hold_rule(geometry):
    assert Pair(geometry).sample().counterexample("induction", without="invariant") == "sat"
    assert Pair(geometry).sample(aware=(True, False)).counterexample("induction") == "sat"
