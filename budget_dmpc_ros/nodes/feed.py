"""The topic on which an agent's state comes."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.geometry.state import at_rest
from budget_dmpc_ros.nodes.conversions import from_odometry, to_pose, to_seconds
from budget_dmpc_ros.nodes.runtime import FormationNode, latched
from budget_dmpc_ros.pilot.schedule import Schedule, Trouble
from budget_dmpc_ros.scenario import schema


class Feed:
    """Passes each state to the `schedule`, and puts what is wrong with the topic into words."""

    def __init__(self, node: FormationNode, name: str, plant: schema.Plant, schedule: Schedule) -> None:
        self._node, self._plant, self._schedule = node, plant, schedule
        if plant.model != "external":
            self._subscription = node.create_subscription(Odometry, f"{name}/odom", self._on_simulated, latched(1))
            return
        kind = Odometry if plant.source == "odom" else PoseStamped
        anyone = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches reliable publishers too
        self._subscription = node.create_subscription(kind, f"{name}/{plant.source}", self._on_measured, anyone)
        # This also keeps rclpy's first log line, for which it scans every module, from stalling a flight.
        node.get_logger().info(f"reading its state from {self._subscription.topic_name}")

    def _on_simulated(self, message: Any) -> None:
        if np.isfinite(state := from_odometry(message)).all():
            self._schedule.observe(to_seconds(message.header.stamp), state, time.monotonic())
        else:
            self._node.unreadable(self._subscription.topic_name, "it holds a value that is not finite")

    def _on_measured(self, message: Any) -> None:
        if self._plant.source == "odom":
            state = from_odometry(message, self._plant.twist_frame == "body")
        else:
            state = at_rest(to_pose(message.pose))
        self._schedule.observe(to_seconds(message.header.stamp), state, time.monotonic())

    def trouble(self) -> str:
        """Why the agent cannot fly on this topic; empty if it can."""
        node, schedule, topic = self._node, self._schedule, self._subscription.topic_name
        if schedule.grounded:
            return schedule.grounded
        match schedule.trouble(node.now(), time.monotonic()):
            case Trouble.CLOCK_STANDS_STILL:
                return f"the ROS clock stands still ({node.count_publishers('/clock')} publishers of /clock)"
            case Trouble.SILENT:
                return f"{topic} is silent ({node.publishers_of(self._subscription)} publishers)"
            case Trouble.UNUSABLE:
                return f"{topic} {schedule.complaint}"
        return ""
