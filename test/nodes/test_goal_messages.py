"""Goals on their way through messages, and into the world frame."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Transform, Vector3
from rclpy.serialization import deserialize_message, serialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from budget_dmpc_ros.client.messages import goal_message
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.msg import AgentGoal
from budget_dmpc_ros.nodes.goal_messages import goal_keys, keys_in_world, reference_rows
from budget_dmpc_ros.planning.goals.encoding import MAX_SENT_POINTS
from budget_dmpc_ros.scenario.problem.goals import read_goal_keys
from budget_dmpc_ros.scenario.schema import GoalSection

POINTS = [{"time": 0, "position": [1, 0, 0]}, {"time": 2.5, "position": [2, 0, 0]}]
QUARTER_TURN = [0, 0, math.sqrt(0.5), math.sqrt(0.5)]
DOCK = np.array([10.0, 0, 0, *QUARTER_TURN])
GOALS = [
    {"position": [1, 2, 3], "orientation_rpy_deg": [0, 0, 90]},
    {"position": [0, 0, 0], "look_at": [1, 1, 1]},
    {"position": [1, 0, 0], "relative_to": "b", "frame": "world", "look_at": "b"},
    {"trajectory": POINTS, "repeat": True, "orientation_xyzw": [0, 0, 0, 1]},
    {"trajectory": [point | {"orientation_xyzw": QUARTER_TURN} for point in POINTS]},
    {"orbit": {"in_plane": 5, "in_plane_phase_deg": 30}},
    {"orbit": {"projected_circle": 50, "phase_deg": 10}},
    {"orbit": {"relative_elements": [0, 1, 2, 3, 4]}},
]


def sent(keys):
    return deserialize_message(serialize_message(goal_message(keys, "a", "")), AgentGoal)


def joints(*names, transforms=None):
    count = len(names) if transforms is None else transforms
    point = MultiDOFJointTrajectoryPoint(transforms=[Transform(translation=Vector3(x=float(x))) for x in range(count)])
    return MultiDOFJointTrajectory(joint_names=names, points=[point])


@pytest.mark.parametrize("keys", GOALS)
def test_every_kind_of_goal_arrives_as_it_was_sent(keys):
    assert read_goal_keys(goal_keys(sent(keys))).model_dump() == read_goal_keys(keys).model_dump()


def test_the_message_has_a_field_for_every_key_of_a_goal():
    assert set(GoalSection.model_fields) <= set(AgentGoal.get_fields_and_field_types())


def test_the_client_reads_a_trajectorys_file_and_takes_arrays(tmp_path):
    (tmp_path / "path.csv").write_text("time,px,py,pz\n0,1,0,0\n2.5,2,0,0\n")
    assert goal_keys(sent({"trajectory": tmp_path / "path.csv"})) == {"trajectory": POINTS}
    assert goal_keys(sent({"position": np.arange(3)})) == {"position": [0, 1, 2]}


def test_a_frame_moves_and_turns_a_pose_a_point_to_look_at_and_a_trajectory():
    pose = keys_in_world({"position": [1, 0, 0]}, DOCK)
    assert pose == {"position": pytest.approx([10, 1, 0]), "orientation_xyzw": pytest.approx(QUARTER_TURN)}
    looking = keys_in_world({"position": [0, 0, 0], "look_at": [2, 0, 0]}, DOCK)
    assert looking == {"position": pytest.approx([10, 0, 0]), "look_at": pytest.approx([10, 2, 0])}
    path = keys_in_world({"trajectory": POINTS}, DOCK)
    assert list(path) == ["trajectory"]
    assert path["trajectory"][1] == {"time": 2.5, "position": pytest.approx([10, 2, 0])}


def test_a_goal_that_has_its_own_frame_takes_no_other():
    with pytest.raises(ScenarioError, match="a goal with relative_to has its own frame"):
        keys_in_world({"position": [1, 0, 0], "relative_to": "b"}, DOCK)


def test_of_several_joints_a_reference_gives_the_vehicles_own():
    assert reference_rows(joints("b", "/lab/a"), {"a", "lab/a"})[0, 1] == 1
    assert reference_rows(joints("base_link"), {"a"})[0, 1] == 0


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (MultiDOFJointTrajectory(), "it has no points"),
        (joints("b", "c"), "exactly one must be named 'a'"),
        (joints("a", transforms=0), "point 0 has 0 transforms, and must have 1"),
        (MultiDOFJointTrajectory(points=joints("a").points * (MAX_SENT_POINTS + 1)), "the limit for one that is sent"),
    ],
    ids=["empty", "joints", "transforms", "long"],
)
def test_a_malformed_reference_is_refused_by_name(message, reason):
    with pytest.raises(ScenarioError, match=reason):
        reference_rows(message, {"a"})
