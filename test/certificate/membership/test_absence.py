"""What is taken for the plan of an agent that is written off."""

import math

import numpy as np
import pytest
from flights import HEAD_ON, formation_of, scenario

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.quorum import Fence
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube, WrittenOffAgent
from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.packets import NO_STEP, PostSolve, Shift
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.scenario.building.start import first_plans

FORMATION = formation_of(scenario([[0, 0, 0], [1, 0, 0]], [[0, 0, 0], [1, 0, 0]]))
TERMS, PLANS = FORMATION.terms, first_plans(FORMATION)
STATES, DRIFT = PLANS[1].states, TERMS.budgets.drift


def recalled(packet, made=NO_STEP):
    gone = WrittenOffAgent(TERMS, 1, Fence(20, 28))
    gone.narrow_by_packets(packet, made, np.array([1, 0, 0, 0.1, 1, 0, 0]))
    return gone


def plan(step, frozen=0):
    return PostSolve(0, 0, "sc2", step, 0.0, STATES.ravel(), PLANS[1].inputs.ravel(), frozen)


@pytest.mark.parametrize(
    ("packet", "made", "radius"),
    [
        (plan(20), 20, 0.0),
        (Shift(0, 0, "sc2", 20, 0, STATES.ravel()), NO_STEP, DRIFT),
        (plan(17), NO_STEP, 3 * DRIFT),
        (plan(17, frozen=2), NO_STEP, DRIFT),
        (None, 19, 0.1 + 2 * DRIFT),
        (plan(20 - MEMORY), 20 - MEMORY, math.inf),
    ],
)
def test_each_move_that_was_not_seen_widens_the_promise(packet, made, radius):
    assert recalled(packet, made).at(21).radius == pytest.approx(radius)


def watched(gone, steps, state):
    for step in steps:
        gone.watch(Observation(step, state))
    return gone.at(99)


AWAY, LASTING = STATES[0] + 0.1 * np.eye(13)[1], TERMS.objects.max_age


def test_a_vehicle_voids_it_by_staying_outside_it_after_the_last_move():
    gone = recalled(plan(20))
    assert watched(gone, range(10, 21 + LASTING), AWAY) and watched(gone, [21 + LASTING], STATES[0])
    assert watched(gone, range(40, 40 + LASTING), AWAY) and not watched(gone, [40 + LASTING], AWAY)


@pytest.mark.parametrize(("packet", "made"), [(plan(60), NO_STEP), (None, 60)])
def test_a_promise_says_nothing_of_where_the_vehicle_was_before_it(packet, made):
    assert watched(recalled(packet, made), range(21, 60), STATES[0] + np.eye(13)[1])


def test_one_that_is_seen_to_rest_after_its_plan_has_ended_shows_where_that_is():
    gone, ended = recalled(None), 20 + TERMS.horizon
    assert watched(gone, range(20, ended + LASTING), AWAY).radius == math.inf
    assert watched(gone, range(70, 70 + LASTING), STATES[0]).radius == math.inf
    promise = watched(gone, [70 + LASTING], STATES[0])
    assert promise.seen and promise.radius == 2 * TERMS.tolerance and np.allclose(promise.states, STATES)


WAITING = "it cannot tell that it is clear of the plan of sc2"


@pytest.mark.parametrize(("radius", "held"), [(0.29, ""), (0.31, WAITING), (math.inf, WAITING)])
def test_an_agent_moves_only_if_it_is_clear_of_the_whole_promise(radius, held):
    rounds = Rounds(TERMS, 0)
    review = rounds.review(
        rounds.commit(rounds.start(PLANS)[0], 0), {}, hold_order="", written_off={1: ReachableTube(0, STATES, radius)}
    )
    assert review.hold_reason == held and not review.failures
    if not held:
        assert rounds.tighten(rounds.announce(review, 1.0), {}).required == pytest.approx(radius)


def test_a_budget_is_within_the_cap_that_any_plan_inside_a_promise_would_set():
    """Its owner may be listening, and would otherwise find that it has no fallback."""
    formation = formation_of(HEAD_ON, "controller.budget.rule=regrowing", "coupling.graph=complete")
    rounds, plans = Rounds(formation.terms, 0), first_plans(formation)
    commitment, reserve = rounds.commit(rounds.start(plans)[0], 0), 1.7 - formation.terms.coupling.separation.margin
    review = rounds.review(commitment, {}, hold_order="", written_off={1: ReachableTube(0, plans[1].states, 1.5)})
    assert not review.hold_reason and review.cap == pytest.approx((reserve - 1.5) / 2)
