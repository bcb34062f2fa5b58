"""Subscribes to the state topic of a vehicle or an object."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.geometry.state import at_rest
from budget_dmpc_ros.nodes.conversions import from_odometry, to_pose, to_seconds
from budget_dmpc_ros.nodes.runtime import FormationNode, odometry_qos
from budget_dmpc_ros.pilot.navigator import Reading

STATE_QUEUE_DEPTH = 50  # messages; a burst must fit
STATE_MESSAGE_TYPES = {"odom": Odometry, "pose": PoseStamped}


def subscribe_to_state(node: FormationNode, name: str, callback: Callable[[Reading, str], None]) -> Any:
    """Subscribe to the states of the vehicle or object `name`, and return the subscription.

    `callback` gets each reading, unchecked, and the name that the message gives to the body frame, or "".
    """
    plant = node.formation.scenario.plant
    if node.formation.external:
        source = plant.source
        body_twist = plant.twist_frame == "body"
        # Best effort matches reliable publishers too.
        qos = QoSProfile(depth=STATE_QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
    else:
        source = "odom"
        body_twist = True
        qos = odometry_qos(plant)

    def on_odometry(message: Any) -> None:
        header = message.header
        state = from_odometry(message, body_twist)
        callback(Reading(to_seconds(header.stamp), state, header.frame_id), message.child_frame_id)

    def on_pose(message: Any) -> None:
        header = message.header
        callback(Reading(to_seconds(header.stamp), at_rest(to_pose(message.pose)), header.frame_id), "")

    on_message = on_odometry if source == "odom" else on_pose
    return node.subscribe(STATE_MESSAGE_TYPES[source], f"{name}/{source}", on_message, qos)
