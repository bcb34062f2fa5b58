import math

import numpy as np
import pytest
from pilot.seeing import ODOM, REST, alarms, navigator_of
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.sensing.frames import Frames, TransformTree

QUARTER = np.array([1.0, 0, 0, *so3.exp(np.array([0, 0, math.pi / 2]))])


def frames_of(**said):
    frames = Frames("hill", ["a", "b"])
    for agent, frame in said.items():
        frames.hear(agent, frame)
    return frames


def seen(frames, frame, state=REST):
    navigator = navigator_of(ODOM, frames=frames)
    navigator.observe(Reading(0.0, state, frame))
    return navigator.state(0.0, 0.0), alarms(navigator)


def matrix(pose):
    return np.block([[Rotation.from_quat(pose[3:]).as_matrix(), pose[:3, None]], [np.eye(4)[3]]])


def test_a_lookup_goes_up_one_branch_and_down_another():
    tree, poses = TransformTree(), np.random.default_rng(0).standard_normal((4, 7))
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
def test_no_frame_the_worlds_and_the_one_that_all_share_mean_the_world(frame):
    state, said = seen(frames_of(a="map", b="map"), frame)
    assert np.array_equal(state, REST) and not said


def test_a_frame_waits_until_all_have_spoken_and_is_then_refused_by_name():
    assert seen(frames_of(a="map"), "map") == (None, "")
    state, said = seen(frames_of(a="map", b="hill"), "map")
    assert state is None and "'map', from which no transform leads to 'hill'; b's states are in 'hill'" in said


def test_a_state_is_transformed_with_its_velocity():
    frames, state = frames_of(a="rig", b="hill"), REST + 0.1 * np.eye(13)[3] + 0.2 * np.eye(13)[12]
    frames.tree.add("hill", "rig", QUARTER)
    moved = seen(frames, "rig", state)[0]
    assert moved[:6] == pytest.approx([-1, 1, 0, 0, 0.1, 0]) and moved[10:] == pytest.approx([0, 0, 0.2])
    assert so3.distance(moved[6:10], REST[6:10]) == pytest.approx(math.pi / 2)


def test_the_shared_frame_stays_the_world_when_one_source_leaves_it_or_tf_disagrees():
    frames = frames_of(a="map", b="map")
    frames.hear("b", "odom")
    frames.tree.add("hill", "map", QUARTER)
    state, said = seen(frames, "map")
    assert np.array_equal(state, REST) and "tf puts 'hill' elsewhere" in said and seen(frames, "odom")[0] is None
