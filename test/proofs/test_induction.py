"""One step of the induction, for all real τ, L, ρ_max, reserves, requests and plans; and that it needs each rule."""

import itertools

import pytest
from proofs.pair import GEOMETRIES, MAXIMUM, RATIONED, TAU, Pair
from proofs.symbols import check, counterexample, every, everywhere, mutate, negated, real, truth

from budget_dmpc_ros.certificate.acceptance import _keep_promises, build_feasible_set
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes, neighbour_share
from budget_dmpc_ros.certificate.rounds import Rounds

pytestmark = pytest.mark.usefixtures("symbolic")


@pytest.mark.parametrize("geometry", GEOMETRIES + RATIONED)
@pytest.mark.parametrize("claim", ["fallback", "induction"])
def test_the_shifts_are_fallbacks_and_the_accepted_plans_keep_the_hypothesis(geometry, claim):
    assert Pair(geometry).sample().counterexample(claim) == "unsat"


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_premises_admit_holds_lost_budgets_and_the_whole_tolerance(geometry):
    pair = Pair(geometry)
    outcome, least = pair.sample(), -pair.coupling.reserve_tolerance[0, 0, 0]
    (i, j), held, lost = outcome.moves, (truth("held0"), truth("held1")), (truth("lost0"), truth("lost1"))
    reserve, after = pair.reserve[0, 0, 0], outcome.after[0, 0, 0]
    for case in [(i, j, *lost), (i, j, *map(negated, lost)), (i, held[1]), held]:
        assert outcome.allows(TAU > 0, reserve > 10 * TAU, *case, after <= (reserve if case is held else reserve / 2))
    for start in (reserve == least, reserve == 0):  # so no smaller tolerance would do
        assert outcome.allows(TAU > 0, i, j, start, after == least)


def test_the_premises_admit_budgets_on_either_side_of_half_the_reserve_at_a_wall():
    pair = Pair("wall")
    outcome, half = pair.sample(), pair.reserve[0, 0, 0] / 2
    sides = [(budget < half, budget > half) for budget in (pair.announcement(agent).budget for agent in (0, 1))]
    for budgets in itertools.product(*sides):
        assert outcome.allows(*outcome.moves, half > 0, *budgets)


def test_an_offset_above_the_tolerance_turns_the_hypothesis_into_the_constraint_itself():
    pair, offset = Pair("ball"), real("offset")
    (edge,), lipschitz = pair.coupling.edges, pair.coupling.lipschitz[0]
    premises = pair.premises | {"margin": edge.margin >= offset, "offset": offset > (1 + lipschitz) * TAU}
    claim = everywhere(-edge.value_along(pair.shifts[0], pair.shifts[1:], 0, [1]) > 0)
    assert check(*premises.values()) == "sat"
    assert counterexample(premises, claim) == "unsat"
    assert counterexample(premises | {"offset": offset >= (1 + lipschitz) * TAU}, claim) == "sat"


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_no_budget_is_negative_or_above_the_largest_and_one_that_holds_is_zero(geometry):
    pair = Pair(geometry)
    budget = pair.announcement(0).budget
    assert counterexample(pair.premises, every(budget >= 0, budget <= MAXIMUM)) == "unsat"
    assert counterexample(pair.premises | {"held": truth("held0")}, budget == 0) == "unsat"


MUTATIONS = {  # the geometry, the claim that must then fail, and the change
    "no cap": ("ball", "fallback", BallBudget.grant, "self.maximum, self.cap_share * cap)", "self.maximum)"),
    "a cap of r / L": ("ball", "fallback", BallBudget.caps, "reserve /", "2 * reserve /"),
    "the cap of one stage": ("ball", "fallback", BallBudget.pair_caps, ".min(axis=2, keepdims=True)", "[..., :1]"),
    "a negative cap": ("ball", "induction", Rounds._pair_caps, ", 0.0)", ", -self.terms.tolerance)"),
    "no tightening": ("ball", "induction", build_feasible_set, "required[:] = tightening", "required[:] = 0"),
    "less than one layer": ("ball", "induction", BallBudget.tightening, "self._layers", "0.49 * self._layers"),
    "a lost budget is zero": ("ball", "induction", BallBudget.largest_budgets, "self.maximum)", "0)"),
    "a lost budget is ρ_max": (
        "ball",
        "fallback",
        BallBudget.largest_budgets,
        "* pair_caps,",
        "* pair_caps + self.maximum,",
    ),
    "no ρ_max": ("ball", "induction", BallBudget.grant, "self.maximum, ", ""),
    "no ball": ("ball", "induction", _keep_promises, " and update <= allowance.radius + tolerance", ""),
    "a looser ball": ("ball", "induction", _keep_promises, "radius + tolerance", "radius + 1.01 * tolerance"),
    "a looser edge": ("ball", "induction", _keep_promises, ">= -tolerance", ">= -1.01 * tolerance"),
    "the ball of one stage": ("ball", "induction", BallBudget.measured_update, ".max(axis=-1)", "[..., -1]"),
    "a tolerance of τ": ("ball", "induction", Coupling.reserve_tolerance, "1 + self", "1 + 0 * self"),
    "a tolerance of Lτ": ("ball", "induction", Coupling.reserve_tolerance, "1 + self", "self"),
    "a shift that passes at τ": ("ball", "fallback", _keep_promises, "coupling.reserve_tolerance", "tolerance"),
    "a smaller share": ("wall", "induction", neighbour_share, "0.5 * reserve", "0.49 * reserve"),
    "a share of half the budget": ("wall", "induction", neighbour_share, "(budget,", "(0.5 * budget,"),
    "a share of the whole budget": ("wall", "fallback", neighbour_share, "np.minimum(budget, 0.5 * reserve)", "budget"),
    "no mending": (
        "wall",
        "induction",
        neighbour_share,
        "0.5 * reserve",
        "0.5 * reserve + 0.5 * np.minimum(reserve, 0)",
    ),
    "more than half the excess": ("wall", "induction", SeparatingHyperplanes._reserve_after, "0.5 *", "0.51 *"),
    "one end of the chord": (
        "wall",
        "induction",
        SeparatingHyperplanes._reserve_after,
        "if self.coupling.separation.between_samples:",
        "if False:",
    ),
    "a wall with no ball": (
        "wall",
        "induction",
        BallBudget.update_limit,
        "return budget",
        "return budget + self.maximum",
    ),
    "a share of the cap that is only assumed": (
        "rationed wall",
        "induction",
        BallBudget.grant,
        "self.cap_share * ",
        "",
    ),
    "no cap by a further edge": ("wall", "fallback", SeparatingHyperplanes.caps, "caps(reserve)", "caps(2 * reserve)"),
}


@pytest.mark.parametrize("name", MUTATIONS)
def test_a_weakened_rule_has_a_counterexample(monkeypatch, name):
    geometry, claim, *change = MUTATIONS[name]
    mutate(monkeypatch, *change)
    pair = Pair(geometry)
    outcome = pair.sample()
    if geometry.endswith("wall") and claim == "induction":  # it must be the wall that fails, and not the further edge
        outcome.claims[claim] = outcome.after[0, 0, 0] >= -2 * TAU
    assert outcome.counterexample(claim) == "sat"


@pytest.mark.parametrize("geometry", ["ball", "wall"])
def test_the_step_needs_its_hypothesis_and_the_hold_rule(geometry):
    assert Pair(geometry).sample().counterexample("induction", without="hypothesis") == "sat"
    assert Pair(geometry).sample(aware=(True, False)).counterexample("induction") == "sat"
