"""Followers in flight: what they go by when their leader is near, far, dead or unknown."""

import numpy as np
import pytest

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import norm, unit
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.goals.resolver import Waiting
from budget_dmpc_ros.scenario.building.agent import make_agent
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.scenario.formation import Formation

CIRCLE = [
    {
        "time": 5.0 * point,
        "position": [np.sin(angle), 1 - np.cos(angle), 0.0],
        "orientation_rpy_deg": [0.0, 0.0, np.degrees(angle)],
    }
    for point, angle in enumerate(np.linspace(0, 2 * np.pi, 13))
]
CIRCLING = {"name": "head", "start": {"position": [0, 0, 0]}, "goal": {"trajectory": CIRCLE, "repeat": True}}


def follower(name, leader, start, offset, **keys):
    return {"name": name, "start": {"position": start}, "goal": {"relative_to": leader, "position": offset, **keys}}


def fleet(*agents, **sections):
    lab = {"world": {"mean_motion": 0}, "coupling": {"min_distance": 0.6}, "controller": {"sample_time": 0.25}}
    return {**lab, "agents": list(agents), **sections}


def offsets_in_frame(leader_states, follower_states):
    offsets = follower_states[..., POSITION] - leader_states[..., POSITION]
    return so3.rotate(so3.inverse(leader_states[..., ATTITUDE]), offsets)


def test_a_turning_chain_keeps_its_shape_to_a_millimetre_despite_lost_packets():
    chain = [CIRCLING, follower("b", "head", [-1, 0, 0], [-1, 0, 0]), follower("c", "b", [-2, 0, 0], [-1, 0, 0])]
    run = simulate(fleet(*chain, steps=50, faults={"packet_loss": 0.2}))
    assert run.certified
    late = run.states[-10:]
    assert norm(offsets_in_frame(late[:, :1], late[:, 1:]) - [[-1, 0, 0], [-2, 0, 0]]).max() < 1e-3
    assert so3.distance(late[:, :1, ATTITUDE], late[:, 1:, ATTITUDE]).max() < np.radians(0.1)


def test_a_follower_keeps_pace_with_a_far_leader_that_is_no_neighbour_and_is_off_its_reference():
    head = {"name": "head", "start": {"position": [0, 0, 0]}, "goal": {"position": [3, 0, 0]}}
    bystander = {"name": "c", "start": {"position": [0, 90, 0]}, "goal": {"position": [0, 90, 0]}}
    source = fleet(head, follower("b", "head", [0, 50, 0], [0, 50, 0]), bystander, faults={"packet_loss": 0.2})
    source["coupling"]["graph"] = [["head", "c"], ["b", "c"]]
    run = simulate(source)
    assert run.certified
    assert run.summary["arrived"]
    lags = run.states[:, 0, 0] - run.states[:, 1, 0]
    assert np.abs(lags).max() < 0.5
    assert abs(lags[-1]) < 0.01


def test_a_follower_comes_to_rest_in_its_place_by_a_dead_leader():
    crash = {"crashes": [{"node": "head", "time": 4}]}
    bystander = {"name": "c", "start": {"position": [0, 9, 0]}, "goal": {"position": [0, 9, 0]}}
    run = simulate(fleet(CIRCLING, follower("b", "head", [-2, 0, 0], [-2, 0, 0]), bystander, steps=65, faults=crash))
    head, last, _ = run.states[-1]
    assert offsets_in_frame(head, last) == pytest.approx([-2, 0, 0], abs=0.01)
    assert norm(last[VELOCITY]) < 0.005


def test_a_camera_keeps_looking_at_an_agent_by_its_name():
    goal = {"position": [3, 1, 0], "look_at": "head"}
    camera = {"name": "camera", "start": {"position": [3, 1, 0], "orientation_rpy_deg": [0, 0, 180]}, "goal": goal}
    late = simulate(fleet(CIRCLING, camera, steps=35)).states[-8:]
    boresights = so3.rotate(late[:, 1, ATTITUDE], np.array([1.0, 0, 0]))
    assert norm(boresights - unit(late[:, 0, POSITION] - late[:, 1, POSITION])).max() < np.radians(0.5)


def test_a_later_trajectory_begins_when_it_is_given_and_keeps_the_attitude_of_that_time():
    turned = {"position": [0, 0, 0], "orientation_rpy_deg": [0, 0, 30]}
    line = [{"time": 0, "position": [0, 0, 0]}, {"time": 20, "position": [1, 0, 0]}]
    change = {"time": 5, "agent": "a", "goal": {"trajectory": line}}
    agent = {"name": "a", "start": {"position": [0, 0, 0]}, "goal": turned}
    last = simulate(fleet(agent, goal_changes=[change], steps=40)).states[-1, 0]
    assert last[POSITION] == pytest.approx([0.25, 0, 0], abs=0.002)
    assert so3.log(last[ATTITUDE]) == pytest.approx([0, 0, np.radians(30)], abs=0.005)


def test_a_follower_of_an_object_that_is_not_seen_waits_and_says_so_once():
    agent = {"name": "a", "goal": {"relative_to": "target", "position": [1, 0, 0]}}
    formation = Formation(load_scenario(fleet(agent, objects=[{"name": "target"}], plant={"model": "external"})))
    resolver = make_agent(formation, 0, run_id=1).resolver
    shift = at_rest(np.array([[3.0, 2, 1, *so3.IDENTITY]] * 4))
    notes = []
    for step in range(3):
        resolver.begin(step, shift)
        assert isinstance(resolver.own, Waiting)
        assert resolver.own.states(9.0) == pytest.approx(shift[-1])
        notes += resolver.notes()
    assert notes == ["it has no news of target, on which its goal depends, and stays where it is"]


def test_a_circle_of_leaders_that_arises_in_flight_is_resolved_by_the_plans():
    formation = Formation(load_scenario(fleet(CIRCLING, follower("b", "head", [-1, 0, 0], [-1, 0, 0]))))
    plans = first_plans(formation)
    agent = make_agent(formation, 1, run_id=1, first_plans=plans)
    agent.goals.goals[0] = RelativeGoal(FixedPose((5, 0, 0, 0, 0, 0, 1)), "b", True, formation.goal_schedule.first[1])
    agent.resolver.begin(0, plans[1].states)
    assert agent.resolver.own.states(0.0)[POSITION] == pytest.approx([-1, 0, 0])


@pytest.mark.parametrize("plant", ["nominal", "continuous"])
def test_an_object_tumbles_by_its_inertia(plant):
    inertia = np.array([0.1, 0.2, 0.25])
    start = {"position": [5, 0, 0], "angular_velocity": [0.3, 0.1, 0.4]}
    agent = {"name": "a", "start": {"position": [0, 0, 0]}, "goal": {"position": [0, 0, 0]}}
    body = {"name": "target", "inertia": inertia.tolist(), "start": start}
    states = simulate(fleet(agent, objects=[body], plant={"model": plant}, steps=12)).objects["target"]
    assert np.ptp(states[:, RATE], axis=0).max() > 0.1
    assert np.ptp(so3.rotate(states[:, ATTITUDE], states[:, RATE] * inertia), axis=0).max() < 1e-6
