"""A neighbour that is written off: its promise stands for its shift, and its plan is within a radius of that."""

import pytest
from proofs.pair import DEPARTURE, GEOMETRIES, TAU, Pair
from proofs.symbols import array, everywhere, real

from budget_dmpc_ros.certificate.acceptance import allow

pytestmark = pytest.mark.usefixtures("symbolic")
RADIUS = real("radius")


def written_off(geometry, *, widening=1, clearance=1):
    """Nothing is assumed of the reserve to the promise but the test that lets the agent move."""
    pair = Pair(geometry)
    announcement, layer = pair.announcement(0), pair.lipschitz * RADIUS
    del pair.premises["hypothesis"]
    pair.premises["promise"] = everywhere(pair.plans[1, :, DEPARTURE] <= RADIUS)
    pair.premises["clear"] = everywhere(pair.reserve + pair.coupling.reserve_tolerance >= clearance * layer)

    def tighten():
        allowance = allow(pair.terms, announcement.review.situation, announcement.budget, array([0]))
        return allowance._replace(required=allowance.required + widening * layer)

    moves, fallback = pair.decision(announcement, tighten)
    return pair.outcome((moves, True), fallback)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_an_agent_that_is_clear_of_a_promise_has_a_fallback_and_keeps_the_hypothesis_against_the_true_plan(geometry):
    outcome = written_off(geometry)
    assert outcome.allows(outcome.moves[0], TAU > 0, RADIUS > 10 * TAU, outcome.after[0, 0, 0] < 0)
    assert [outcome.counterexample(claim) for claim in outcome.claims] == ["unsat", "unsat"]
    assert outcome.counterexample("induction", without="promise") == "sat"


@pytest.mark.parametrize("geometry", ["ball", "wall"])
@pytest.mark.parametrize(("rule", "claim"), [("widening", "induction"), ("clearance", "fallback")])
def test_less_than_the_whole_radius_has_a_counterexample(geometry, rule, claim):
    assert written_off(geometry, **{rule: 0.99}).counterexample(claim) == "sat"
