"""A spacecraft's topics on DISCOWER's Basilisk bridge."""

from typing import Any

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.bridges.basilisk import StateAssembler, rotation, translation
from budget_dmpc_ros.nodes.bridges.link import BEST_EFFORT_QOS, COMMAND_QOS, BridgeLink
from budget_dmpc_ros.nodes.conversions import to_seconds


class BasiliskLink(BridgeLink):
    def listen(self) -> None:
        self._halves, kinds, subscribe = StateAssembler(), self.messages, self.node.create_subscription
        self.state_subscriptions = [
            subscribe(
                kinds.HillRelStateMsgPayload, f"{self.prefix}/bsk/out/hill_trans_state", self._on_place, BEST_EFFORT_QOS
            ),
            subscribe(
                kinds.AttGuidMsgPayload, f"{self.prefix}/bsk/out/hill_rot_state", self._on_attitude, BEST_EFFORT_QOS
            ),
        ]
        self.command_topics = [f"{self.prefix}/bsk/in/cmd_force", f"{self.prefix}/bsk/in/cmd_torque"]

    def _on_place(self, message: Any) -> None:
        self._add(to_seconds(message.stamp), translation(message.r_dc_h, message.v_dc_h), rotational=False)

    def _on_attitude(self, message: Any) -> None:
        self._add(to_seconds(message.stamp), rotation(message.sigma_br, message.omega_br_b), rotational=True)

    def _add(self, stamp: float, half: Array, rotational: bool) -> None:
        if (state := self._halves.add(stamp, half, rotational=rotational)) is not None:
            self.deliver(stamp, state)

    def open_command_topics(self, max_thrust: float, max_torque: float) -> None:
        self._force = self.node.create_publisher(
            self.messages.CmdForceBodyMsgPayload, self.command_topics[0], COMMAND_QOS
        )
        self._torque = self.node.create_publisher(
            self.messages.CmdTorqueBodyMsgPayload, self.command_topics[1], COMMAND_QOS
        )

    def send(self, wrench: Array) -> None:
        stamp = self.node.get_clock().now().to_msg()
        self._force.publish(self.messages.CmdForceBodyMsgPayload(stamp=stamp, forcerequestbody=wrench[:3]))
        self._torque.publish(self.messages.CmdTorqueBodyMsgPayload(stamp=stamp, torquerequestbody=wrench[3:]))


LINK = BasiliskLink
