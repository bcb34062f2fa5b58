"""One agent's rounds, when its neighbours' packets are false, lost or late."""

import dataclasses
import math

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, scenario

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.quorum import Lease
from budget_dmpc_ros.certificate.packets import Arrival, Budget, PostSolve, Release, Shift, state_rows
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.scenario.building.pilot import make_pilot
from budget_dmpc_ros.scenario.building.start import first_plans

CLOSE = scenario([[-0.45, 0, 0], [0.45, 0, 0]], [[0.45, 0, 0], [-0.45, 0, 0]], steps=8)
BALL = "controller.budget.rule=regrowing"


def fly_with_altered_packets(source, alter, *overrides):
    """Pass every packet to sc1 through `alter`, which may return None. Return the flight and sc1's statuses."""

    def prepare(fleet):
        receive = fleet.agents[0].receive

        def receive_altered(packet, now, validated):  # an altered packet must be validated again
            altered = alter(packet)
            if altered is not None:
                receive(altered, now)

        fleet.agents[0].receive = receive_altered

    run = flight(source, *overrides, prepare=prepare)
    return run, [frame.statuses[0] for frame in run.frames[:-1]]


def at_step_3(kind, change):
    """Return an alteration that gives sc2's packet of one `kind` in step 3 the fields from `change(packet)`."""

    def alter(packet):
        hit = isinstance(packet, kind) and packet.step == 3 and packet.sender == "sc2"
        return dataclasses.replace(packet, **change(packet)) if hit else packet

    return alter


def moved(row, by):
    """Return a change that moves one stage of a packet's states along y."""

    def change(packet):
        states = state_rows(packet.states).copy()
        states[row, 1] += by
        return {"states": states.ravel()}

    return change


@pytest.mark.parametrize("source", [CLOSE, "main_adaptive"])
@pytest.mark.parametrize(
    ("kind", "change", "failure"),
    [
        (PostSolve, moved(4, 0.3), "sc2 exceeded its budget"),
        (Budget, lambda _: {"budget": 0.0}, "sc2 exceeded its budget"),
        (PostSolve, lambda packet: {"measured_update": packet.measured_update + 1e-4}, "sc2 reported an update"),
        (PostSolve, moved(0, 1e-5), "sc2's plan does not start"),
        (Shift, moved(2, 1e-6), "sc2's shift does not follow"),
        (Shift, moved(-1, 1e-6), "sc2's shift does not follow"),
        (Shift, lambda _: {"anchor": 3}, "sc2 abandoned its plan"),
    ],
)
def test_a_neighbour_that_breaks_its_commitment_is_named(source, kind, change, failure):
    run, statuses = fly_with_altered_packets(source, at_step_3(kind, change))
    assert [status.certified for status in statuses[:4]] == [True, True, True, False]
    assert failure in statuses[3].failures[0]
    assert not run.summary["certified"]


def test_a_budget_above_the_cap_voids_the_fallback():
    _, statuses = fly_with_altered_packets(
        CLOSE,
        at_step_3(Budget, lambda _: {"budget": formation_of(CLOSE, BALL).problem.scheme.max_budget}),
        BALL,
    )
    assert "cannot certify its fallback" in statuses[3].failures[0]


@pytest.mark.parametrize(
    "change", [{"run_id": 5}, {"digest": 5}, {"step": 3 + MEMORY + 1}, {"states": np.full(5, np.nan)}]
)
def test_a_refused_packet_is_counted_and_named_and_costs_no_certificate(change):
    run, statuses = fly_with_altered_packets(CLOSE, at_step_3(Shift, lambda _: change), "steps=20")
    assert run.summary["certified"] and run.summary["refused_packets"] == 1
    assert "refused Shift from 'sc2'" in statuses[3].notes[0]


def test_a_lost_shift_is_recovered_from_the_plan_before_it():
    run, statuses = fly_with_altered_packets(
        CLOSE, lambda packet: None if isinstance(packet, Shift) and packet.step == 3 else packet
    )
    assert statuses[3].missed_packets and not statuses[3].held
    assert np.array_equal(run.states, flight(CLOSE).states)


def test_an_agent_that_lacks_a_shift_and_the_plan_before_it_holds():
    run, statuses = fly_with_altered_packets(
        CLOSE, lambda packet: None if (type(packet), packet.step) in ((Shift, 3), (PostSolve, 2)) else packet
    )
    frame = run.frames[3]
    assert statuses[3].held == "no shift from sc2" and statuses[3].fallback and frame.budgets[0].budget == 0
    assert np.array_equal(frame.plans[0].states, frame.shifts[0].states)
    assert run.summary["certified"] and not statuses[4].held


def test_a_lost_budget_is_taken_at_its_bound_and_the_agent_moves():
    run, statuses = fly_with_altered_packets(CLOSE, lambda packet: None if isinstance(packet, Budget) else packet, BALL)
    assert run.summary["certified"] and statuses[3].source == "optimiser"
    own, other = (packet.states.reshape(1, -1, 13) for packet in run.frames[3].shifts.values())
    reserve = formation_of(CLOSE, BALL).problem.coupling.reserves(0, np.array([1]), own[0], other)
    assert statuses[3].shift_reserve == pytest.approx(0.3 * reserve.min())  # no budget takes over 70% of its cap


