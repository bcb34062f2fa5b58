"""A formation turns, and flies on, under `max_relative_angle`."""

import math

import numpy as np
import pytest
from flights import flight, formation_of
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.scenario.checking.advice import scenario_warnings

PERIOD = 15  # s of one revolution
CIRCLE = [
    {"time": PERIOD * turn, "position": [math.sin(math.tau * turn), 1 - math.cos(math.tau * turn), 0]}
    for turn in np.linspace(0, 1, 13).tolist()
]
TURNING_CIRCLE = [point | {"orientation_rpy_deg": [0, 0, 360 * point["time"] / PERIOD]} for point in CIRCLE]


def pair(limit_deg, **follower_goal):
    """A leader that flies round a circle, facing ahead, and a follower above it."""
    return {
        "steps": 80,
        "world": {"mean_motion": 0},
        "coupling": {"min_distance": 0.5, "max_relative_angle_deg": limit_deg},
        "controller": {"sample_time": 0.25},
        "agents": [
            {"name": "a", "start": {"position": [0, 0, 0]}, "goal": {"trajectory": TURNING_CIRCLE, "repeat": True}},
            {
                "name": "b",
                "start": {"position": [0, 0, 1]},
                "goal": {"relative_to": "a", "position": [0, 0, 1], **follower_goal},
            },
        ],
    }


def relative_degrees(run):
    first, second = (Rotation.from_quat(run.states[:, agent, 6:10]) for agent in range(2))
    return np.degrees((first.inv() * second).magnitude())


def warnings_of(source):
    return " ".join(scenario_warnings(formation_of(source)))


def test_a_formation_turns_through_a_whole_revolution_within_the_limit():
    source = pair(30)
    run = flight(source).check_arrived()
    yaws = np.unwrap(2 * np.arctan2(run.states[:, 1, 8], run.states[:, 1, 9]))
    assert yaws[-1] == pytest.approx(math.tau * 20 / PERIOD, abs=0.01)
    assert relative_degrees(run).max() < 30
    assert not warnings_of(source)
    assert not run.summary["notes"]


def test_references_that_break_the_limit_are_held_at_it_and_still_fly_their_paths():
    source = pair(30, frame="world")
    run = flight(source, "steps=40")
    assert run.summary["certified"]
    assert 15 < relative_degrees(run).max() < 30
    assert run.summary["final_position_error"] < 0.005
    assert "max_relative_angle leaves moving plans" in warnings_of(source)
    assert "max_relative_angle with b leaves too little budget" in run.summary["notes"][0]


def test_check_says_when_the_limit_is_too_tight_for_the_rate_of_turn():
    assert "coupling.max_relative_angle, at this sample_time, leaves plans" in warnings_of(pair(20))


def test_the_limit_is_measured_from_the_attitudes_in_which_first_goals_look():
    source = pair(30, position=[2, 0, 0], look_at="a")
    source["agents"][0]["goal"] = {"trajectory": CIRCLE, "repeat": True, "look_at": [0, 1, 0]}
    source["agents"][0]["start"]["orientation_rpy_deg"] = [0, 0, 90]
    source["agents"][1]["start"] = {"position": [0, 2, 0], "orientation_rpy_deg": [0, 0, -90]}
    formation = formation_of(source)
    assert np.abs((formation.goals[:, 6:10] * formation.starts[:, 6:10]).sum(axis=1)) == pytest.approx([1, 1])


def test_check_says_when_the_limit_is_measured_from_an_object_whose_attitude_is_unknown():
    source = pair(30, relative_to="target", position=[3, 0, 0])
    source |= {"plant": {"model": "external"}, "objects": [{"name": "target"}]}
    assert "give the object its start" in warnings_of(source)
