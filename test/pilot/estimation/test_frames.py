"""Coordinate frames are placed in the world, and transforms are buffered as tf2 buffers them."""

import itertools
import math

import numpy as np
import pytest
from pilot.measurements import ODOM, REST, alarm_texts, navigator_of
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.estimation.transform_tree import TransformTree
from budget_dmpc_ros.pilot.navigator import Reading

QUARTER = np.array([1.0, 0, 0, *so3.exp(np.array([0, 0, math.pi / 2]))])


def frames_of(**agent_frames):
    frames = FrameResolver("hill", ["a", "b"])
    for agent, frame in agent_frames.items():
        frames.record_agent_frame(agent, frame)
    return frames


def observe_in_frame(frames, frame, state=REST):
    """Return the state and the alarms of a navigator after one reading in `frame`."""
    navigator = navigator_of(ODOM, frames=frames)
    navigator.observe(Reading(0.0, state, frame))
    return navigator.state(0.0, 0.0), alarm_texts(navigator)


def matrix(pose):
    return np.block([[Rotation.from_quat(pose[3:]).as_matrix(), pose[:3, None]], [np.eye(4)[3]]])


def test_a_transform_lookup_goes_up_one_branch_and_down_another():
    tree = TransformTree()
    poses = np.random.default_rng(0).standard_normal((4, 7))
    poses[:, 3:] /= norm(poses[:, 3:])[:, None]
    for (parent, child), pose in zip(
        [("room", "table"), ("/table", "hill"), ("room", "rig"), ("rig", "/camera")], poses, strict=True
    ):
        tree.add(parent, child, pose)
    a, b, c, d = map(matrix, poses)
    assert matrix(tree.lookup("hill", "camera", 0.0)) == pytest.approx(np.linalg.inv(a @ b) @ c @ d)
    assert tree.lookup("hill", "elsewhere", 0.0) is None


def test_a_transform_that_is_old_malformed_or_in_a_loop_leads_nowhere():
    tree = TransformTree()
    tree.add("hill", "moving", QUARTER, stamp=10.0)
    tree.add("hill", "broken", QUARTER * math.nan)
    tree.add("hen", "egg", QUARTER)
    tree.add("egg", "hen", QUARTER)
    assert tree.lookup("hill", "moving", 11.0) is not None
    assert [tree.lookup("hill", frame, 13.0) for frame in ("moving", "broken", "egg")] == [None] * 3


@pytest.mark.parametrize("frame", ["", "hill", "/hill", "map"])
def test_an_empty_frame_the_world_frame_and_a_frame_that_all_agents_share_mean_the_world(frame):
    state, alarm_text = observe_in_frame(frames_of(a="map", b="map"), frame)
    assert np.array_equal(state, REST)
    assert not alarm_text


def test_an_unknown_frame_is_refused_by_name_only_once_all_agents_have_reported_theirs():
    assert observe_in_frame(frames_of(a="map"), "map") == (None, "")
    state, alarm_text = observe_in_frame(frames_of(a="map", b="hill"), "map")
    assert state is None
    assert "'map', from which no transform leads to 'hill'; b's states are in 'hill'" in alarm_text


def test_a_state_is_transformed_with_its_velocity():
    frames = frames_of(a="rig", b="hill")
    state = REST + 0.1 * np.eye(13)[3] + 0.2 * np.eye(13)[12]
    frames.tree.add("hill", "rig", QUARTER)
    moved = observe_in_frame(frames, "rig", state)[0]
    assert moved[:6] == pytest.approx([-1, 1, 0, 0, 0.1, 0])
    assert moved[10:] == pytest.approx([0, 0, 0.2])
    assert so3.distance(moved[6:10], REST[6:10]) == pytest.approx(math.pi / 2)


def test_the_shared_frame_stays_the_world_when_one_source_leaves_it():
    frames = frames_of(a="map", b="map")
    frames.record_agent_frame("b", "odom")
    assert np.array_equal(observe_in_frame(frames, "map")[0], REST)
    assert observe_in_frame(frames, "odom")[0] is None


@pytest.mark.parametrize(
    ("world", "parent", "frame"),
    [("map", "map", "odom"), ("hill", "map", "odom"), ("hill", "room", "lab/odom"), ("hill", "hill", "map")],
)
def test_a_known_transform_is_followed_though_all_states_name_one_frame(world, parent, frame):
    frames = FrameResolver(world, ["a", "b"])
    for agent in "ab":
        frames.record_agent_frame(agent, frame)
    assert np.array_equal(observe_in_frame(frames, frame)[0], REST)
    frames.tree.add(parent, frame, QUARTER)
    assert observe_in_frame(frames, frame)[0][:3] == pytest.approx([-1, 1, 0])
    assert frames.is_world(parent)


