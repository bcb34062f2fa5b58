"""/tf and /tf_static, read only once a frame needs them: a fleet's own transforms would cost every agent dear."""

import functools
import math
import time
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.nodes.conversions import from_transform, to_seconds
from budget_dmpc_ros.nodes.runtime import FormationNode, latched
from budget_dmpc_ros.pilot.estimation.transform_tree import STATIC, TransformTree

TF_DISCOVERY_TIME = 3.0  # s of wall time
DEPTH = 100  # as tf2's own listener


class TransformListener:
    """Fills a `tree`."""

    def __init__(self, node: FormationNode, tree: TransformTree) -> None:
        self._node, self._tree = node, tree
        self._available: bool | None = None
        self._opened = -math.inf
        self._clock = -math.inf  # the ROS time at which the last message came

    @property
    def is_discovering(self) -> bool:
        """Whether DDS may not have found the transforms yet."""
        return time.monotonic() < self._opened + TF_DISCOVERY_TIME

    def open(self) -> bool:
        """Begin to listen. Returns whether that can be done, which needs `tf2_msgs`."""
        if self._available is None:
            try:
                from tf2_msgs.msg import TFMessage
            except ImportError:
                self._available = False
                self._node.get_logger().info("tf2_msgs is not installed, so no frame can be transformed")
            else:
                self._opened = time.monotonic()
                self._available, anyone = True, QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
                for topic, static, qos in (("/tf", False, anyone), ("/tf_static", True, latched(DEPTH))):
                    self._node.create_subscription(TFMessage, topic, functools.partial(self._on_message, static), qos)
        return self._available

    def _on_message(self, static: bool, message: Any) -> None:
        now = self._node.ros_time()
        if now < self._clock:
            self._tree.forget_stamped()
        self._clock = now
        for link in message.transforms:
            stamp = STATIC if static else to_seconds(link.header.stamp) or now
            self._tree.add(link.header.frame_id, link.child_frame_id, from_transform(link.transform), stamp)
