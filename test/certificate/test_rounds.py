"""The rounds alone, with no agent round them: a caller that asks for too much does not get it."""

import dataclasses
import math

import numpy as np
import pytest
from flights import formation_of, scenario

from budget_dmpc_ros.certificate.acceptance import Proposal
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.packets import (
    ADRIFT,
    BLIND,
    CONDITIONS,
    OFF_PLAN,
    ON_PLAN,
    PostSolve,
    Shift,
    StepPackets,
)
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.scenario.building.start import first_plans

FORMATION = formation_of(scenario([[-0.45, 0, 0], [0.45, 0, 0]], [[-3, 0, 0], [3, 0, 0]]))
PROBLEM = FORMATION.problem
PLANS = first_plans(FORMATION)
ROUNDS = Rounds(PROBLEM, 0)
FIRST_STATE = ROUNDS.start(PLANS)[0]


def shift_of_sc2(step):
    return {step: StepPackets({1: Shift(0, 0, "sc2", step, 0, PLANS[1].states.ravel())}, {}, {})}


def reviewed(step, certificate_state, packets, order=""):
    return ROUNDS.review(ROUNDS.commit(certificate_state, step), packets, hold_order=order, written_off={})


def backing_away():
    """Admissible inputs, with a cost that prefers them."""
    inputs = PLANS[0].inputs.copy()
    inputs[:2, 0] += [-1e-3, 1e-3]
    return Proposal(lambda states, _: states[:, -1, 0], wants_to_move=True, inputs=inputs)


def test_a_greedy_request_gets_the_cap():
    rounds = Rounds(dataclasses.replace(PROBLEM, scheme=BallBudget(PROBLEM.coupling, PROBLEM.scheme.max_budget)), 0)
    review = rounds.review(rounds.commit(FIRST_STATE, 0), shift_of_sc2(0), hold_order="", written_off={})
    announcement = rounds.announce(review, math.inf)
    assert announcement.budget == review.cap == pytest.approx(review.neighbour_shifts.reserve.min() / 2)
    assert not announcement.failures


def test_between_hyperplanes_a_greedy_request_gets_the_largest_budget():
    assert ROUNDS.announce(reviewed(0, FIRST_STATE, shift_of_sc2(0)), math.inf).budget == PROBLEM.scheme.max_budget


@pytest.mark.parametrize(
    ("packets", "order", "source"),
    [(shift_of_sc2(0), "", "optimiser"), ({}, "", "shift"), (shift_of_sc2(0), "it was told to hold", "shift")],
)
def test_an_agent_that_holds_flies_its_shift_whatever_is_asked_and_proposed(packets, order, source):
    announcement = ROUNDS.announce(reviewed(0, FIRST_STATE, packets, order), 1.0)
    feasible_set = ROUNDS.tighten(announcement, packets)._replace(radius=1.0)
    decision = ROUNDS.decide(announcement, feasible_set, backing_away(), packets)
    assert (decision.accepted.source, announcement.budget > 0) == (source, source == "optimiser")
    assert not decision.failures


def test_a_new_chain_is_certified_only_when_everyone_is_heard_and_the_old_one_has_expired():
    certificate_state = FIRST_STATE.with_distance_proofs(SparseStepMap(2, 99.0, {})).restarted(5, PLANS[0], ON_PLAN)
    assert certificate_state.near_neighbours(5) == [1]
    for step, heard, invariant_holds in (
        (4 + MEMORY, True, False),
        (5 + MEMORY, False, False),
        (5 + MEMORY, True, True),
    ):
        review = reviewed(
            step, certificate_state._replace(step=step, had_lease=True), shift_of_sc2(step) if heard else {}
        )
        assert review.certificate_state.invariant_holds == invariant_holds == (not review.failures)


def test_a_plan_that_comes_after_the_last_barrier_is_verified_in_the_next_sample():
    packets = shift_of_sc2(0)
    announcement = ROUNDS.announce(reviewed(0, FIRST_STATE, packets), 0.0)
    decision = ROUNDS.decide(
        announcement, ROUNDS.tighten(announcement, packets), backing_away()._replace(wants_to_move=False), packets
    )
    verification = ROUNDS.verify(decision, packets)
    conclusion = ROUNDS.conclude(verification, PLANS[0].states[0], (0.0, 0.0), adrift=False)
    assert conclusion.certified
    begun_before = reviewed(1, conclusion.certificate_state, packets).certificate_state
    leapt = PLANS[1].states.copy()
    leapt[1:, 1] += 5.0
    packets[0].plans[1] = PostSolve(0, 0, "sc2", 0, 5.0, leapt.ravel(), PLANS[1].inputs.ravel())
    for certificate_state in (conclusion.certificate_state, begun_before):
        assert "sc2 exceeded its budget" in reviewed(1, certificate_state, packets).failures[0]


