import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, POSITION, TRANSLATION, at_rest
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, relative_orbit_state
from budget_dmpc_ros.planning.goals.encoding import GoalCodec
from budget_dmpc_ros.planning.goals.kinds import make_goal
from budget_dmpc_ros.planning.goals.report import report_goal, reported_goal
from budget_dmpc_ros.planning.goals.waypoint_store import WaypointStore

MEAN_MOTION = 0.001
PERIOD = 2 * np.pi / MEAN_MOTION
ORBITS = HcwSolution(MEAN_MOTION, sample_time=30.0)
POINT = [0.0, 5.0, 1.0]
AT_REST = at_rest(np.array([1.0, 2.0, 3.0, 0.0, 0.6, 0.0, 0.8]))
ON_ELLIPSE = AT_REST.copy()
ON_ELLIPSE[TRANSLATION] = relative_orbit_state(MEAN_MOTION, along_track=100.0, in_plane=10.0, cross_track=0.0)

every_kind = pytest.mark.parametrize("look_at", [None, POINT])
every_model = pytest.mark.parametrize(("state", "orbits"), [(AT_REST, None), (ON_ELLIPSE, ORBITS)])


def test_a_fixed_pose_has_the_same_state_at_every_time():
    states = make_goal(AT_REST, None).states(np.array([0.0, 7.5]))
    assert np.array_equal(states, [AT_REST, AT_REST])


def test_a_relative_orbit_goes_round_its_ellipse_in_one_period():
    states = make_goal(ON_ELLIPSE, ORBITS).states(PERIOD * np.array([0, 0.25, 0.5, 1]))
    expected = np.array([[0, 120, 0], [10, 100, 0], [0, 80, 0], [0, 120, 0]])
    assert states[:, POSITION] == pytest.approx(expected, abs=1e-9)
    assert (states[:, ATTITUDE] == AT_REST[ATTITUDE]).all()


@every_model
def test_looking_at_a_point_leaves_the_course_as_it_is(state, orbits):
    times = np.array([0.0, 100.0])
    plain = make_goal(state, orbits)
    looking = make_goal(state, orbits, POINT)
    assert np.array_equal(looking.states(times), plain.states(times))
    assert looking.look_points(times).tolist() == [POINT, POINT]
    assert np.isnan(plain.look_points(times)).all()
    assert looking != plain


@every_model
def test_a_goal_cannot_be_changed(state, orbits):
    goal = make_goal(state, orbits, POINT)
    with pytest.raises(dataclasses.FrozenInstanceError):
        goal.point = (0.0, 0.0, 0.0)
    with pytest.raises(ValueError, match="read-only"):
        goal.initial_state[0] = 0.0


@every_kind
@every_model
def test_the_numbers_of_a_claim_give_back_its_goal(state, orbits, look_at):
    goal = make_goal(state, orbits, look_at)
    codec = GoalCodec([], orbits, WaypointStore([]))
    assert codec.decode(codec.encode(goal)) == goal


@every_kind
@every_model
def test_a_reported_goal_goes_on_from_the_time_of_its_status(state, orbits, look_at):
    goal = make_goal(state, orbits, look_at)
    report = report_goal(goal, goal.states(600.0), 600.0)
    status = SimpleNamespace(goal=report.pose, goal_velocity=report.velocity, look_at=report.look_at)
    read = reported_goal(status, orbits)
    assert report.pose == pytest.approx(goal.states(600.0)[POSE])
    assert read.states(90.0) == pytest.approx(goal.states(690.0))
    np.testing.assert_array_equal(read.look_points(90.0), goal.look_points(690.0))
