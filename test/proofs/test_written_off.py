"""A neighbour that is written off: its tube's centre stands for its shift, and its plan is within the tube's radius."""

import pytest
from proofs.pair import DEPARTURE, GEOMETRIES, TAU, Pair
from proofs.symbols import all_true, mutate, on_all_paths, real

from budget_dmpc_ros.certificate.acceptance import build_feasible_set
from budget_dmpc_ros.certificate.hold import overlapping_tubes
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube
from budget_dmpc_ros.certificate.rounds import Rounds

pytestmark = pytest.mark.usefixtures("symbolic")
RADIUS = real("radius")


def written_off(geometry):
    """Return the outcome of a sample. Of the reserve to the tube, only the test that lets the agent move is assumed."""
    pair = Pair(geometry)
    announcement = pair.announcement(0)
    tubes = {1: ReachableTube(0, pair.shifts[1], RADIUS)}
    announcement.review.written_off = tubes

    del pair.premises["invariant"]
    pair.premises["tube"] = all_true(pair.plans[1, :, DEPARTURE] <= RADIUS)
    (pair.premises["clear"],) = on_all_paths(lambda: (not overlapping_tubes(pair.problem, 0, pair.shifts[0], tubes),))

    moves, fallback = pair.decision(announcement, lambda: Rounds(pair.problem, 0).tighten(announcement, {}))
    return pair.outcome((moves, True), fallback)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_an_agent_that_is_clear_of_a_tube_has_a_fallback_and_keeps_the_invariant_against_the_true_plan(geometry):
    outcome = written_off(geometry)
    assert outcome.allows(outcome.moves[0], TAU > 0, RADIUS > 10 * TAU, outcome.after[0, 0, 0] < 0)
    assert [outcome.counterexample(claim) for claim in outcome.claims] == ["unsat", "unsat"]
    assert outcome.counterexample("induction", without="tube") == "sat"


@pytest.mark.parametrize("geometry", ["ball", "hyperplane"])
@pytest.mark.parametrize(
    ("claim", "change"),
    [
        ("induction", (build_feasible_set, "* tube_radii[", "* 0.99 * tube_radii[")),
        ("fallback", (overlapping_tubes, ">= radii", ">= 0.99 * radii")),
        ("fallback", (overlapping_tubes, "+ coupling.reserve_tolerance", "+ 2 * coupling.reserve_tolerance")),
    ],
)
def test_allowing_for_less_than_a_tubes_whole_radius_has_a_counterexample(monkeypatch, geometry, claim, change):
    mutate(monkeypatch, *change)
    assert written_off(geometry).counterexample(claim) == "sat"
