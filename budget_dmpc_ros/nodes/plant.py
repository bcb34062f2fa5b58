"""The plant node. Agents reach it only through `odom`, `cmd_wrench` and `trajectory`; `truth` is for the recorder."""

import functools
import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from trajectory_msgs.msg import MultiDOFJointTrajectory

from budget_dmpc_ros.certificate.packets import SYNC, Truth
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.launching.graph import BAD_INPUT
from budget_dmpc_ros.nodes.conversions import body_frame, from_wrench, to_odometry, to_seconds
from budget_dmpc_ros.nodes.runtime import MAX_WAIT, FormationNode, latched, odometry_qos, run
from budget_dmpc_ros.nodes.trajectory import from_trajectory
from budget_dmpc_ros.protocol.timing import first_step_extension
from budget_dmpc_ros.simulation.network_faults import scenario_link
from budget_dmpc_ros.simulation.world import SimulatedWorld

LONGEST_START = 600.0  # s to wait for the other nodes, which may be started by hand on other hosts
GRACE = 1.0  # s beyond an agent's last deadline after which its command is given up


class PlantNode(FormationNode):
    """Time advances when a sample's period is over and the agents that were there last time have commanded."""

    def __init__(self) -> None:
        super().__init__("plant")
        formation = self.formation
        if formation.external:
            raise ScenarioError("an external plant has no plant node")
        self._world = SimulatedWorld(formation)
        self._plant = self._world.plant
        self._links = [scenario_link(formation, name) for name in formation.names]
        self._truth = self.advertise(Truth)
        self._odometry, self._thrusters = {}, []
        for name in (*formation.problem.objects.names, *formation.names):
            publisher = self.create_publisher(Odometry, f"{name}/odom", odometry_qos(formation.scenario.plant))
            self._odometry[name] = publisher, body_frame(self.get_namespace(), name)
        for agent, name in enumerate(formation.names):
            if self._world.follows_trajectories:
                load = functools.partial(self._on_trajectory, agent)
                self.create_subscription(MultiDOFJointTrajectory, f"{name}/trajectory", load, latched(4))
            receive = functools.partial(self._on_wrench, agent)
            self._thrusters.append(self.subscribe(WrenchStamped, f"{name}/cmd_wrench", receive, latched(4)))
        self._wrenches = np.full((formation.size, 6), np.nan)
        self._awaited, self._commanded = set(range(formation.size)), set[int]()
        self._born, self._due, self._give_up = time.monotonic(), math.nan, math.nan

    def _on_wrench(self, agent: int, message: Any) -> None:
        wrench = from_wrench(message)
        step = round(to_seconds(message.header.stamp) / self.formation.sample_time)
        if step == self._plant.step and agent not in self._commanded:
            self._wrenches[agent] = wrench
            self._commanded.add(agent)
        elif step < self._plant.step and wrench.any():  # alive but late, as after a restart
            self._awaited.add(agent)

    def _on_trajectory(self, agent: int, message: Any) -> None:
        step = round(to_seconds(message.header.stamp) / self.formation.sample_time)
        plan = from_trajectory(message, self.formation.vehicles[agent].dynamics, self.formation.problem.chart)
        self._world.load_trajectory(agent, step, plan)

    def _absent(self) -> list[str]:
        """The nodes that the run cannot start without."""
        absent = [
            n for n, topic in zip(self.formation.names, self._thrusters, strict=True) if not self.publisher_count(topic)
        ]
        present = {
            name for name, namespace in self.get_node_names_and_namespaces() if namespace == self.get_namespace()
        }
        if SYNC not in present:
            absent.append(SYNC)
        if "recorder" not in present or not self._truth.get_subscription_count():
            absent.append("recorder")
        return absent

    def _publish(self, now: float, wait: float) -> None:
        step, frame = self._plant.step, self._world.frame()
        self.publish(Truth(*self.screen.header("plant", step), frame.states.ravel(), frame.objects.ravel()))
        for name, readings in self._world.read().items():
            publisher, body = self._odometry[name]
            for reading in readings:
                publisher.publish(to_odometry(reading.state, reading.stamp, reading.frame, body))
        self._give_up = now + wait
        self._awaited = {agent for agent in self._awaited if not self._links[agent].is_down(step)}
        self._awaited |= {
            agent for agent, link in enumerate(self._links) if link.is_down(step - 1) and not link.is_down(step)
        }

    def tick(self) -> float:
        now = time.monotonic()
        if math.isnan(self._give_up):
            if absent := self._absent():
                if now > self._born + self.discovery_time:
                    self.warn(f"waiting for {', '.join(absent)}")
                if now > self._born + LONGEST_START:
                    self.get_logger().error(f"{', '.join(absent)} never appeared")
                    self.done, self.exit_status = True, BAD_INPUT
                return 0.02
            self._publish(now, self.discovery_time + first_step_extension(self.discovery_time) + self.window + GRACE)
        if self._plant.step >= (self.formation.scenario.steps or math.inf):
            return math.inf
        if now < self._due:  # no command is needed sooner, and reading all at once costs less
            time.sleep(min(self._due - now, MAX_WAIT))
            return 0.0
        if not self._awaited <= self._commanded and now < self._give_up:
            return self._give_up - now
        if math.isnan(self._due):
            self._due = now + self.period
            return 0.0
        self._world.advance(self._wrenches)
        self._wrenches[:] = np.nan
        self._awaited, self._commanded = self._commanded, set()
        # Small delays are made up; after a long one the schedule restarts rather than rushing the agents.
        self._due = max(self._due, now - 0.05 * self.period) + (self.period if self._awaited else self.window)
        self._publish(now, self.window + self.patience + GRACE)
        return 0.0


def main() -> int:
    return run(PlantNode)


if __name__ == "__main__":
    raise SystemExit(main())