def test_first_plans_that_clash_are_uncertified_even_if_the_neighbour_is_then_silent():
    assert not reviewed(0, FIRST_STATE, {}).failures
    assert "not yet shown" in reviewed(0, ROUNDS.start([PLANS[0], PLANS[0]])[0], {}).failures[0]


def test_missed_samples_break_the_chain_of_plans():
    certificate_state = ROUNDS.commit(FIRST_STATE, 3).certificate_state
    assert (certificate_state.chain_start, certificate_state.invariant_holds) == (3, False)


def test_a_request_or_cap_that_is_not_a_number_gets_nothing():
    assert PROBLEM.scheme.grant(math.nan, 1.0) == PROBLEM.scheme.grant(1.0, math.nan) == 0


def concluded(step, certificate_state, packets, state, adrift=False, leased=True):
    announcement = ROUNDS.confirm_lease(
        ROUNDS.announce(reviewed(step, certificate_state, packets), 0.0), has_lease=leased, replan_period=1
    )
    decision = ROUNDS.decide(
        announcement, ROUNDS.tighten(announcement, packets), backing_away()._replace(wants_to_move=False), packets
    )
    return ROUNDS.conclude(ROUNDS.verify(decision, packets), state, (0.0, 0.0), adrift=adrift)


@pytest.mark.parametrize(
    ("state", "adrift", "condition"),
    [(PLANS[1].states[0], False, OFF_PLAN), (None, False, BLIND), (PLANS[0].states[0], True, ADRIFT)],
)
def test_an_agent_in_trouble_is_uncertified_also_in_the_sample_in_which_it_says_so(state, adrift, condition):
    first = concluded(0, FIRST_STATE, shift_of_sc2(0), state, adrift)
    assert not first.certified and first.certificate_state.condition == condition
    second = concluded(1, first.certificate_state, shift_of_sc2(1), PLANS[0].states[0])
    assert second.failures == (f"it has just told its neighbours that it {CONDITIONS[condition]}",)
    assert bool(second.decision.announcement.review.hold_reason) == (condition != OFF_PLAN)
    assert concluded(2, second.certificate_state, shift_of_sc2(2), PLANS[0].states[0]).certified


def test_an_agent_that_strays_without_a_lease_is_not_certified_again_until_it_has_one():
    certificate_state = FIRST_STATE
    certified = []
    for step, leased in enumerate([False, False, False, True, True]):
        measured = PLANS[1].states[0] if step == 0 else PLANS[0].states[0]
        conclusion = concluded(step, certificate_state, shift_of_sc2(step), measured, leased=leased)
        certificate_state = conclusion.certificate_state
        certified.append(conclusion.certified)
    assert certified == [False, False, False, False, True]


@pytest.mark.parametrize("condition", CONDITIONS)
def test_an_agent_that_hears_of_a_neighbours_trouble_is_uncertified(condition):
    packets = shift_of_sc2(0)
    packets[0].shifts[1].condition = condition
    assert reviewed(0, FIRST_STATE, packets).failures == (f"sc2 {CONDITIONS[condition]}",)


def test_a_vehicle_without_thrust_announces_its_free_flight():
    state = PLANS[0].states[0] + 0.1 * np.eye(13)[4]
    shift = ROUNDS.restart_adrift(FIRST_STATE, 3, state).shift
    assert not shift.inputs.any() and shift.states[-1, 4] == pytest.approx(0.1, abs=1e-3)


def test_a_state_that_is_predicted_over_a_delay_vouches_for_less():
    def bounds(delay):
        settings = "plant.model=continuous", "controller.tracking_bound=0.05", f"plant.command_delay={delay}"
        return formation_of(scenario([[0, 0, 0]], [[1, 0, 0]]), *settings).problem.tracking

    planned = PLANS[0].states[0]
    measured = planned + 0.049 * np.eye(13)[0]
    assert bounds(delay=0).check(planned, measured, (0, 0)).condition == ON_PLAN
    assert bounds(delay=0.5).check(planned, measured, (0, 0)).condition == OFF_PLAN
