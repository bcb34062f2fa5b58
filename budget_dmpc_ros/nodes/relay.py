"""The node that joins one agent's topics to a bridge's. An object's relay carries only states."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry

from budget_dmpc_ros.bridges.deadman import Deadman
from budget_dmpc_ros.bridges.kinds import choose, relay_of
from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.geometry.state import INPUT_SIZE, VELOCITY
from budget_dmpc_ros.nodes.conversions import body_frame, fill_odometry, from_wrench, to_seconds
from budget_dmpc_ros.nodes.link import LATEST, make_link
from budget_dmpc_ros.nodes.runtime import FormationNode, run
from budget_dmpc_ros.nodes.states import BACKLOG
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.schedule import SILENCE

BEAT = 0.05  # s of wall time between repeats: both bridges read best-effort, and keep the last command for ever
ZEROS = 5  # times that the last wrench is sent


class RelayNode(FormationNode):
    """It passes each command on at once, and repeats it by a timer that waits for no agent."""

    def __init__(self) -> None:
        super().__init__("relay")
        formation, scenario = self.formation, self.formation.scenario
        bridge, names = choose(self.setting("bridge", ""), scenario), [*formation.names, *formation.terms.objects.names]
        self._name = name = self.text("agent", self.get_name().removesuffix(relay_of("")))
        if name not in names:
            raise LaunchError(f"parameter agent: the scenario has no {name!r}; it has {', '.join(names)}")
        # rclpy's first log line is slow, and states that queued up behind it would look like a wrong clock.
        self.get_logger().info(f"relaying {name} through the {bridge.name} bridge")
        self.longest_read = BEAT
        self._link, self._deadman = make_link(bridge, self, name, self._on_state), Deadman(formation.sample_time)
        self._odometry = Odometry(child_frame_id=body_frame(self.get_namespace(), name))
        self._states: Any = None
        self._sent, self._heard, self._trouble = 0.0, time.monotonic(), ""
        self._commands = name in formation.index
        if self._commands:
            vehicle = formation.vehicles[formation.index[name]]
            self._link.take_command(vehicle.mass * float(vehicle.max_input[0]), float(vehicle.max_input[-1]))
            self.create_subscription(WrenchStamped, f"{name}/cmd_wrench", self._on_command, LATEST)

    def _on_state(self, reading: Reading) -> None:
        plant, message = self.formation.scenario.plant, self._odometry
        self._heard, self._trouble = time.monotonic(), ""
        if plant.source != "odom":
            return
        with np.errstate(all="ignore"):  # the agent names what is not finite
            fill_odometry(message, reading.state, reading.stamp)
        message.header.frame_id, linear = reading.frame, message.twist.twist.linear
        if plant.twist_frame == "world":
            linear.x, linear.y, linear.z = reading.state[VELOCITY].tolist()
        # Opened late, since the agents take a publisher for a sign that there is a source.
        self._states = self._states or self.create_publisher(Odometry, f"{self._name}/odom", BACKLOG)
        self._states.publish(message)

    def _on_command(self, message: Any) -> None:
        self._deadman.command(from_wrench(message), to_seconds(message.header.stamp), self.now(), time.monotonic())
        self._sent = 0.0

    def tick(self) -> float:
        wall = time.monotonic()
        if self._commands:
            if reason := self._deadman.lapse(self.now(), wall):
                self._sent = 0.0
                self.warn(f"the thrust is cut: {reason}", kind="cut")
            if wall >= self._sent + BEAT:
                self._sent = wall
                self._link.send(self._deadman.wrench)
        self._watch(wall)
        return self._sent + BEAT - wall if self._commands else BEAT

    def _watch(self, wall: float) -> None:
        if wall > self._heard + SILENCE and self.formation.scenario.plant.source == "odom":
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
