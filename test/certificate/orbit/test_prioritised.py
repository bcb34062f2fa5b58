"""Offers, passive safety and ellipses: each check fires, in an agent and in the audit."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from analysis.audit.records import add, altered, found, record
from flights import flight, formation_of

from budget_dmpc_ros import audit, load_scenario
from budget_dmpc_ros.certificate.acceptance import Proposal, roll_out_inputs
from budget_dmpc_ros.certificate.commitments import verify_plans
from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.orbit.prioritised import PrioritisedPlanning
from budget_dmpc_ros.certificate.packets import Budget, PostSolve, Shift, Status, StepPackets, Truth, state_rows
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.planning.coordination.coordinator import RouteCoordinator
from budget_dmpc_ros.planning.proposers.transfer_guidance import TransferGuidance
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.scenario.formation import Formation
from trials.references.hill import ThrustLoss
from trials.scenarios.real_orbits import KEEP_CIRCLE
from trials.scenarios.transfers import MEAN_MOTION, mission

PARKED = mission([[{"along_track": y}] * 2 for y in (-50, 50)], 1, sample_time=60)


class Pair:
    """Two agents that are 100 m apart on the track, in step 0, in which sc1 has priority."""

    def __init__(self, *settings, recorded_format=2):
        scenario = load_scenario(PARKED, settings)
        self.formation = Formation(scenario.as_recorded(scenario.model_copy(update={"format": recorded_format})))
        self.problem = self.formation.problem
        self.plans = first_plans(self.formation)
        shifts = {n: Shift(0, 0, f"sc{n + 1}", 0, 0, plan.states.ravel()) for n, plan in enumerate(self.plans)}
        self.packets = {0: StepPackets(shifts, {}, {})}

    def offer(self, agent, burns):
        rounds = Rounds(self.problem, agent)
        inputs = np.zeros((self.problem.horizon, 6))
        for (stage, axis), metres in burns.items():
            inputs[stage, axis] = metres * MEAN_MOTION / 60
        review = rounds.review(
            rounds.commit(rounds.start(self.plans)[0], 0), self.packets, hold_order="", written_off={}
        )
        return rounds.announce(review, 0.0, [inputs])

    def tell(self, agent, announcement):
        offer = announcement.offer.plan.states.ravel() if announcement.offer else np.empty(0)
        self.packets[0].budgets[agent] = Budget(0, 0, f"sc{agent + 1}", 0, announcement.budget, offer)

    def takes(self, agent, announcement, inputs=None):
        rounds = Rounds(self.problem, agent)
        feasible_set = rounds.tighten(announcement, self.packets)
        proposal = Proposal(lambda states, inputs: -np.abs(inputs).sum(axis=(1, 2)), wants_to_move=True, inputs=inputs)
        return rounds.decide(announcement, feasible_set, proposal, self.packets).accepted.source == "optimiser"


@pytest.mark.parametrize(
    ("burns", "settings", "passes"),
    [
        ({(0, 0): -22}, (), True),  # a radial burn of r swings it 4r along the track and back
        ({(0, 0): -23}, (), False),
        ({(0, 1): 1}, (), False),  # it drifts
        ({(0, 1): -5.3, (1, 1): 5.3}, (), True),
        ({(0, 1): -5.3, (1, 1): 5.3}, ["coupling.passive_safety=5712"], False),  # if the second burn failed
        ({(0, 1): -5.3, (1, 1): 5.3}, ["coupling.passive_safety=2000"], True),
        ({(0, 0): 20}, ["coupling.max_distance=170"], False),
        ({(0, 2): 20}, ["world.box=[99, 99, 19]"], False),
        ({(0, 2): 20}, ["world.keep_out=[{center: [0, -50, -19], size: [1, 1, 1]}]"], False),
        ({(0, 2): 20}, ["vehicle.max_speed=0.02"], False),
        ({(0, 2): 20}, ["world.box=[99, 99, 21]", "vehicle.max_speed=0.023"], True),
    ],
)
def test_only_a_plan_that_is_safe_for_ever_is_offered(burns, settings, passes):
    assert bool(Pair(*settings).offer(0, burns).offer) == passes


# Free flight passes 30 m under y = 50 after the whole first burn, and meets it after two thirds of that burn.
HOP = {(0, 1): -8, (1, 1): 8}


@pytest.mark.parametrize(("recorded_format", "passes"), [(2, False), (1, True)])
def test_a_plan_that_is_unsafe_only_after_a_part_of_a_burn_passes_only_in_a_run_of_format_1(recorded_format, passes):
    pair = Pair("coupling.passive_safety=5712", recorded_format=recorded_format)
    assert bool(pair.offer(0, HOP).offer) == passes


@pytest.mark.parametrize(("recorded_format", "passes"), [(2, False), (1, True)])
def test_a_part_of_a_burn_is_tested_against_an_object(recorded_format, passes):
    settings = "agents.1.start.orbit.along_track=-900", "agents.1.goal.orbit.along_track=-900"
    chief = "objects=[{name: chief, start: {position: [0, 50, 0]}}]"
    pair = Pair(*settings, chief, "coupling.passive_safety=5712", recorded_format=recorded_format)
    objects = pair.problem.objects
    forecast = objects.forecast(0, 0, [Observation(0, pair.formation.objects[0].start)], 1)
    failures = objects.failures(pair.offer(0, HOP).offer.plan.states, forecast, pair.problem.tolerance)
    assert [failure.split(",")[0] for failure in failures] == ([] if passes else ["it comes too near to chief"])


@pytest.mark.parametrize(("burn", "both"), [(11, True), (12, False)])
def test_of_two_offers_that_conflict_only_the_one_with_priority_is_taken(burn, both):
    pair = Pair()
    first = pair.offer(0, {(0, 0): -burn})
    second = pair.offer(1, {(0, 0): burn})
    assert first.offer and second.offer and pair.takes(0, first) and not pair.takes(1, second)  # it has not heard
    pair.tell(0, first)
    assert pair.takes(1, second) == both


def test_a_safe_plan_is_not_taken_unless_it_was_offered():
    pair = Pair()
    announcement = pair.offer(0, {(0, 0): -11})
    inputs = announcement.offer.plan.inputs
    assert pair.takes(0, announcement)
    assert not pair.takes(0, announcement._replace(offer=None), inputs)


def test_a_proposers_cost_cannot_change_an_offer_that_has_been_checked():
    pair = Pair()
    announcement = pair.offer(0, {(0, 2): -5})
    rounds = Rounds(pair.problem, 0)
    careless = Proposal(lambda _, inputs: np.abs(inputs, out=inputs).sum(axis=(1, 2)), wants_to_move=True, inputs=None)
    with pytest.raises(ValueError, match="read-only"):
        rounds.decide(announcement, rounds.tighten(announcement, pair.packets), careless, pair.packets)
    assert announcement.offer.plan.inputs[0, 2] < 0


def test_of_any_two_agents_one_has_priority_and_each_comes_first_under_any_replan_period():
    scheme = formation_of(mission([[{"along_track": 50 * n}] * 2 for n in range(5)], 1)).problem.scheme
    everyone = range(5)
    ahead = np.array(
        [[np.isin(everyone, scheme.higher_priority(step, a, np.arange(5))) for a in everyone] for step in range(400)]
    )
    assert ((ahead ^ ahead.swapaxes(1, 2)) == ~np.eye(5, dtype=bool)).all()
    assert all((~ahead[::period].any(axis=2)).any(axis=0).all() for period in range(1, 9))


def test_an_agent_that_has_slept_for_long_is_still_on_its_ellipse():
    pair = Pair("agents.0.start.orbit.cross_track=30")
    rounds = Rounds(pair.problem, 0)
    assert rounds.commit(rounds.start(pair.plans)[0], 500).shift.states[0, 2] == pytest.approx(
        30 * np.sin(MEAN_MOTION * 60 * 500)
    )


def test_a_neighbour_whose_plan_was_not_its_offer_is_named():
    pair = Pair()
    pair.tell(1, pair.offer(1, {(0, 2): 5}))
    for metres, failures in ((5, []), (0, []), (4, ["sc2's plan is neither its shift nor its offer"])):
        offer = pair.offer(1, {(0, 2): metres}).offer
        pair.packets[0].plans[1] = PostSolve(
            0, 0, "sc2", 0, offer.measured_update, offer.plan.states.ravel(), np.empty(0)
        )
        assert verify_plans(pair.problem, 0, {1: pair.plans[1].states}, pair.packets, None)[1] == failures


def ramming(self, shifts, objects):
    """Stands in for `candidate_burns`: random burns, first those that bring the ellipse nearest to the other's."""
    random = np.random.default_rng([self._step, shifts.agent])
    start = shifts.shift.states[0]
    stages = len(shifts.shift.inputs)
    routes = random.normal(0, 1.2e-4, (12, stages, 3)) * [1, 0.05, 0.05]
    routes[:, 2:] = 0.0
    endings = [next(self._terminal.endings(start, route, 10.0)) for route in routes]
    ends = np.array([self._roll_out_burns(start, ending)[-1] for ending in endings])
    ellipses = self._orbits.ellipses(ends - shifts.others[0, -1], 60)
    yield from (endings[number] for number in np.linalg.norm(ellipses, axis=-1).min(axis=1).argsort())