def test_a_lost_budget_puts_the_hyperplane_midway():
    run, statuses = fly_with_altered_packets(CLOSE, lambda packet: None if isinstance(packet, Budget) else packet)
    own, other = (packet.states.reshape(1, -1, 13) for packet in run.frames[3].shifts.values())
    reserve = formation_of(CLOSE).problem.coupling.reserves(0, np.array([1]), own[0], other)
    assert run.summary["certified"] and statuses[3].source == "optimiser"
    assert statuses[3].shift_reserve == pytest.approx(reserve.min() / 2)


@pytest.mark.parametrize("graph", ["proximity", "complete"])
def test_a_silent_agent_is_not_taken_for_a_distant_one(graph, monkeypatch):
    far = scenario([[0, 0, 0], [50, 0, 0]], [[0, 5, 0], [50, 0, 0]], steps=20, coupling={"graph": graph})
    monkeypatch.setattr(Lease, "covers", lambda *_: True)  # which would hold it first
    run = flight(far, "faults.partitions=[{nodes: [sc2], time: 0.5}]")
    held = [bool(frame.statuses[0].held) for frame in run.frames[:-1]]
    assert held == [step > 3 + MEMORY for step in range(20)]


def lone_pilot():
    """Return the pilot of a fleet of one that has begun step 0, and a release for each barrier."""
    formation = formation_of(scenario([[0, 0, 0]], [[1, 0, 0]]))
    pilot = make_pilot(formation, 0, 0, first_plans(formation))
    pilot.agent.begin(0, now=0.0, window=1.0)
    no_table = [np.empty(0, kind) for kind in ("u1", "f4", "i1", "f8")]
    releases = [Release(0, formation.digest, "sync", 0, barrier, *no_table, heard=0) for barrier in range(3)]
    return pilot, releases


def test_barriers_hold_until_released_or_overdue_and_a_late_solve_is_skipped():
    pilot, releases = lone_pilot()
    agent = pilot.agent
    assert agent.advance(0.1) == []
    agent.receive(releases[0], 0.1)
    budget, arrival = agent.advance(0.1)
    assert isinstance(arrival, Arrival) and budget.budget > 0 and agent.advance(0.5) == []
    assert agent.advance(0.9)[0].measured_update == 0
    assert agent.deadline() == math.inf  # with no plans to wait for
    pilot.observe([Reading(0.0, agent.plan.states[0])])
    status = pilot.execute(0.0, 0.0)[1]
    assert status.certified and status.fallback and status.missed_deadline and "no time" in status.notes[0]


def test_the_third_barrier_is_not_reported_to_the_sync_node():
    pilot, _ = lone_pilot()
    barriers = [packet.barrier for packet in pilot.agent.advance(math.inf) if isinstance(packet, Arrival)]
    assert barriers == [1]


def test_a_parked_agent_is_uncertified_when_a_neighbour_comes_too_near():
    parked = scenario([[0, 0, 0], [0.9, 0, 0]], [[0, 0, 0], [0.9, 0, 0]], steps=8)
    _, statuses = fly_with_altered_packets(
        parked, at_step_3(Shift, lambda p: {"states": (state_rows(p.states) * ([0.5] + [1] * 12)).ravel()})
    )
    assert [status.certified for status in statuses[:4]] == [True, True, True, False]
    assert any("the shifts break min_distance" in failure for failure in statuses[3].failures)


def test_without_a_measurement_an_agent_flies_its_plan_open_loop_to_rest_uncertified():
    run = flight(HEAD_ON, "faults.sensor=[{agent: sc1, time: 0.98, duration: 4.62, frozen: true}]")
    assert [frame.statuses[0].certified for frame in run.frames[9:43]] == [True, *[False] * 32, True]
    assert np.abs(run.states[39, 0, 3:6]).max() < 1e-3 and run.summary["arrived"]


def test_an_order_to_hold_stops_an_agent_and_stays_certified():
    run = flight(HEAD_ON, "steps=40", each=lambda fleet, frame: setattr(fleet.agents[0], "holding", frame.step >= 8))
    assert run.summary["certified"] and np.abs(run.states[-1, 0, 3:6]).max() < 1e-9 < np.abs(run.states[9, 0, 3])


def test_a_quaternion_and_its_negative_give_the_same_command():
    def flip(fleet):
        measure = fleet.plant.measurements
        fleet.plant.measurements = lambda: measure() * ([1] * 6 + [(-1) ** fleet.plant.step] * 4 + [1] * 3)

    noisy = "steps=10", "plant={model: continuous, noise: {attitude: 0.002}}"
    assert np.array_equal(flight("gather3", *noisy, prepare=flip).states, flight("gather3", *noisy).states)
