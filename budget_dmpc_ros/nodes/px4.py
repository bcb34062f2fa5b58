"""A PX4 vehicle's topics, all of which stock firmware has. None of them can arm it or change its mode."""

import re
from collections.abc import Callable
from typing import Any

from budget_dmpc_ros.bridges.px4 import Uptime, to_setpoints, to_state, versioned
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.link import ANYONE, LATEST, Link
from budget_dmpc_ros.nodes.silence import alike

PARTING_ZEROS = 5  # setpoints that follow the last thrust, whatever the mode


class Px4Link(Link):
    def listen(self) -> None:
        kinds, self._uptime = self.messages, Uptime()
        self._lost, self._offboard, self._armed, self._owed = False, True, True, 0  # until PX4 says otherwise
        self.sources = [self._subscribe("vehicle_odometry", kinds.VehicleOdometry, self._on_odometry)]
        if hasattr(kinds, "VehicleLocalPosition"):  # px4_msgs is often built with only some of its messages
            self._subscribe("vehicle_local_position", kinds.VehicleLocalPosition, self._on_local_position)
        self._inputs = {
            "offboard_control_mode": kinds.OffboardControlMode,
            "vehicle_thrust_setpoint": kinds.VehicleThrustSetpoint,
            "vehicle_torque_setpoint": kinds.VehicleTorqueSetpoint,
        }
        self.sinks = [versioned(f"{self.prefix}/fmu/in/{topic}", kind) for topic, kind in self._inputs.items()]

    def _subscribe(self, topic: str, kind: Any, callback: Callable[[Any], None]) -> Any:
        return self.node.create_subscription(kind, versioned(f"{self.prefix}/fmu/out/{topic}", kind), callback, ANYONE)

    def _on_odometry(self, message: Any) -> None:
        stamp = self._uptime.place(1e-6 * (message.timestamp_sample or message.timestamp), self.node.ros_time())
        if self._lost:  # the odometry goes on, with fresh stamps
            self.withheld = "is a guess: PX4 says that its position is invalid, or dead reckoning"
        elif (state := to_state(message)) is None:
            self.withheld = f"has pose_frame {message.pose_frame} and velocity_frame {message.velocity_frame}"
        elif stamp is not None:
            self.deliver(stamp, state)

    def _on_local_position(self, message: Any) -> None:
        self._lost = not message.xy_valid or getattr(message, "dead_reckoning", False)

    def _on_mode(self, message: Any) -> None:
        self._offboard, self._armed = message.flag_control_offboard_enabled, message.flag_armed

    def trouble(self) -> str:
        source = self.sources[0]
        stem = re.sub(r"_v\d+$", "", source.topic_name)
        for topic in alike(self.node, source.topic_name, source.msg_type):
            if topic != source.topic_name and re.fullmatch(rf"{stem}(_v\d+)?", topic):
                return f"PX4 publishes {topic}, but this px4_msgs is for {source.topic_name}; build the firmware's own"
        return super().trouble()

    def take_command(self, max_thrust: float, max_torque: float) -> None:
        node = self.node
        self._full = [
            settings.checked_full_scale(name, node.setting(name, limit), limit)
            for name, limit in (("full_thrust", max_thrust), ("full_torque", max_torque))
        ]
        if hasattr(self.messages, "VehicleControlMode"):
            self._subscribe("vehicle_control_mode", self.messages.VehicleControlMode, self._on_mode)
        self._heartbeat, *self._setpoints = (
            node.create_publisher(kind, topic, LATEST)
            for kind, topic in zip(self._inputs.values(), self.sinks, strict=True)
        )

    def send(self, wrench: Array) -> None:
        """PX4's own controllers write the same setpoints, so a pilot who has taken over is left alone."""
        stamp = self.node.get_clock().now().nanoseconds // 1000
        self._heartbeat.publish(self.messages.OffboardControlMode(timestamp=stamp, thrust_and_torque=True))
        if wrench.any() and not (self._offboard and self._armed):
            self.node.warn(f"PX4 is not {'armed' if self._offboard else 'in offboard mode'}, so commands do nothing")
        if self._offboard or self._owed:
            wrench = wrench * self._offboard
            self._owed = PARTING_ZEROS if wrench.any() else max(self._owed - 1, 0)
            for publisher, xyz in zip(self._setpoints, to_setpoints(wrench, *self._full), strict=True):
                publisher.publish(publisher.msg_type(timestamp=stamp, timestamp_sample=stamp, xyz=xyz))


LINK = Px4Link
