"""One vehicle's topics on a bridge. A relay uses all of them, and `preflight` only reads the states."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.bridges.kinds import BridgeSpec
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.silence import describe_silence
from budget_dmpc_ros.nodes.states import STATE_QUEUE_DEPTH
from budget_dmpc_ros.pilot.navigator import Reading

# Best effort matches every publisher.
BEST_EFFORT_QOS = QoSProfile(depth=STATE_QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
COMMAND_QOS = QoSProfile(depth=1)  # reliable, which matches every subscriber that is not latched


class BridgeLink(ABC):
    """The base class of a connection to one vehicle through another project's ROS interface (bridge), such as PX4's.

    A subclass converts that project's states and commands. Each state is passed to the callback `deliver` once, with
    the time of its capture.

    Attributes:
        node: The node that owns the subscriptions and publishers.
        messages: The module of the bridge's message types.
        prefix: The namespace of the vehicle's topics.
        state_subscriptions: The subscriptions that a state needs.
        command_topics: The names of the topics on which commands are sent.
        withheld_reason: Why the last state was not delivered, or "".
    """

    def __init__(self, node: FormationNode, messages: Any, prefix: str, deliver: Callable[[Reading], None]) -> None:
        self.node = node
        self.messages = messages
        self.prefix = prefix
        self._deliver = deliver
        self.state_subscriptions: list[Any] = []
        self.command_topics: list[str] = []
        self.withheld_reason = ""
        self.listen()

    def deliver(self, stamp: float, state: Array) -> None:
        """Pass on a state, (13,), unless its stamp is zero: an agent would take that for the present."""
        self.withheld_reason = "" if stamp > 0 else "has no stamp"
        if not self.withheld_reason:
            self._deliver(Reading(stamp, state, self.node.formation.scenario.plant.frame_id))

    def failure_reason(self) -> str:
        """Return why no state is being delivered."""
        if self.withheld_reason:
            return f"{self.state_subscriptions[0].topic_name} {self.withheld_reason}"
        least_published = min(self.state_subscriptions, key=self.node.publisher_count)
        return describe_silence(self.node, least_published)

    def describe_silent_status(self) -> str:
        """Return a message that names the silent status topics without which no thrust is passed on; else ""."""
        return ""

    @abstractmethod
    def listen(self) -> None:
        """Subscribe to the states, and set `state_subscriptions` and `command_topics`."""

    @abstractmethod
    def open_command_topics(self, max_thrust: float, max_torque: float) -> None:
        """Create the publishers of commands, for a vehicle with these limits in the scenario, in N and N m."""

    @abstractmethod
    def send(self, wrench: Array) -> None:
        """Send a body wrench, (6,). The relay repeats this many times a second."""


def make_link(bridge: BridgeSpec, node: FormationNode, name: str, deliver: Callable[[Reading], None]) -> BridgeLink:
    """Connect to an agent's or an object's topics, which lie under its name or the parameter `bridge_prefix.<name>`."""
    link_class: type[BridgeLink] = importlib.import_module(f"budget_dmpc_ros.nodes.bridges.{bridge.name}_link").LINK
    messages = bridge.import_messages()
    parameter = f"bridge_prefix.{name}"
    prefix = settings.checked_prefix(parameter, node.read_text_parameter(parameter, name))
    return link_class(node, messages, prefix, deliver)
