"""An agent leaves its plan to avoid a collision that it can see, and for nothing else."""

from pathlib import Path

import numpy as np
import pytest
from analysis.audit.records import record
from flights import flight, scenario

from budget_dmpc_ros import audit, load_run
from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import EVADING
from budget_dmpc_ros.planning.evasion.monitor import EvasionMonitor
from trials.faults.lost_majority import SAFE_SHARE, LostMajorityFlight, lost_majority_scenario

CASES = Path(__file__).parents[2] / "data" / "safety"
CONVOY = CASES / "convoy.yaml"
DEBRIS = CASES / "debris_while_cut_off.yaml"
LAB = "plant={model: continuous, sensor_rate: 50, source: pose, noise: {position: 0.0005}}"


def evading_steps(run, agent):
    frames = [frame for frame in run.frames if agent in frame.statuses]
    return [frame.step for frame in frames if frame.statuses[agent].condition == EVADING]


def test_a_follower_brakes_behind_its_dead_leader_and_says_so(tmp_path):
    result = audit(record(tmp_path, CONVOY))
    summary = load_run(tmp_path).summary
    assert summary["min_distance"] >= 0.7
    assert any(note.endswith("tail: it leaves its plan to evade lead") for note in summary["notes"])
    assert any("has left its plan to avoid a collision" in finding.text for finding in result.findings)
    assert not result.passed and "claim" not in result.counts


def test_without_evasion_the_follower_runs_into_its_dead_leader(monkeypatch):
    monkeypatch.setattr(EvasionMonitor, "evasion", lambda *_: None)
    assert flight(CONVOY, "steps=30").summary["min_distance"] < 0.4


@pytest.mark.parametrize(
    "settings",
    [[LAB], ["vehicle.thrust_frame=body", "plant.model=continuous"], ["faults.packet_loss=0.2"]],
)
def test_a_follower_evades_with_noise_with_body_axis_thrust_and_with_packet_loss(settings):
    run = flight(CONVOY, "faults.crashes=[{time: 1.5, node: lead}]", *settings)
    assert run.summary["min_distance"] >= 0.8 * 0.7


def test_an_agent_that_is_cut_off_steps_aside_for_debris_and_is_certified_again_only_when_forgotten():
    run = flight(DEBRIS)
    assert run.summary["objects"]["debris"] >= 0.5 and run.summary["arrived"]
    assert np.linalg.norm(run.states[:, 0, :3], axis=1).max() < 1.0
    steps = evading_steps(run, 0)
    certified = [frame.statuses[0].certified for frame in run.frames[:-1]]
    assert all(certified[: steps[0]])
    assert not any(certified[steps[0] : steps[-1] + MEMORY])
    assert certified[-1]


def test_debris_that_will_miss_costs_no_certificate():
    assert flight(
        DEBRIS,
        "objects=[{name: debris, start: {position: [0.55, -4, 0], velocity: [0, 0.4, 0]}}]",
        "faults.partitions=[{time: 0.3, nodes: [b]}]",
        "steps=85",
    ).summary["certified"]


def test_an_evasion_takes_the_side_that_is_free_of_keep_outs_and_of_other_agents():
    slabs = "world.keep_out=[{center: [0, 0, 0.6], size: [9, 9, 0.6]}, {center: [0, 0, -0.6], size: [9, 9, 0.6]}]"
    for side in (1, -1):
        places = [[0, 0, 0], [0.55 * side, 0.25, 0]]
        source = scenario(places, places, steps=50, world={"mean_motion": 0}, coupling={"min_distance": 0.5})
        debris = "objects=[{name: debris, start: {position: [0, -2, 0], velocity: [0, 0.4, 0]}}]"
        run = flight(source, slabs, debris, "faults.partitions=[{time: 0, nodes: [sc2]}]")
        assert run.summary["objects"]["debris"] >= 0.5 and run.summary["min_distance"] >= 0.5
        assert np.abs(run.states[:, 0, 2]).max() < 0.3 and (side * run.states[:, 0, 0]).min() < -0.5


def test_an_agent_that_is_told_to_hold_evades_too():
    def hold(fleet):
        fleet.agents[0].holding = True

    run = flight(DEBRIS, "faults={}", "steps=85", prepare=hold)
    assert run.summary["objects"]["debris"] >= 0.5 and evading_steps(run, 0)


@pytest.mark.parametrize("distance", [2.5, 12.0])
def test_two_holding_agents_that_fly_head_on_keep_their_plans(distance):
    ends = [[-distance / 2, 0, 0], [distance / 2, 0, 0]]
    source = scenario(ends, ends[::-1], steps=50, world={"mean_motion": 0})
    run = flight(source, f"faults.partitions=[{{time: {0.7 + distance / 8}, nodes: [sc2]}}]")
    assert run.summary["certified"] and run.frames[-2].statuses[0].held


def test_an_agent_between_orbits_evades_debris_while_it_is_cut_off():
    orbits = [{"orbit": {"along_track": y}} for y in (0, 500)]
    # The debris drifts along the track, 3 m below the first agent.
    debris = {"name": "debris", "start": {"position": [-3, -20, 0], "velocity": [0, 1.5 * 0.0011 * 3, 0]}}
    source = scenario(
        orbits,
        orbits,
        steps=45,
        vehicle={"mass": 7, "max_acceleration": 0.002},
        world={"mean_motion": 0.0011},
        coupling={"min_distance": 10},
        controller={"sample_time": 120},
        objects=[debris],
        faults={"partitions": [{"time": 0, "nodes": ["sc2"]}]},
    )
    run = flight(source)
    assert run.summary["objects"]["debris"] >= 10 and evading_steps(run, 0)


def test_an_agent_under_the_papers_terminal_set_evades_a_dead_neighbour():
    source = scenario([[0, 0, 0], [-1.3, 0, 0]], [[1.5, 0, 0], [0.2, 0, 0]], steps=30, world={"mean_motion": 0})
    controller = "controller={terminal: goal, sample_time: 0.3, horizon: 20}"
    run = flight(source, controller, "faults.crashes=[{time: 0.5, node: sc1}]")
    assert run.summary["min_distance"] >= 0.7 and evading_steps(run, 1)


@pytest.mark.parametrize("seed", [2, 8, 19])
def test_surviving_agents_keep_their_distance_where_no_majority_is_left(seed):
    run = LostMajorityFlight(lost_majority_scenario(seed))
    assert run.closest_to_dead_if_held().min() < SAFE_SHARE
    assert run.closest_to_dead().min() >= SAFE_SHARE
    assert run.closest_among_living() >= 1


def test_an_agent_that_sees_a_hit_which_it_cannot_avoid_does_not_call_that_sample_certified():
    places = [[0, 0, 0], [2.0, 0, 0]]
    faults = {
        "crashes": [{"time": 0.2, "node": "sc2"}],
        "pushes": [{"time": 0.7, "agent": "sc2", "velocity": [-3, 0, 0]}],
    }
    run = flight(scenario(places, places, steps=12, faults=faults, plant={"on_silence": "coast"}))
    distance = np.linalg.norm(run.states[1:, 0, :3] - run.states[1:, 1, :3], axis=1)
    hit = np.flatnonzero(distance < 0.7)
    assert len(hit) and not any(run.frames[step].statuses[0].certified for step in hit)
