"""A neighbour that is written off: its promise stands for its shift, and its plan is within a radius of that."""

import pytest
from proofs.pair import DEPARTURE, GEOMETRIES, TAU, Pair
from proofs.symbols import everywhere, merged, mutate, real

from budget_dmpc_ros.certificate.acceptance import build_feasible_set
from budget_dmpc_ros.certificate.hold import overlapping_tubes
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube
from budget_dmpc_ros.certificate.rounds import Rounds

pytestmark = pytest.mark.usefixtures("symbolic")
RADIUS = real("radius")


def written_off(geometry):
    """Nothing is assumed of the reserve to the promise but the test that lets the agent move."""
    pair = Pair(geometry)
    announcement, promises = pair.announcement(0), {1: ReachableTube(0, pair.shifts[1], RADIUS)}
    announcement.review.absent = promises
    del pair.premises["hypothesis"]
    pair.premises["promise"] = everywhere(pair.plans[1, :, DEPARTURE] <= RADIUS)
    (pair.premises["clear"],) = merged(lambda: (not overlapping_tubes(pair.terms, 0, pair.shifts[0], promises),))
    moves, fallback = pair.decision(announcement, lambda: Rounds(pair.terms, 0).tighten(announcement, {}))
    return pair.outcome((moves, True), fallback)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_an_agent_that_is_clear_of_a_promise_has_a_fallback_and_keeps_the_hypothesis_against_the_true_plan(geometry):
    outcome = written_off(geometry)
    assert outcome.allows(outcome.moves[0], TAU > 0, RADIUS > 10 * TAU, outcome.after[0, 0, 0] < 0)
    assert [outcome.counterexample(claim) for claim in outcome.claims] == ["unsat", "unsat"]
    assert outcome.counterexample("induction", without="promise") == "sat"


@pytest.mark.parametrize("geometry", ["ball", "wall"])
@pytest.mark.parametrize(
    ("claim", "change"),
    [
        ("induction", (build_feasible_set, "* radii[", "* 0.99 * radii[")),
        ("fallback", (overlapping_tubes, ">= radii", ">= 0.99 * radii")),
        ("fallback", (overlapping_tubes, "+ coupling.reserve_tolerance", "+ 2 * coupling.reserve_tolerance")),
    ],
)
def test_less_than_the_whole_radius_has_a_counterexample(monkeypatch, geometry, claim, change):
    mutate(monkeypatch, *change)
    assert written_off(geometry).counterexample(claim) == "sat"
