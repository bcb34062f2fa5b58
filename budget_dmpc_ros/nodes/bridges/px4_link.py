"""A PX4 vehicle's topics, all of which stock firmware has. None of them can arm it or change its mode."""

import re
from collections.abc import Callable
from typing import Any

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.bridges.interlock import ControlMode, Interlock
from budget_dmpc_ros.nodes.bridges.link import BEST_EFFORT_QOS, COMMAND_QOS, BridgeLink
from budget_dmpc_ros.nodes.bridges.px4 import Px4Clock, to_setpoints, to_state, versioned_topic
from budget_dmpc_ros.nodes.silence import describe_silence, similar_topics


class Px4Link(BridgeLink):
    def listen(self) -> None:
        kinds, self._uptime = self.messages, Px4Clock()
        self._interlock = Interlock(needs_position=self.node.formation.scenario.plant.source == "odom")
        # Topics are read in the order of subscription, and a state is judged by the validity that came with it.
        self._position = self._subscribe("vehicle_local_position", kinds.VehicleLocalPosition, self._on_local_position)
        self._mode = self._subscribe("vehicle_control_mode", kinds.VehicleControlMode, self._on_mode)
        self.state_subscriptions = [self._subscribe("vehicle_odometry", kinds.VehicleOdometry, self._on_odometry)]
        self._inputs = {
            "offboard_control_mode": kinds.OffboardControlMode,
            "vehicle_thrust_setpoint": kinds.VehicleThrustSetpoint,
            "vehicle_torque_setpoint": kinds.VehicleTorqueSetpoint,
        }
        self.command_topics = [
            versioned_topic(f"{self.prefix}/fmu/in/{topic}", kind) for topic, kind in self._inputs.items()
        ]

    def _subscribe(self, topic: str, kind: Any, callback: Callable[[Any], None]) -> Any:
        return self.node.create_subscription(
            kind, versioned_topic(f"{self.prefix}/fmu/out/{topic}", kind), callback, BEST_EFFORT_QOS
        )

    def _on_odometry(self, message: Any) -> None:
        now = self.node.ros_time()
        stamp = self._uptime.to_ros_time(1e-6 * (message.timestamp_sample or message.timestamp), now)
        valid = self._interlock.position_valid.get(now)
        if valid is None:
            self.withheld_reason = "is not known to be valid"
        elif not valid:  # the odometry goes on, with fresh stamps
            self.withheld_reason = "is a guess: PX4 says that its position is invalid, or dead reckoning"
        elif (state := to_state(message)) is None:
            self.withheld_reason = f"has pose_frame {message.pose_frame} and velocity_frame {message.velocity_frame}"
        elif stamp is not None:
            self.deliver(stamp, state)

    def _on_local_position(self, message: Any) -> None:
        valid = message.xy_valid and not getattr(message, "dead_reckoning", False)
        self._interlock.position_valid.update(valid, self.node.ros_time())

    def _on_mode(self, message: Any) -> None:
        mode = ControlMode(offboard=message.flag_control_offboard_enabled, armed=message.flag_armed)
        self._interlock.mode.update(mode, self.node.ros_time())

    def _other_version(self, subscription: Any) -> str:
        """Names a subscription's topic if PX4 publishes it with another version suffix; else empty."""
        wanted = subscription.topic_name
        stem = re.sub(r"_v\d+$", "", wanted)
        for topic in similar_topics(self.node, wanted, subscription.msg_type):
            if topic != wanted and re.fullmatch(rf"{stem}(_v\d+)?", topic):
                return f"PX4 publishes {topic}, but this px4_msgs is for {wanted}; build the firmware's own"
        return ""

    def _silence(self, subscription: Any) -> str:
        """Why nothing comes on a topic. Some messages change their fields between branches and keep their name."""
        if other := self._other_version(subscription):
            return other
        if publishers := self.node.publisher_count(subscription):
            cause = "px4_msgs may not be the firmware's own branch"
            return f"{subscription.topic_name} is silent ({publishers} publishers), so {cause}"
        return describe_silence(self.node, subscription)

    def trouble(self) -> str:
        if other := self._other_version(self.state_subscriptions[0]):
            return other
        if self.withheld_reason and self._interlock.position_valid.get(self.node.ros_time()) is None:
            return f"{super().trouble()}: {self._silence(self._position)}"
        return super().trouble()

    def describe_silent_status(self) -> str:
        now = self.node.ros_time()
        silent = []
        if self._interlock.mode.get(now) is None:
            silent.append(self._mode)
        if self._interlock.lacks_position(now):
            silent.append(self._position)
        return "; ".join(map(self._silence, silent))

    def open_command_topics(self, max_thrust: float, max_torque: float) -> None:
        node = self.node
        self._full = [
            settings.checked_full_scale(name, node.read_parameter(name, limit), limit)
            for name, limit in (("full_thrust", max_thrust), ("full_torque", max_torque))
        ]
        self._heartbeat, *self._setpoints = (
            node.create_publisher(kind, topic, COMMAND_QOS)
            for kind, topic in zip(self._inputs.values(), self.command_topics, strict=True)
        )

    def send(self, wrench: Array) -> None:
        stamp = self.node.get_clock().now().nanoseconds // 1000
        self._heartbeat.publish(self.messages.OffboardControlMode(timestamp=stamp, thrust_and_torque=True))
        now = self.node.ros_time()
        mode = self._interlock.mode.get(now)
        if wrench.any() and mode and not (mode.offboard and mode.armed):
            self.node.warn(f"PX4 is not {'armed' if mode.offboard else 'in offboard mode'}, so commands do nothing")
        if (setpoint := self._interlock.setpoint(wrench, now)) is not None:
            for publisher, xyz in zip(self._setpoints, to_setpoints(setpoint, *self._full), strict=True):
                publisher.publish(publisher.msg_type(timestamp=stamp, timestamp_sample=stamp, xyz=xyz))


LINK = Px4Link
