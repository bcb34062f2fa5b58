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
PROBLEM = FORMATION.problem
PLANS = first_plans(FORMATION)
STATES = PLANS[1].states
MAX_CHANGE = PROBLEM.scheme.max_plan_change


def narrowed_by(packet, sphere_step=NO_STEP):
    agent = WrittenOffAgent(PROBLEM, 1, Fence(20, 28))
    agent.narrow_by_packets(packet, sphere_step, np.array([1, 0, 0, 0.1, 1, 0, 0]))
    return agent


def plan(step, frozen=0):
    return PostSolve(0, 0, "sc2", step, 0.0, STATES.ravel(), PLANS[1].inputs.ravel(), frozen)


@pytest.mark.parametrize(
    ("packet", "sphere_step", "radius"),
    [
        (plan(20), 20, 0.0),
        (Shift(0, 0, "sc2", 20, 0, STATES.ravel()), NO_STEP, MAX_CHANGE),
        (plan(17), NO_STEP, 3 * MAX_CHANGE),
        (plan(17, frozen=2), NO_STEP, MAX_CHANGE),
        (None, 19, 0.1 + 2 * MAX_CHANGE),
        (plan(20 - MEMORY), 20 - MEMORY, math.inf),
    ],
)
def test_each_move_that_was_not_seen_widens_the_tube(packet, sphere_step, radius):
    assert narrowed_by(packet, sphere_step).tube_at(21).radius == pytest.approx(radius)


def tube_after_observing(agent, steps, state):
    for step in steps:
        agent.observe(Observation(step, state))
    return agent.tube_at(99)


AWAY = STATES[0] + 0.1 * np.eye(13)[1]
LASTING = PROBLEM.objects.max_age


def test_a_vehicle_voids_its_tube_by_staying_outside_it_after_the_last_move():
    agent = narrowed_by(plan(20))
    assert tube_after_observing(agent, range(10, 21 + LASTING), AWAY) and tube_after_observing(
        agent, [21 + LASTING], STATES[0]
    )
    assert tube_after_observing(agent, range(40, 40 + LASTING), AWAY) and not tube_after_observing(
        agent, [40 + LASTING], AWAY
    )


@pytest.mark.parametrize(("packet", "sphere_step"), [(plan(60), NO_STEP), (None, 60)])
def test_a_tube_says_nothing_of_where_the_vehicle_was_before_it_begins(packet, sphere_step):
    assert tube_after_observing(narrowed_by(packet, sphere_step), range(21, 60), STATES[0] + np.eye(13)[1])


def test_a_vehicle_that_is_seen_to_rest_after_its_plan_has_ended_narrows_its_tube():
    agent = narrowed_by(None)
    ended = 20 + PROBLEM.horizon
    assert tube_after_observing(agent, range(20, ended + LASTING), AWAY).radius == math.inf
    assert tube_after_observing(agent, range(70, 70 + LASTING), STATES[0]).radius == math.inf
    tube = tube_after_observing(agent, [70 + LASTING], STATES[0])
    assert tube.is_observed and tube.radius == 2 * PROBLEM.tolerance and np.allclose(tube.states, STATES)


WAITING = "it cannot tell that it is clear of the plan of sc2"


@pytest.mark.parametrize(("radius", "hold_reason"), [(0.29, ""), (0.31, WAITING), (math.inf, WAITING)])
def test_an_agent_moves_only_if_it_is_clear_of_the_whole_tube(radius, hold_reason):
    rounds = Rounds(PROBLEM, 0)
    review = rounds.review(
        rounds.commit(rounds.start(PLANS)[0], 0), {}, hold_order="", written_off={1: ReachableTube(0, STATES, radius)}
    )
    assert review.hold_reason == hold_reason and not review.failures
    if not hold_reason:
        assert rounds.tighten(rounds.announce(review, 1.0), {}).required == pytest.approx(radius)


def test_a_budget_is_within_the_cap_that_any_plan_inside_a_tube_would_set():
    """Its owner may be listening, and would otherwise find that it has no fallback."""
    formation = formation_of(HEAD_ON, "controller.budget.rule=regrowing", "coupling.graph=complete")
    rounds = Rounds(formation.problem, 0)
    plans = first_plans(formation)
    commitment = rounds.commit(rounds.start(plans)[0], 0)
    reserve = 1.7 - formation.problem.coupling.separation.margin
    review = rounds.review(commitment, {}, hold_order="", written_off={1: ReachableTube(0, plans[1].states, 1.5)})
    assert not review.hold_reason and review.cap == pytest.approx((reserve - 1.5) / 2)