@pytest.mark.parametrize("passive", [None, 3000])
def test_agents_that_try_to_collide_over_a_bad_radio_cannot(monkeypatch, passive):
    monkeypatch.setattr(TransferGuidance, "candidate_burns", ramming)
    monkeypatch.setattr(RouteCoordinator, "run_search_slice", lambda *_: None)
    settings = "steps=120", "faults.packet_loss=0.15", f"coupling.passive_safety={passive or 'null'}"
    run = flight(PARKED, *settings)
    assert run.summary["certified"] and run.summary["min_shift_reserve"] < 1
    if passive:
        loss = ThrustLoss(run.states, duration=passive, sample_time=60, mean_motion=MEAN_MOTION)
        assert loss.closest_if_both_drift() >= 10
        assert loss.closest_after_partial_burn() >= 10
    monkeypatch.setattr(PrioritisedPlanning, "higher_priority", lambda self, step, agent, others: others[:0])
    assert not flight(PARKED, *settings).summary["certified"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    trips = [({"along_track": y}, {"along_track": 2 * y}) for y in (-50, 50)]
    folder = record(tmp_path_factory.mktemp("offers"), mission(trips, 1, passive=True, chief=True), "steps=8")
    assert audit(folder).passed
    return folder


def heading(row, metres):
    """Sets one state adrift, so that an orbit later it is so much further along the track."""

    def change(packet):
        packet.states.reshape(-1, 13)[row, :6] = 0, -50, 0, 0, -metres * MEAN_MOTION / (6 * np.pi), 0

    return change


@pytest.mark.parametrize(
    ("kind", "sender", "change", "check", "text"),
    [
        (Budget, "sc1", add("offer", 40, 0.01), "offer", "not its offer"),
        (PostSolve, "sc1", add("states", (-1, 4), 1e-9), "terminal", "terminal"),
        (PostSolve, "sc1", heading(5, 100), "accepted_edge", "passive_safety"),
        (PostSolve, "sc1", add("states", (1, 4), -0.006), "object", "chief"),
        (Truth, "plant", heading(0, 50), "true_state", "passive_safety to"),
        (Truth, "plant", heading(0, 150), "true_state", "passive_safety to chief"),  # only after a part of that change
    ],
)
def test_the_audit_finds_each_breach(folder, tmp_path, kind, sender, change, check, text):
    result = audit(altered(folder, tmp_path / "run", kind, sender, change, 4 + (kind is Truth)))
    assert any(text in finding.text for finding in found(result, 4, "sc1", check))


def test_the_audit_finds_a_plan_that_did_not_give_way(folder, tmp_path):
    formation = formation_of(folder / "scenario.yaml")
    step, agent = next(
        (s, a)
        for s, a in itertools.product((4, 5), (0, 1))
        if len(formation.problem.scheme.higher_priority(s, a, np.array([1 - a])))
    )
    there = roll_out_inputs(
        formation.problem.limits[0], formation.starts[agent], np.zeros((formation.problem.horizon, 6))
    ).states
    run = altered(folder, tmp_path / "run", Budget, f"sc{2 - agent}", lambda p: [replace(p, offer=there.ravel())], step)
    assert "ahead of it" in found(audit(run), step, f"sc{agent + 1}", "offer")[0].text


def far_out(packet):
    packet.states = (state_rows(packet.states) + 3e4 * np.eye(13)[2]).ravel()


@pytest.mark.parametrize(
    ("kind", "sender", "change", "check", "text"),
    [
        (Truth, "plant", add("states", (0, 4), 0.003), "tracking", "drift_bound"),
        (Status, "sc1", add("state", 4, 0.003), "measurement", "drift_bound"),
        (PostSolve, "sc1", far_out, "reach", "reach"),
    ],
)
def test_the_audit_finds_each_breach_on_a_real_orbit(real, tmp_path, kind, sender, change, check, text):
    result = audit(altered(real, tmp_path / "run", kind, sender, change, 4 + (kind is Truth)))
    assert any(text in finding.text for finding in found(result, 4, "sc1", check))


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    settings = "plant.model=continuous", "steps=7", "coupling.passive_safety=3000", "vehicle.thrust_frame=body"
    folder = record(tmp_path_factory.mktemp("real"), KEEP_CIRCLE, *settings, "agents.1.goal.look_at=[0, 0, 0]")
    assert audit(folder).passed
    return folder
