"""Whole flights of healthy fleets through hard manoeuvres."""

import math

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, scenario
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings

TRIANGLE = np.array([[1.0, 0, 0], [-0.5, 0.866, 0], [-0.5, -0.866, 0]])


def posed(position, rotation):
    return {"position": np.asarray(position, dtype=float).tolist(), "orientation_xyzw": rotation.as_quat().tolist()}


@pytest.mark.parametrize("name", ["translate3", "swap6", "swap12", "tight4"])
def test_a_fleet_arrives_within_twice_the_straight_line_time(name):
    formation = formation_of(name)
    run = flight(name, "steps=null").check_arrived()
    distance = np.linalg.norm(formation.goals[:, :3] - formation.starts[:, :3], axis=1).max()
    assert run.summary["arrival_time"] <= 2 * 2 * math.sqrt(distance / 0.36)
    assert run.summary["final_position_error"] < 0.005
    assert run.summary["min_distance"] >= 0.7


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.577, 0.577, 0.577], [0.2357, 0.4714, 0.8498]])
def test_head_on_pairs_pass_in_any_direction(axis):
    ends = 1.5 * np.array([axis, np.negative(axis)])
    assert flight(scenario(ends, -ends)).check_arrived().summary["arrival_time"] < 11


def test_six_agents_swap_the_ends_of_the_three_axes():
    ends = 2 * np.vstack([np.eye(3), -np.eye(3)])
    flight(scenario(ends, -ends)).check_arrived()


def test_neighbours_a_centimetre_apart_change_places():
    ends = np.array([[0.355, 0, 0], [-0.355, 0, 0]])
    flight(scenario(ends, -ends)).check_arrived()


def test_an_agent_passes_a_row_of_parked_agents_without_moving_them():
    row = [[0, y, 0] for y in (-0.8, 0, 0.8)]
    run = flight(scenario([[-2, 0, 0], *row], [[2, 0, 0], *row], vehicle={"planar": True})).check_arrived()
    assert np.abs(run.states[:, 1:, :3] - row).max() < 1e-9


def test_parked_agents_make_way_for_one_whose_goal_they_enclose():
    ring = [[0.8 * math.cos(k * math.pi / 3), 0.8 * math.sin(k * math.pi / 3), 0] for k in range(6)]
    flight(scenario([[-3, 0.2, 0], *ring], [[0, 0, 0], *ring], vehicle={"planar": True})).check_arrived()


def test_a_tight_ring_opens_out_to_swap():
    ring = np.array([[0.8 * math.cos(k * math.pi / 3), 0.8 * math.sin(k * math.pi / 3), 0] for k in range(6)])
    assert flight(scenario(ring, -ring)).check_arrived().summary["arrival_time"] < 30


def test_an_agent_squeezes_through_the_only_gap_between_two_others():
    gate = [[0, -0.74, 0], [0, 0.74, 0]]
    world = {"box": [3, 1.0, 1]}
    flight(
        scenario([[-2, 0.3, 0], *gate], [[2, -0.2, 0], *gate], vehicle={"planar": True}, world=world)
    ).check_arrived()


def fine_paths(run, n, h):
    """Positions at 50 instants in each sample, integrated here from the recorded states and commands."""
    flow = np.zeros((9, 9))
    flow[:3, 3:6] = flow[3:6, 6:] = np.eye(3)
    flow[3, 0] = 3 * n * n
    flow[3, 4] = 2 * n
    flow[4, 3] = -2 * n
    flow[5, 2] = -n * n
    maps = np.array([expm(flow * t)[:3] for t in np.linspace(0, h, 50)])
    held = np.array([[[*f.states[a, :6], *s.command[:3]] for a, s in f.statuses.items()] for f in run.frames[:-1]])
    return np.einsum("tij,kaj->akti", maps, held).reshape(held.shape[1], -1, 3)


def test_limits_hold_between_long_samples_and_the_summary_gives_the_closest_approach():
    ends = np.array([[40.0, 0, 0], [-40, 0, 0]])
    settings = {
        "vehicle": {"max_acceleration": 0.01},
        "world": {"mean_motion": 0.0011, "keep_out": [{"center": [20, 0, 0], "radius": 2}]},
        "coupling": {"min_distance": 1.5},
        "controller": {"sample_time": 8},
    }
    run = flight(scenario(ends, -ends, **settings)).check_arrived()
    paths = fine_paths(run, 0.0011, 8)
    step_lengths = np.linalg.norm(np.diff(run.states[:, 0, :3], axis=0), axis=1)
    assert step_lengths.max() > 2  # it could jump the other in a sample
    closest = np.linalg.norm(paths[0] - paths[1], axis=1).min()
    assert closest >= 1.5
    assert run.summary["min_distance"] == pytest.approx(closest, abs=3e-3)
    assert np.linalg.norm(paths - [20, 0, 0], axis=2).min() >= 2


