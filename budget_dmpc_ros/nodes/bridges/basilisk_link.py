"""A spacecraft's topics on DISCOWER's Basilisk bridge."""

from collections.abc import Callable
from typing import Any

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.bridges.basilisk import StateAssembler, rotation, translation
from budget_dmpc_ros.nodes.bridges.link import BEST_EFFORT_QOS, COMMAND_QOS, BridgeLink
from budget_dmpc_ros.nodes.conversions import to_seconds


class BasiliskLink(BridgeLink):
    """The connection to one spacecraft that is simulated by DISCOWER's Basilisk bridge.

    It reads the spacecraft's state in the Hill frame, and sends it a body force and torque.
    """

    def listen(self) -> None:
        self._assembler = StateAssembler()
        self.state_subscriptions = [
            self._subscribe("hill_trans_state", self.messages.HillRelStateMsgPayload, self._on_translation),
            self._subscribe("hill_rot_state", self.messages.AttGuidMsgPayload, self._on_rotation),
        ]
        self.command_topics = [f"{self.prefix}/bsk/in/cmd_force", f"{self.prefix}/bsk/in/cmd_torque"]

    def open_command_topics(self, max_thrust: float, max_torque: float) -> None:
        force_topic, torque_topic = self.command_topics
        self._force = self.node.create_publisher(self.messages.CmdForceBodyMsgPayload, force_topic, COMMAND_QOS)
        self._torque = self.node.create_publisher(self.messages.CmdTorqueBodyMsgPayload, torque_topic, COMMAND_QOS)

    def send(self, wrench: Array) -> None:
        stamp = self.node.get_clock().now().to_msg()
        self._force.publish(self.messages.CmdForceBodyMsgPayload(stamp=stamp, forcerequestbody=wrench[:3]))
        self._torque.publish(self.messages.CmdTorqueBodyMsgPayload(stamp=stamp, torquerequestbody=wrench[3:]))

    def _subscribe(self, topic: str, kind: Any, callback: Callable[[Any], None]) -> Any:
        return self.node.create_subscription(kind, f"{self.prefix}/bsk/out/{topic}", callback, BEST_EFFORT_QOS)

    def _on_translation(self, message: Any) -> None:
        self._add_half(to_seconds(message.stamp), translation(message.r_dc_h, message.v_dc_h), rotational=False)

    def _on_rotation(self, message: Any) -> None:
        self._add_half(to_seconds(message.stamp), rotation(message.sigma_br, message.omega_br_b), rotational=True)

    def _add_half(self, stamp: float, half: Array, rotational: bool) -> None:
        state = self._assembler.add(stamp, half, rotational=rotational)
        if state is not None:
            self.deliver(stamp, state)


LINK = BasiliskLink
