"""Flights between relative orbits."""

import numpy as np
import pytest
from flights import flight, scenario

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.scenario.problem.goals import read_orbit_goal
from trials.references.hill import ThrustLoss, on_relative_orbit
from trials.scenarios.transfers import (
    MAX_FUEL_RATIO,
    MEAN_MOTION,
    MISSIONS,
    PERIOD,
    TRANSFER_CASES,
    helix,
    mission,
    orbit_reconfiguration,
)

COARSE = "controller.sample_time=75"
SWAP = TRANSFER_CASES["swap_on_track"]
PAST = mission([({"along_track": -300}, {"along_track": 300}), ({}, {})], 2, sample_time=75)


def thrust(run):
    """Return each agent's largest commanded acceleration in each sample."""
    return np.array([[np.abs(s.command[:3]).max() for s in frame.statuses.values()] for frame in run.frames[:-1]])


def closest(run):
    """Return the least distance between the first two agents."""
    return np.linalg.norm(run.states[:, 0, :3] - run.states[:, 1, :3], axis=1).min()


@pytest.mark.parametrize("name", MISSIONS)
def test_each_mission_arrives_in_time_on_little_fuel_and_passively_safe(name):
    run = simulate(load_scenario(MISSIONS[name], [COARSE]))
    summary = run.summary
    assert run.certified and summary["arrived"] and not summary["fallbacks"]
    assert summary["arrival_time"] <= run.scenario.controller.transfer_time
    if name in MAX_FUEL_RATIO:
        assert summary["delta_v_axes"] <= MAX_FUEL_RATIO[name] * summary["least_delta_v"]
    else:
        assert summary["delta_v_axes"] < 0.3
    if run.scenario.coupling.passive_safety:
        loss = ThrustLoss.in_run(run)
        assert loss.closest_if_both_drift() >= 10
        assert loss.closest_if_one_drifts() >= 10
        assert loss.closest_after_partial_burn() >= 10


def test_a_transfer_ends_on_the_orbit_of_the_manual_and_then_spends_nothing():
    goal = {"along_track": 30, **helix(40, 20)}
    run = flight(mission([({"along_track": 200}, goal)], 1, sample_time=60), "steps=300").check_arrived()
    after = PERIOD // 60
    assert (
        np.abs(run.states[after:, 0, :3] - on_relative_orbit(goal, 60.0 * np.arange(after, 301), MEAN_MOTION)).max()
        < 1e-5
    )
    assert thrust(run)[after:].max() < 1e-14 and run.summary["final_position_error"] < 1e-5


def test_six_craft_change_orbits_in_time_on_little_fuel():
    summary = flight(orbit_reconfiguration(1, sample_time=100)).check_arrived().summary
    assert summary["arrival_time"] <= 3 * PERIOD
    assert summary["delta_v_axes"] < 1.2 * summary["least_delta_v"]


@pytest.mark.parametrize("time", [3000, 8000])
def test_a_fleet_that_is_cut_off_stays_apart_for_ten_orbits_on_no_fuel(time):
    steps = (time + 10 * PERIOD) // 150
    run = flight(SWAP, "controller.sample_time=150", f"faults={{packet_loss: 1, after: {time}}}", f"steps={steps}")
    ended = time // 150 + 18
    assert run.summary["certified"] and closest(run) > 10 and thrust(run)[ended:].max() < 1e-14 < thrust(run).max()


@pytest.mark.parametrize("time", [200, 5000, 8500, 12000])
def test_a_vehicle_that_dies_drifts_clear(time):
    run = flight(SWAP, COARSE, f"faults.crashes=[{{node: sc1, time: {time}}}]", f"steps={(time + PERIOD) // 75}")
    assert run.summary["min_distance"] > 10 and run.summary["agents"]["sc2"]["certified_steps"] == run.summary["steps"]


@pytest.mark.parametrize(
    ("setting", "fuel_ratio"),
    [
        ("faults.packet_loss=0.2", 1.3),
        ("faults.latency=45", 3),
        ("faults.crashes=[{node: sync, time: 0}]", 1.3),
        ("faults.partitions=[{nodes: [sc1], time: 2000, duration: 500}]", 1.3),
        ("faults.partitions=[{nodes: [sc1], time: 2000, duration: 2500}]", 4),
        ("plant.model=continuous", 1.5),
        ("vehicle.thrust_frame=body", 1.3),
        ("coupling.max_distance=320", 1.5),
        ("vehicle.max_speed=0.1", 2),
        ("world.box=[55, 320, 40]", 2),
        ("world.keep_out=[{center: [0, 150, 0], radius: 40}, {center: [0, -150, 0], size: [60, 10, 60]}]", 12),
    ],
)
def test_one_agent_passes_another_despite_faults_and_limits(setting, fuel_ratio):
    summary = flight(PAST, setting).check_arrived().summary
    assert summary["delta_v_axes"] < fuel_ratio * summary["least_delta_v"]


