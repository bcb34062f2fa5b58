"""The node that joins one agent's topics to a bridge's. An object's relay carries only states."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.nodes.bridges.deadman import DeadmanSwitch
from budget_dmpc_ros.nodes.bridges.kinds import choose_bridge, relay_name
from budget_dmpc_ros.nodes.bridges.link import COMMAND_QOS, make_link
from budget_dmpc_ros.nodes.conversions import body_frame, from_wrench, to_odometry, to_seconds
from budget_dmpc_ros.nodes.runtime import FormationNode, run
from budget_dmpc_ros.nodes.states import STATE_QUEUE_DEPTH
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.scheduler import SILENCE_TIMEOUT

REPEAT_PERIOD = 0.05  # s of wall time. Both bridges read best-effort, and keep the last command for ever
STATUS_CHECK_PERIOD = 0.25  # s between two looks at whether the vehicle still reports its status
ZERO_REPEATS = 5  # times that a zero wrench is sent as the node ends
ZERO_PERIOD = 0.02  # s between those


class RelayNode(FormationNode):
    """The ROS node that translates between one agent's topics and a PX4 or Basilisk vehicle's.

    It passes each command on at once, and repeats it by a timer that waits for no agent. A `DeadmanSwitch` cuts the
    thrust if the commands stop.
    """

    def __init__(self) -> None:
        super().__init__("relay")
        formation = self.formation
        bridge = choose_bridge(self.read_parameter("bridge", ""), formation.scenario)
        names = [*formation.names, *formation.problem.objects.names]
        name = self.read_text_parameter("agent", self.get_name().removesuffix(relay_name("")))
        if name not in names:
            raise LaunchError(f"parameter agent: the scenario has no {name!r}; it has {', '.join(names)}")
        # rclpy's first log line is slow, and states that queued up behind it would look like a wrong clock.
        self.get_logger().info(f"relaying {name} through the {bridge.name} bridge")

        self.max_read_time = REPEAT_PERIOD
        self._name = name
        self._body_frame = body_frame(self.get_namespace(), name)
        self._link = make_link(bridge, self, name, self._on_state)
        self._deadman = DeadmanSwitch(formation.sample_time)
        self._state_publisher: Any = None
        self._reported_failure = ""

        # Wall times, s. DDS needs time at first to find the vehicle's topics.
        self._next_send = 0.0
        self._next_state_check = time.monotonic() + SILENCE_TIMEOUT
        self._next_status_check = time.monotonic() + SILENCE_TIMEOUT

        self._carries_commands = name in formation.index
        if self._carries_commands:
            vehicle = formation.vehicles[formation.index[name]]
            max_thrust = vehicle.mass * vehicle.actuator.guaranteed_acceleration
            self._link.open_command_topics(max_thrust, vehicle.actuator.guaranteed_torque)
            self.subscribe(WrenchStamped, f"{name}/cmd_wrench", self._on_command, COMMAND_QOS)

    def tick(self) -> float:
        wall = time.monotonic()
        if self._carries_commands:
            self._send_if_due(wall)
            self._warn_of_silent_status(wall)
        self._warn_of_missing_states(wall)
        return self._next_send - wall if self._carries_commands else REPEAT_PERIOD

    def close(self, read_messages: Callable[[float], None]) -> None:
        if not self._carries_commands:
            return
        for _ in range(ZERO_REPEATS):
            self._link.send(np.zeros(INPUT_SIZE))
            time.sleep(ZERO_PERIOD)

    def _on_state(self, reading: Reading) -> None:
        plant = self.formation.scenario.plant
        self._next_state_check = time.monotonic() + SILENCE_TIMEOUT
        self._reported_failure = ""
        if plant.source != "odom":
            return

        # The topic is opened late, since the agents take a publisher for a sign that there is a source.
        if self._state_publisher is None:
            self._state_publisher = self.create_publisher(Odometry, f"{self._name}/odom", STATE_QUEUE_DEPTH)
        body_twist = plant.twist_frame == "body"
        odometry = to_odometry(reading.state, reading.stamp, reading.frame, self._body_frame, body_twist)
        self._state_publisher.publish(odometry)

    def _on_command(self, message: Any) -> None:
        self._deadman.command(from_wrench(message), to_seconds(message.header.stamp), self.now(), time.monotonic())
        self._next_send = 0.0

    def _send_if_due(self, wall: float) -> None:
        """Send the wrench if it is new, has just been cut, or is due to be repeated."""
        if reason := self._deadman.cut_if_expired(self.now(), wall):
            self._next_send = 0.0
            self.warn(f"the thrust is cut: {reason}", kind="cut")
        if wall >= self._next_send:
            self._next_send = wall + REPEAT_PERIOD
            self._link.send(self._deadman.wrench)

    def _warn_of_silent_status(self, wall: float) -> None:
        if wall < self._next_status_check:
            return
        self._next_status_check = wall + STATUS_CHECK_PERIOD
        if silent_status := self._link.describe_silent_status():
            self.warn(f"no thrust is passed on: {silent_status}")

    def _warn_of_missing_states(self, wall: float) -> None:
        if wall <= self._next_state_check or self.formation.scenario.plant.source != "odom":
            return
        self._next_state_check = wall + SILENCE_TIMEOUT
        failure_reason = self._link.failure_reason()
        if failure_reason != self._reported_failure:
            self.warn(failure_reason)
        self._reported_failure = failure_reason


def main() -> int:
    return run(RelayNode)


if __name__ == "__main__":
    raise SystemExit(main())
