"""A vehicle that looks at something does so all the way, from any direction, and its run ends."""

import numpy as np
import pytest
from flights import flight
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.planning.proposers.pointing import pointing_attitudes
from trials.scenarios.files import case_files

CASES = case_files("motion")
NO_SPHERE = "world.keep_out=[]"


def look_errors(run, points):
    """The degrees between the first vehicle's x axis and its line to the `points`, in each step."""
    states = run.states[:, 0]
    boresights = Rotation.from_quat(states[:, 6:10]).apply([1, 0, 0])
    lines = points - states[:, :3]
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(boresights, lines), axis=1), (boresights * lines).sum(axis=1)))


@pytest.mark.parametrize("max_turn", [0.1, 1.0, np.pi])
def test_a_point_exactly_behind_gives_a_whole_turn_about_the_body_z_axis(max_turn):
    body = Rotation.from_rotvec([0.3, -1.1, 0.7])
    turned = Rotation.from_quat(pointing_attitudes(body.as_quat(), body.apply([-2, 0, 0]), max_turn))
    assert np.abs((body.inv() * turned).as_rotvec()) == pytest.approx([0, 0, max_turn], abs=1e-6)


@pytest.mark.parametrize("planar", ["false", "true"])
def test_a_vehicle_turns_round_to_a_point_behind_it_before_it_sets_off(planar):
    run = flight(CASES["look_behind"], f"vehicle.planar={planar}").check_arrived()
    has_set_off = np.abs(run.states[:, 0, 0] - 3) > 1e-3
    assert look_errors(run, np.zeros(3))[has_set_off].max() < 3


@pytest.mark.parametrize(
    "overrides",
    [[], [NO_SPHERE], ["vehicle.max_torque=0.002", "controller.sample_time=1"]],
    ids=["round a sphere", "straight at the point", "with little torque"],
)
def test_a_vehicle_slows_down_to_keep_looking_at_what_it_passes(overrides):
    run = flight(CASES["look_passing"], *overrides).check_arrived()
    assert look_errors(run, np.zeros(3)).max() < 3


def test_a_vehicle_whose_goal_is_the_point_itself_keeps_its_attitude_there():
    run = flight(CASES["look_behind"], "agents.0.goal={position: [4, 0, 0], look_at: [4, 0, 0]}").check_arrived()
    assert np.abs(run.states[:, 0, 10:]).max() < 1e-6


def test_a_vehicle_keeps_looking_at_a_drifting_object_on_its_way_round_it():
    run = flight(
        CASES["look_passing"],
        NO_SPHERE,
        "objects=[{name: target, start: {position: [0, 0, 0], velocity: [0, 0.01, 0]}}]",
        "agents.0.goal={relative_to: target, position: [1, 0, 0], look_at: target}",
    ).check_arrived()
    times = 0.5 * np.arange(len(run.frames))
    assert look_errors(run, np.outer(times, [0, 0.01, 0])).max() < 3


def test_looking_from_an_ellipse_arrives():
    assert flight(CASES["look_never_ends"]).check_arrived().summary["steps"] < 30


@pytest.mark.parametrize(("tolerance", "reason"), [(0.002, "keeps losing its line of sight"), (1e-5, "cannot keep to")])
def test_a_line_of_sight_that_cannot_be_kept_is_named_and_ends_the_run(tolerance, reason):
    run = flight(CASES["look_never_ends"], f"controller.arrival={{attitude: {tolerance}, stuck_after: 30}}")
    assert run.summary["steps"] < 100
    assert any(reason in status.stuck for status in run.statuses)
