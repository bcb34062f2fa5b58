"""Subscriptions to state topics, of an agent's own vehicle or of another thing."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.geometry.state import at_rest
from budget_dmpc_ros.nodes.conversions import from_odometry, to_pose, to_seconds
from budget_dmpc_ros.nodes.runtime import FormationNode, odometry_qos
from budget_dmpc_ros.pilot.navigator import Reading

STATE_QUEUE_DEPTH = 50  # messages; a bunch must fit
STATE_MESSAGE_TYPES = {"odom": Odometry, "pose": PoseStamped}


def subscribe_to_state(node: FormationNode, name: str, callback: Callable[[Reading, str], None]) -> Any:
    """Call `callback` with each state of `name`, unchecked, and the frame that it gives for the body, if any."""
    plant = node.formation.scenario.plant
    source, body_twist, qos = "odom", True, odometry_qos(plant)
    if node.formation.external:  # best effort matches reliable publishers too
        source, body_twist = plant.source, plant.twist_frame == "body"
        qos = QoSProfile(depth=STATE_QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)

    def on_odometry(message: Any) -> None:
        header = message.header
        state = from_odometry(message, body_twist)
        callback(Reading(to_seconds(header.stamp), state, header.frame_id), message.child_frame_id)

    def on_pose(message: Any) -> None:
        header = message.header
        callback(Reading(to_seconds(header.stamp), at_rest(to_pose(message.pose)), header.frame_id), "")

    return node.subscribe(
        STATE_MESSAGE_TYPES[source], f"{name}/{source}", on_odometry if source == "odom" else on_pose, qos
    )
