"""What is taken for the plan of an agent that is written off."""

import math

import numpy as np
import pytest
from flights import formation_of, scenario

from budget_dmpc_ros.certificate.absence import Absentee, Promise
from budget_dmpc_ros.certificate.distance import MEMORY
from budget_dmpc_ros.certificate.objects import Sighting
from budget_dmpc_ros.certificate.packets import NO_STEP, PostSolve, Shift
from budget_dmpc_ros.certificate.quorum import Fence
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.solver.start import first_plans

FORMATION = formation_of(scenario([[0, 0, 0], [1, 0, 0]], [[0, 0, 0], [1, 0, 0]]))
TERMS, PLANS = FORMATION.terms, first_plans(FORMATION)
STATES, DRIFT = PLANS[1].states, TERMS.budgets.drift


def recalled(packet, made=NO_STEP):
    gone = Absentee(TERMS, 1, Fence(20, 28))
    gone.recall(packet, made, np.array([1, 0, 0, 0.1, 1, 0, 0]))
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


def test_a_vehicle_that_is_seen_outside_it_voids_it_but_only_after_the_last_move():
    gone, away = recalled(plan(20)), STATES[0] + 0.1 * np.eye(13)[1]
    for sighting in (Sighting(20, away), Sighting(21, STATES[0])):
        gone.watch(sighting)
        assert gone.at(22)
    gone.watch(Sighting(22, away))
    assert gone.at(23) is None


def test_one_that_is_seen_after_its_plan_has_ended_shows_where_that_is():
    gone = recalled(None)
    gone.watch(Sighting(19 + TERMS.horizon, STATES[0]))
    assert gone.at(99).radius == math.inf
    gone.watch(Sighting(20 + TERMS.horizon, STATES[0]))
    assert gone.at(99).radius == TERMS.coupling.separation.margin


@pytest.mark.parametrize(("radius", "held"), [(0.29, ""), (0.31, "no shift from sc2"), (math.inf, "no shift from sc2")])
def test_an_agent_moves_only_if_it_is_clear_of_the_whole_promise(radius, held):
    rounds = Rounds(TERMS, 0)
    review = rounds.review(rounds.commit(rounds.start(PLANS), 0), {}, order="", absent={1: Promise(0, STATES, radius)})
    assert review.held == held and not review.failures
    if not held:
        assert rounds.tighten(rounds.announce(review, 1.0), {}).required == pytest.approx(radius)
