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

BEAT = 0.05  # s of wall time between repeats: both bridges read best-effort, and keep the last command for ever
NEWS_PERIOD = 0.25  # s between two looks at whether the vehicle is still heard
ZEROS = 5  # times that the last wrench is sent


class RelayNode(FormationNode):
    """It passes each command on at once, and repeats it by a timer that waits for no agent."""

    def __init__(self) -> None:
        super().__init__("relay")
        formation, scenario = self.formation, self.formation.scenario
        bridge, names = (
            choose_bridge(self.read_parameter("bridge", ""), scenario),
            [*formation.names, *formation.problem.objects.names],
        )
        self._name = name = self.read_text_parameter("agent", self.get_name().removesuffix(relay_name("")))
        if name not in names:
            raise LaunchError(f"parameter agent: the scenario has no {name!r}; it has {', '.join(names)}")
        # rclpy's first log line is slow, and states that queued up behind it would look like a wrong clock.
        self.get_logger().info(f"relaying {name} through the {bridge.name} bridge")
        self.max_read_time = BEAT
        self._link, self._deadman = make_link(bridge, self, name, self._on_state), DeadmanSwitch(formation.sample_time)
        self._body = body_frame(self.get_namespace(), name)
        self._states: Any = None
        self._sent, self._heard, self._trouble = 0.0, time.monotonic(), ""
        self._news_due = (
            time.monotonic() + SILENCE_TIMEOUT
        )  # when it next looks for missing news; DDS needs time at first
        self._commands = name in formation.index
        if self._commands:
            vehicle = formation.vehicles[formation.index[name]]
            self._link.open_command_topics(
                vehicle.mass * vehicle.actuator.guaranteed_acceleration, vehicle.actuator.guaranteed_torque
            )
            self.subscribe(WrenchStamped, f"{name}/cmd_wrench", self._on_command, COMMAND_QOS)

    def _on_state(self, reading: Reading) -> None:
        plant = self.formation.scenario.plant
        self._heard, self._trouble = time.monotonic(), ""
        if plant.source != "odom":
            return
        # Opened late, since the agents take a publisher for a sign that there is a source.
        self._states = self._states or self.create_publisher(Odometry, f"{self._name}/odom", STATE_QUEUE_DEPTH)
        body_twist = plant.twist_frame == "body"
        self._states.publish(to_odometry(reading.state, reading.stamp, reading.frame, self._body, body_twist))

    def _on_command(self, message: Any) -> None:
        self._deadman.command(from_wrench(message), to_seconds(message.header.stamp), self.now(), time.monotonic())
        self._sent = 0.0

    def tick(self) -> float:
        wall = time.monotonic()
        if self._commands:
            if reason := self._deadman.cut_if_expired(self.now(), wall):
                self._sent = 0.0
                self.warn(f"the thrust is cut: {reason}", kind="cut")
            if wall >= self._sent + BEAT:
                self._sent = wall
                self._link.send(self._deadman.wrench)
            if wall >= self._news_due:
                self._news_due = wall + NEWS_PERIOD
                if missing := self._link.describe_silent_status():
                    self.warn(f"no thrust is passed on: {missing}")
        self._watch(wall)
        return self._sent + BEAT - wall if self._commands else BEAT

    def _watch(self, wall: float) -> None:
        if wall > self._heard + SILENCE_TIMEOUT and self.formation.scenario.plant.source == "odom":
            self._heard = wall
            if (trouble := self._link.trouble()) != self._trouble:
                self.warn(trouble)
            self._trouble = trouble

    def close(self, pump: Callable[[float], None]) -> None:
        for _ in range(ZEROS * self._commands):
            self._link.send(np.zeros(INPUT_SIZE))
            time.sleep(0.02)


def main() -> int:
    return run(RelayNode)


if __name__ == "__main__":
    raise SystemExit(main())
