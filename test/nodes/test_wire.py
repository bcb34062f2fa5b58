"""The bytes that the package writes by itself are those of the real messages."""

import numpy as np
import pytest
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from budget_dmpc_ros import msg
from budget_dmpc_ros.nodes.conversions import from_twist, to_pose, to_seconds
from budget_dmpc_ros.nodes.wire import decode_odometry, decode_wrench, encode_odometry, encode_wrench
from budget_dmpc_ros.protocol.envelope import Envelope, opened

TURN = Rotation.from_rotvec([0.3, -1.1, 0.7])
STATE = np.array([1, 2, 3, 0.4, 0.5, 0.6, *TURN.as_quat(), 0.7, 0.8, 0.9])
NAMES = "", "a", "hill", "lab/ρ1", "lab/sc10"  # each leaves other padding


def big_endian(data, kind):
    store = get_typestore(Stores.ROS2_HUMBLE)
    return bytes(store.serialize_cdr(store.deserialize_cdr(data, kind), kind, little_endian=False))


@pytest.mark.parametrize("body_twist", [True, False])
@pytest.mark.parametrize("frame", NAMES)
@pytest.mark.parametrize("body", NAMES)
def test_odometry(frame, body, body_twist):
    message = deserialize_message(data := encode_odometry(STATE, 18.25, frame, body, body_twist), Odometry)
    assert (to_seconds(message.header.stamp), message.header.frame_id) == (18.25, frame)
    assert message.child_frame_id == body and to_pose(message.pose.pose).tolist() == [1, 2, 3, *TURN.as_quat()]
    linear = TURN.inv().apply(STATE[3:6]) if body_twist else STATE[3:6]
    assert from_twist(message.twist.twist) == pytest.approx([*linear, 0.7, 0.8, 0.9], abs=1e-15)
    message.pose.covariance[:] = message.twist.covariance[:] = 7.0
    for sent in (serialize_message(message), big_endian(data, "nav_msgs/msg/Odometry")):
        assert decode_odometry(sent, body_twist) == (18.25, pytest.approx(STATE, abs=1e-15), frame, body)


@pytest.mark.parametrize("frame", NAMES)
def test_a_wrench(frame):
    message = deserialize_message(data := encode_wrench(np.arange(6.0), 0.28, frame), WrenchStamped)
    assert (message.header.frame_id, message.header.stamp.nanosec) == (frame, 280_000_000)
    assert (message.wrench.force.y, message.wrench.torque.z) == (1, 5)
    for sent in (serialize_message(message), big_endian(data, "geometry_msgs/msg/WrenchStamped")):
        assert decode_wrench(sent) == (pytest.approx(0.28), pytest.approx(np.arange(6.0)))


@pytest.mark.parametrize("kept", [0, 3, 14, 60])
def test_one_that_is_cut_short_holds_no_number(kept):
    assert np.isnan(decode_odometry(encode_odometry(STATE, 1.0, "hill", "a")[:kept], True)[1]).all()
    assert np.isnan(decode_wrench(encode_wrench(np.ones(6), 1.0, "a")[:kept])[1]).all()


def test_an_envelope():
    envelope = Envelope(2**64 - 1, 65535, 3, b"abcde", True)
    message = deserialize_message(envelope.sealed(), msg.Envelope)
    assert (message.run_id, message.sender, message.kind, bytes(message.data), message.listening) == envelope
    assert opened(serialize_message(message)) == envelope
