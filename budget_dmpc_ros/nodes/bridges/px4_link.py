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
    """The connection to one PX4 vehicle, which reads its odometry and sends it offboard thrust and torque setpoints.

    An `Interlock` decides from PX4's status topics which setpoints may be sent.
    """

    def listen(self) -> None:
        messages = self.messages
        self._px4_clock = Px4Clock()
        self._interlock = Interlock(needs_position=self.node.formation.scenario.plant.source == "odom")

        # Topics are read in the order of subscription, and a state is judged by the validity that came with it.
        self._position_subscription = self._subscribe(
            "vehicle_local_position", messages.VehicleLocalPosition, self._on_local_position
        )
        self._mode_subscription = self._subscribe("vehicle_control_mode", messages.VehicleControlMode, self._on_mode)
        self.state_subscriptions = [self._subscribe("vehicle_odometry", messages.VehicleOdometry, self._on_odometry)]

        self.command_topics = [
            versioned_topic(f"{self.prefix}/fmu/in/offboard_control_mode", messages.OffboardControlMode),
            versioned_topic(f"{self.prefix}/fmu/in/vehicle_thrust_setpoint", messages.VehicleThrustSetpoint),
            versioned_topic(f"{self.prefix}/fmu/in/vehicle_torque_setpoint", messages.VehicleTorqueSetpoint),
        ]

    def _subscribe(self, name: str, kind: Any, callback: Callable[[Any], None]) -> Any:
        topic = versioned_topic(f"{self.prefix}/fmu/out/{name}", kind)
        return self.node.create_subscription(kind, topic, callback, BEST_EFFORT_QOS)

    def _on_odometry(self, message: Any) -> None:
        now = self.node.ros_time()
        microseconds = message.timestamp_sample or message.timestamp
        stamp = self._px4_clock.to_ros_time(1e-6 * microseconds, now)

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

    def _describe_version_mismatch(self, subscription: Any) -> str:
        """Return a message if PX4 publishes a subscription's topic with another version suffix; else ""."""
        wanted = subscription.topic_name
        stem = re.sub(r"_v\d+$", "", wanted)
        for topic in similar_topics(self.node, wanted, subscription.msg_type):
            if topic != wanted and re.fullmatch(rf"{stem}(_v\d+)?", topic):
                return f"PX4 publishes {topic}, but this px4_msgs is for {wanted}; build the firmware's own"
        return ""

    def _describe_silence(self, subscription: Any) -> str:
        """Return why a topic is silent. Some messages change their fields between branches, but keep their name."""
        if mismatch := self._describe_version_mismatch(subscription):
            return mismatch
        if publishers := self.node.publisher_count(subscription):
            cause = "px4_msgs may not be the firmware's own branch"
            return f"{subscription.topic_name} is silent ({publishers} publishers), so {cause}"
        return describe_silence(self.node, subscription)

    def failure_reason(self) -> str:
        if mismatch := self._describe_version_mismatch(self.state_subscriptions[0]):
            return mismatch
        if self.withheld_reason and self._interlock.position_valid.get(self.node.ros_time()) is None:
            return f"{super().failure_reason()}: {self._describe_silence(self._position_subscription)}"
        return super().failure_reason()

    def describe_silent_status(self) -> str:
        now = self.node.ros_time()
        silent = []
        if self._interlock.mode.get(now) is None:
            silent.append(self._mode_subscription)
        if self._interlock.lacks_position(now):
            silent.append(self._position_subscription)
        return "; ".join(map(self._describe_silence, silent))

    def open_command_topics(self, max_thrust: float, max_torque: float) -> None:
        self._full_thrust = self._read_full_scale("full_thrust", max_thrust)
        self._full_torque = self._read_full_scale("full_torque", max_torque)

        node = self.node
        mode_topic, thrust_topic, torque_topic = self.command_topics
        self._offboard_publisher = node.create_publisher(self.messages.OffboardControlMode, mode_topic, COMMAND_QOS)
        self._thrust_publisher = node.create_publisher(self.messages.VehicleThrustSetpoint, thrust_topic, COMMAND_QOS)
        self._torque_publisher = node.create_publisher(self.messages.VehicleTorqueSetpoint, torque_topic, COMMAND_QOS)

    def _read_full_scale(self, parameter: str, limit: float) -> float:
        return settings.checked_full_scale(parameter, self.node.read_parameter(parameter, limit), limit)

    def send(self, wrench: Array) -> None:
        messages = self.messages
        stamp = self.node.get_clock().now().nanoseconds // 1000  # µs
        self._offboard_publisher.publish(messages.OffboardControlMode(timestamp=stamp, thrust_and_torque=True))

        now = self.node.ros_time()
        mode = self._interlock.mode.get(now)
        if wrench.any() and mode and not (mode.offboard and mode.armed):
            lacking = "armed" if mode.offboard else "in offboard mode"
            self.node.warn(f"PX4 is not {lacking}, so commands do nothing")

        setpoint = self._interlock.setpoint(wrench, now)
        if setpoint is None:
            return
        thrust, torque = to_setpoints(setpoint, self._full_thrust, self._full_torque)
        self._thrust_publisher.publish(
            messages.VehicleThrustSetpoint(timestamp=stamp, timestamp_sample=stamp, xyz=thrust)
        )
        self._torque_publisher.publish(
            messages.VehicleTorqueSetpoint(timestamp=stamp, timestamp_sample=stamp, xyz=torque)
        )


LINK = Px4Link
