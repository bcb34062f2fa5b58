"""One vehicle's topics on a bridge. A relay uses all of them, and `preflight` only reads the states."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.bridges.kinds import Bridge
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.silence import silence
from budget_dmpc_ros.nodes.states import BACKLOG
from budget_dmpc_ros.pilot.navigator import Reading

ANYONE = QoSProfile(depth=BACKLOG, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches every publisher
LATEST = QoSProfile(depth=1)  # reliable, which matches every subscriber that is not latched


class Link(ABC):
    """The topics lie under `prefix`. A state goes to `deliver` once, with the time of its capture.

    `sources` are the subscriptions that states need, and `sinks` the topics of the commands. `withheld` says why the
    last state was not delivered.
    """

    def __init__(self, node: FormationNode, messages: Any, prefix: str, deliver: Callable[[Reading], None]) -> None:
        self.node, self.messages, self.prefix, self._deliver = node, messages, prefix, deliver
        self.sources: list[Any] = []
        self.sinks: list[str] = []
        self.withheld = ""
        self.listen()

    def deliver(self, stamp: float, state: Array) -> None:
        """An agent would take a stamp of zero for the present."""
        self.withheld = "" if stamp > 0 else "has no stamp"
        if not self.withheld:
            self._deliver(Reading(stamp, state, self.node.formation.scenario.plant.frame_id))

    def trouble(self) -> str:
        """Why no state is delivered."""
        if self.withheld:
            return f"{self.sources[0].topic_name} {self.withheld}"
        return silence(self.node, min(self.sources, key=self.node.publishers_of))

    def missing_news(self) -> str:
        """Names the topics without which no thrust is passed on, if they are silent."""
        return ""

    @abstractmethod
    def listen(self) -> None:
        """Subscribe to the states, and name the `sinks`."""

    @abstractmethod
    def take_command(self, max_thrust: float, max_torque: float) -> None:
        """Open the `sinks`, for a vehicle that has these limits in the scenario."""

    @abstractmethod
    def send(self, wrench: Array) -> None:
        """Keep up a body wrench. This is called many times a second."""


def make_link(bridge: Bridge, node: FormationNode, name: str, deliver: Callable[[Reading], None]) -> Link:
    """That of an agent or an object. Its topics lie under its name, or under the parameter `bridge_prefix.<name>`."""
    kind: type[Link] = importlib.import_module(f"budget_dmpc_ros.nodes.bridges.{bridge.name}_link").LINK
    parameter = f"bridge_prefix.{name}"
    return kind(node, bridge.load(), settings.checked_prefix(parameter, node.text(parameter, name)), deliver)
