"""Listens to /tf and /tf_static, but only once a frame needs them: a fleet's own transforms are costly to read."""

import functools
import math
import time
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.nodes.conversions import from_transform, to_seconds
from budget_dmpc_ros.nodes.runtime import FormationNode, latched
from budget_dmpc_ros.pilot.estimation.transform_tree import STATIC, TransformTree

TF_DISCOVERY_TIME = 3.0  # s of wall time that DDS is given to find the transforms
TF_QUEUE_DEPTH = 100  # messages, as in tf2's own listener


class TransformListener:
    """A subscriber to /tf and /tf_static that fills a `TransformTree`. It subscribes only when `open` is called."""

    def __init__(self, node: FormationNode, tree: TransformTree) -> None:
        self._node = node
        self._tree = tree
        self._is_available: bool | None = None  # None until the first `open`
        self._opened_at = -math.inf  # s, wall time
        self._last_message_at = -math.inf  # s, ROS time

    @property
    def is_discovering(self) -> bool:
        """Whether DDS may not have found the transforms yet."""
        return time.monotonic() < self._opened_at + TF_DISCOVERY_TIME

    def open(self) -> bool:
        """Begin to listen, if not listening already. Return whether that is possible, which needs `tf2_msgs`."""
        if self._is_available is None:
            self._is_available = self._subscribe()
        return self._is_available

    def _subscribe(self) -> bool:
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self._node.get_logger().info("tf2_msgs is not installed, so no frame can be transformed")
            return False

        self._opened_at = time.monotonic()
        best_effort = QoSProfile(depth=TF_QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        on_stamped = functools.partial(self._on_message, False)
        on_static = functools.partial(self._on_message, True)
        self._node.create_subscription(TFMessage, "/tf", on_stamped, best_effort)
        self._node.create_subscription(TFMessage, "/tf_static", on_static, latched(TF_QUEUE_DEPTH))
        return True

    def _on_message(self, is_static: bool, message: Any) -> None:
        now = self._node.ros_time()
        if now < self._last_message_at:  # the clock has jumped back
            self._tree.forget_stamped()
        self._last_message_at = now

        for link in message.transforms:
            stamp = to_seconds(link.header.stamp) or now  # a stamp of zero means the present
            pose = from_transform(link.transform)
            self._tree.add(link.header.frame_id, link.child_frame_id, pose, STATIC if is_static else stamp)
