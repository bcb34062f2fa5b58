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

BEST_EFFORT_QOS = QoSProfile(
    depth=STATE_QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT
)  # matches every publisher
COMMAND_QOS = QoSProfile(depth=1)  # reliable, which matches every subscriber that is not latched


class BridgeLink(ABC):
    """The topics lie under `prefix`. A state goes to `deliver` once, with the time of its capture.

    `sources` are the subscriptions that states need, and `sinks` the topics of the commands. `withheld` says why the
    last state was not delivered.
    """

    def __init__(self, node: FormationNode, messages: Any, prefix: str, deliver: Callable[[Reading], None]) -> None:
        self.node, self.messages, self.prefix, self._deliver = node, messages, prefix, deliver
        self.state_subscriptions: list[Any] = []
        self.command_topics: list[str] = []
        self.withheld_reason = ""
        self.listen()

    def deliver(self, stamp: float, state: Array) -> None:
        """An agent would take a stamp of zero for the present."""
        self.withheld_reason = "" if stamp > 0 else "has no stamp"
        if not self.withheld_reason:
            self._deliver(Reading(stamp, state, self.node.formation.scenario.plant.frame_id))

    def trouble(self) -> str:
        """Why no state is delivered."""
        if self.withheld_reason:
            return f"{self.state_subscriptions[0].topic_name} {self.withheld_reason}"
        return describe_silence(self.node, min(self.state_subscriptions, key=self.node.publisher_count))

    def describe_silent_status(self) -> str:
        """Names the topics without which no thrust is passed on, if they are silent."""
        return ""

    @abstractmethod
    def listen(self) -> None:
        """Subscribe to the states, and name the `sinks`."""

    @abstractmethod
    def open_command_topics(self, max_thrust: float, max_torque: float) -> None:
        """Open the `sinks`, for a vehicle that has these limits in the scenario."""

    @abstractmethod
    def send(self, wrench: Array) -> None:
        """Keep up a body wrench. This is called many times a second."""


def make_link(bridge: BridgeSpec, node: FormationNode, name: str, deliver: Callable[[Reading], None]) -> BridgeLink:
    """That of an agent or an object. Its topics lie under its name, or under the parameter `bridge_prefix.<name>`."""
    kind: type[BridgeLink] = importlib.import_module(f"budget_dmpc_ros.nodes.bridges.{bridge.name}_link").LINK
    parameter = f"bridge_prefix.{name}"
    return kind(
        node,
        bridge.import_messages(),
        settings.checked_prefix(parameter, node.read_text_parameter(parameter, name)),
        deliver,
    )
