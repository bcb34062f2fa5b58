"""The tests' tf2_msgs speaks the official wire format."""

import os
import subprocess
import sys

from rosbags.typesys import Stores, get_typestore
from tf2_overlay import with_tf2

SERIALISE = """
from geometry_msgs.msg import TransformStamped
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage
print(serialize_message(TFMessage(transforms=[TransformStamped(child_frame_id="sc1")])).hex())
"""


def test_a_child_process_writes_the_official_message():
    command = [sys.executable, "-c", SERIALISE]
    data = bytes.fromhex(subprocess.check_output(command, env=with_tf2(os.environ), text=True, timeout=60))
    message = get_typestore(Stores.ROS2_JAZZY).deserialize_cdr(data, "tf2_msgs/msg/TFMessage")
    assert [transform.child_frame_id for transform in message.transforms] == ["sc1"]