@pytest.mark.parametrize(
    "fault",
    [
        "pushes=[{agent: sc1, time: 3000, displacement: [0, 0, 30], velocity: [0.02, 0.01, 0]}]",
        "crashes=[{node: sc1, time: 3000, duration: 600}]",
        "crashes=[{node: sc2, time: 3000, duration: 600}]",
    ],
)
def test_after_a_push_or_a_crash_new_routes_are_found(fault):
    run = flight(PAST, f"faults.{fault}")
    assert run.summary["arrived"] and closest(run) > 10 and all(status.certified for status in run.statuses[-100:])


def test_a_push_beyond_the_speed_limit_is_undone():
    push = "faults.pushes=[{agent: sc1, time: 120, velocity: [0, 0.1, 0.3]}]"
    assert flight(mission([({}, {})], 1, sample_time=75), "vehicle.max_speed=0.1", push).summary["arrived"]


def test_an_approach_keeps_to_its_corridor():
    cone = "agents.0.corridor={apex: [0, 0, 0], axis: [0, 1, 0], half_angle_deg: 10}"
    run = flight(mission([({"along_track": 400}, {"along_track": 40})], 2, sample_time=75), cone).check_arrived()
    assert (np.hypot(run.states[:, 0, 0], run.states[:, 0, 2]) <= np.tan(np.radians(10)) * run.states[:, 0, 1]).all()


def test_debris_that_drifts_through_a_goal_is_let_by():
    debris = "objects=[{name: debris, start: {position: [4, 150, 0], velocity: [0, -0.0066, 0]}}]"
    run = flight(mission([({}, {})], 1, passive=True, sample_time=100), debris, "steps=450").check_arrived()
    assert run.summary["objects"]["debris"] > 10 and 0 < run.summary["delta_v_axes"] < 0.2


def test_a_secular_drift_towards_the_goal_is_used_and_not_stopped():
    start = "agents.0.start={position: [0, 500, 0], velocity: [0, 0.01459, 0]}"
    summary = flight(mission([({}, {})], 2, sample_time=75), start).check_arrived().summary
    assert summary["delta_v_axes"] < 0.017


def test_goals_come_in_flight_and_one_that_would_conflict_is_refused():
    def send(fleet, frame):
        for step, agent, orbit in ((5, 0, {"along_track": -80}), (20, 1, {"along_track": -100, **helix(30)})):
            if frame.step == step:
                goal = read_orbit_goal({"orbit": orbit}, fleet.formation.scenario.world, fleet.formation.problem.orbits)
                fleet.agents[agent].request_goal(goal)

    parked = mission([[{"along_track": 100}] * 2, [{"along_track": -85}] * 2], 1, sample_time=75)
    run = flight(parked, "steps=120", each=send)
    assert run.summary["certified"] and run.summary["agents"]["sc2"]["arrived"]
    (note,) = run.summary["notes"]
    assert run.summary["stuck"]["sc1"] in note
    assert "the ellipses of sc1 and sc2 break min_distance" in note
    assert run.states[-1, 1, :3] == pytest.approx(
        on_relative_orbit({"along_track": -100, **helix(30)}, 9000.0, MEAN_MOTION), abs=1e-4
    )


def off_target(states, point):
    """Return the angle between each state's x axis and its line of sight to `point`."""
    sights = point - states[..., :3]
    cosines = (so3.to_matrix(states[..., 6:10])[..., 0] * sights).sum(axis=-1) / np.linalg.norm(sights, axis=-1)
    return np.arccos(np.minimum(cosines, 1))


def test_an_inspector_faces_its_target_all_the_way_round():
    source = mission([({"along_track": 200}, {"projected_circle": 60})], 1, chief=True, sample_time=40)
    run = flight(source, "agents.0.goal.look_at=[0, 0, 0]", "steps=300").check_arrived()
    assert off_target(run.states[25:, 0], np.zeros(3)).max() < 0.01


@pytest.mark.parametrize("planar", [True, False])
def test_an_inspector_whose_plans_end_at_rest_faces_its_target(planar):
    source = scenario([[-3, -2, 0]], [{"position": [3, -2, 0], "look_at": [0, 0, 1]}], world={"mean_motion": 0})
    run = flight(source, f"vehicle={{planar: {planar}, max_speed: 0.4}}").check_arrived()
    off = off_target(run.states[:, 0], np.array([0, 0, not planar]))
    assert off[25:].max() < 0.1 and off[-1] < 0.011


def test_a_formation_turns_within_its_relative_angle_limit():
    turned = [f"agents.{agent}.goal.orientation_rpy_deg=[0, 30, 150]" for agent in range(2)]
    run = flight(PAST, *turned, "coupling.max_relative_angle_deg=10").check_arrived()
    assert so3.distance(run.states[:, 0, 6:10], run.states[:, 1, 6:10]).max() <= np.radians(10)