def test_each_vehicle_may_have_its_own_odom_under_one_map():
    frames = frames_of(a="a/odom", b="b/odom")
    frames.tree.add("map", "a/odom", QUARTER)
    assert observe_in_frame(frames, "a/odom")[0] is None
    frames.record_agent_frame("b", "map")
    assert observe_in_frame(frames, "a/odom")[0][:3] == pytest.approx([-1, 1, 0])


def test_a_shared_frame_that_is_no_odometry_stays_the_world_beside_a_map():
    frames = frames_of(a="vicon", b="vicon")
    frames.tree.add("map", "vicon", QUARTER)
    assert np.array_equal(observe_in_frame(frames, "vicon")[0], REST)


def test_states_do_not_fall_back_to_odom_when_its_transform_expires():
    frames = frames_of(a="odom", b="odom")
    frames.tree.add("map", "odom", QUARTER, stamp=-2.5)
    state, alarm_text = observe_in_frame(frames, "odom")
    assert state is None
    assert "'odom', whose transform to 'map' has no stamp near that time" in alarm_text


@pytest.mark.parametrize(("frame", "corrected"), [("odom", "map"), ("map", "hill")])
def test_an_agent_that_lacks_the_transform_that_another_follows_refuses_its_states(frame, corrected):
    frames = frames_of(a=frame, b=frame)
    frames.record_agent_frame("b", corrected)
    state, alarm_text = observe_in_frame(frames, frame)
    assert state is None
    assert f"b's states are in {corrected!r}" in alarm_text


def test_a_shared_frame_is_not_the_world_while_its_transform_may_be_on_its_way():
    frames = FrameResolver("hill", ["a"])
    frames.awaiting_transforms = True
    frames.record_agent_frame("a", "odom")
    assert observe_in_frame(frames, "odom") == (None, "")
    frames.awaiting_transforms = False
    assert np.array_equal(observe_in_frame(frames, "odom")[0], REST)


def along_x(x, yaw=0.0):
    return np.array([x, 0, 0, *so3.exp(np.array([0, 0, yaw]))])


def x_at(tree, time):
    pose = tree.lookup("map", "odom", time)
    return None if pose is None else pytest.approx(pose[0])


@pytest.mark.parametrize("stamps", list(itertools.permutations([10.0, 11.0, 12.0])))
def test_transforms_are_ordered_by_stamp_whatever_their_arrival(stamps):
    tree = TransformTree()
    for stamp in stamps:
        tree.add("map", "odom", along_x(stamp**2), stamp)
    assert [x_at(tree, time) for time in (9.9, 10.0, 11.5, 13.9, 14.1)] == [None, 100, 132.5, 144, None]


def test_a_rotation_is_interpolated_the_short_way():
    tree = TransformTree()
    tree.add("map", "odom", along_x(0, yaw=3.0), 10.0)
    tree.add("map", "odom", along_x(0, yaw=-3.0), 11.0)
    assert so3.distance(tree.lookup("map", "odom", 10.5)[3:], along_x(0, math.pi)[3:]) == pytest.approx(0, abs=1e-9)


def test_a_transform_of_another_clock_neither_holds_nor_displaces_the_sound_ones():
    tree = TransformTree()
    tree.add("map", "odom", along_x(9), 1.7e9)
    assert x_at(tree, 10.0) is None
    tree.add("map", "odom", along_x(1), 10.0)
    assert [x_at(tree, 11.0), x_at(tree, 13.0)] == [1, None]


def test_ten_seconds_of_transforms_are_kept():
    tree = TransformTree()
    for stamp in range(31):
        tree.add("map", "odom", along_x(stamp), stamp)
    assert [x_at(tree, 19.5), x_at(tree, 20.5)] == [None, 20.5]


def test_a_clock_that_goes_back_leaves_only_the_static_transforms():
    tree = TransformTree()
    tree.add("map", "odom", along_x(1), 10.0)
    tree.add("map", "dock", along_x(2))
    tree.forget_stamped()
    assert x_at(tree, 10.0) is None
    assert tree.lookup("map", "dock", 10.0)[0] == 2


def test_a_static_and_a_stamped_transform_replace_each_other():
    tree = TransformTree()
    tree.add("map", "odom", along_x(1), 10.0)
    tree.add("map", "odom", along_x(2))
    assert x_at(tree, 10.0) == 2
    tree.add("map", "odom", along_x(3), 10.0)
    assert [x_at(tree, 10.0), x_at(tree, 20.0)] == [3, None]