def test_an_agent_goes_round_a_keep_out_dead_ahead():
    world = {"keep_out": [{"center": [0, 0, 0], "radius": 1.0}]}
    run = flight(scenario([[0, 0, -2]], [[0, 0, 2]], world=world)).check_arrived()
    assert np.linalg.norm(fine_paths(run, 0.012, 0.14), axis=2).min() >= 1.0


@pytest.mark.parametrize("turn", [[math.pi, 0, 0], [0, 0, math.pi - 1e-9], [1.8, -1.8, 1.8]])
def test_a_half_turn_reaches_its_attitude_within_the_rate_limit(turn):
    goal = Rotation.from_rotvec(turn)
    run = flight(scenario([[0, 0, 0]], [posed([0, 0, 0], goal)])).check_arrived()
    assert so3.distance(run.states[-1, 0, 6:10], goal.as_quat()) < 2e-3
    assert np.linalg.norm(run.states[..., 10:], axis=-1).max() <= 1.3


def test_an_agent_arrives_from_a_moving_tumbling_start():
    start = {"position": [-1, 0, 0], "velocity": [0.9, 0.3, 0], "angular_velocity": [0.7, -0.6, 0.8]}
    flight(scenario([start, [1.5, 0, 0]], [[-1, 0, 0], [1.5, 0, 0]])).check_arrived()


def test_a_formation_moves_and_turns_within_its_range_and_relative_attitude():
    turn = Rotation.from_rotvec([0, 0, math.pi])
    goals = [posed(np.add(turn.apply(p), [3, 0, 0]), turn) for p in TRIANGLE]
    run = flight(scenario(TRIANGLE, goals, coupling={"max_distance": 2.0, "max_relative_angle": 0.2})).check_arrived()
    others = np.roll(run.states, 1, axis=1)
    assert np.linalg.norm(run.states[..., :3] - others[..., :3], axis=-1).max() <= 2.0
    assert so3.distance(run.states[..., 6:10], others[..., 6:10]).max() <= 0.2


def test_an_agent_that_is_stuck_names_what_blocks_it_and_the_run_ends():
    corridor = {
        "vehicle": {"planar": True},
        "world": {"box": [3, 0.3, 1]},
        "controller": {"arrival": {"stuck_after": 40}},
    }
    summary = flight(scenario([[-2, 0, 0], [0, 0, 0]], [[2, 0, 0], [0, 0, 0]], **corridor)).summary
    assert summary["certified"]
    assert not summary["arrived"]
    assert "sc2 (min_distance)" in summary["stuck"]["sc1"]
    assert "the box" in summary["stuck"]["sc1"]


def test_a_vehicle_stays_exactly_at_its_goal_through_a_long_run():
    states = flight(scenario([[3, 0, 1]], [[3.2, 0, 1.2]], steps=1500)).check_arrived().states
    assert np.abs(states[200:] - states[200]).max() < 1e-10


def test_a_graph_that_leaves_out_a_pair_says_so():
    assert "9 pair(s) unprotected" in scenario_warnings(formation_of("swap6", "coupling.graph=ring"))[0]
    assert "sc1 and sc4" in scenario_warnings(formation_of("swap6", "coupling.graph=ring"))[0]
    assert not scenario_warnings(formation_of("swap6"))
    assert not scenario_warnings(formation_of("six_agents"))


def test_settings_that_will_crawl_are_pointed_out():
    heavy = scenario(
        [[0, 0, 0]], [{"position": [0, 0, 0], "orientation_rpy_deg": [0, 0, 90]}], vehicle={"max_torque": 2e-4}
    )
    assert "lengthen controller.sample_time" in scenario_warnings(formation_of(heavy))[0]
    assert not scenario_warnings(formation_of(heavy, "controller.sample_time=3"))
    assert "only shrinks" in scenario_warnings(formation_of("swap6", "controller.budget.rule=adaptive"))[0]


def test_a_collision_of_an_unprotected_pair_is_not_certified():
    summary = flight(HEAD_ON, "coupling.graph=[]").summary
    assert not summary["certified"]
    assert "broke min_distance" in summary["failures"][0]


def test_the_proximity_graph_skips_distant_agents_and_stays_certified():
    ends = np.array([[-1.2, 0, 0], [1.2, 0, 0], [-1.2, 9, 0], [1.2, 9, 0]])
    run = flight(scenario(ends, ends[[1, 0, 3, 2]])).check_arrived()
    assert {tuple(frame.statuses[0].neighbours) for frame in run.frames[:-1]} == {(), (1,)}
