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
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.launching.graph import BAD_INPUT
from budget_dmpc_ros.nodes.clients import ClientWatcher
from budget_dmpc_ros.nodes.conversions import body_frame, from_wrench, to_odometry, to_seconds
from budget_dmpc_ros.nodes.runtime import MAX_WAIT, FormationNode, latched, odometry_qos, run
from budget_dmpc_ros.nodes.trajectory import from_trajectory
from budget_dmpc_ros.protocol.timing import first_step_extension
from budget_dmpc_ros.simulation.network_faults import scenario_link
from budget_dmpc_ros.simulation.world import SimulatedWorld

START_TIMEOUT = 600.0  # s to wait for the other nodes, which may be started by hand on other hosts
START_POLL_PERIOD = 0.02  # s between two looks for those nodes
COMMAND_GRACE = 1.0  # s beyond an agent's last deadline after which its command is given up
COMMAND_QUEUE_DEPTH = 4  # messages
MAX_CATCH_UP = 0.05  # of a period: the longest delay that is made up, so that the agents are never rushed


class PlantNode(FormationNode):
    """The ROS node that simulates the vehicles, in lockstep with the agents.

    Time advances by one sample when the sample's period is over, and every agent that commanded in the last sample
    has commanded again. An agent that misses its deadline is no longer waited for, until it is heard again.
    """

    def __init__(self) -> None:
        super().__init__("plant")
        formation = self.formation
        if formation.external:
            raise ScenarioError("an external plant has no plant node")

        self._world = SimulatedWorld(formation)
        self._plant = self._world.plant
        self._links = [scenario_link(formation, name) for name in formation.names]
        self._client_watcher = ClientWatcher(self)

        self._truth_publisher = self.advertise(Truth)
        self._odometry = {}  # for each object and agent, its publisher and the name of its body frame
        for name in (*formation.problem.objects.names, *formation.names):
            publisher = self.create_publisher(Odometry, f"{name}/odom", odometry_qos(formation.scenario.plant))
            self._odometry[name] = (publisher, body_frame(self.get_namespace(), name))
        self._wrench_subscriptions = [
            self._subscribe_to_commands(agent, name) for agent, name in enumerate(formation.names)
        ]

        self._wrenches = np.full((formation.size, INPUT_SIZE), np.nan)  # of this sample; NaN until commanded
        self._awaited = set(range(formation.size))
        self._commanded: set[int] = set()

        # Wall times, s.
        self._started_at = time.monotonic()
        self._period_end = math.nan  # NaN until the first commands have come
        self._command_deadline = math.nan  # NaN until the first states are published

    def tick(self) -> float:
        now = time.monotonic()
        if math.isnan(self._command_deadline):
            if missing := self._missing_nodes():
                self._report_missing(missing, now)
                return START_POLL_PERIOD
            timeout = self.discovery_time + first_step_extension(self.discovery_time) + self.window + COMMAND_GRACE
            self._begin_sample(now, timeout)

        if self._plant.step >= (self.formation.scenario.steps or math.inf):
            return math.inf
        if now < self._period_end:  # no command is needed sooner, and reading all at once costs less
            time.sleep(min(self._period_end - now, MAX_WAIT))
            return 0.0
        if not self._awaited <= self._commanded and now < self._command_deadline:
            return self._command_deadline - now

        if math.isnan(self._period_end):
            self._period_end = now + self.period
        else:
            self._advance(now)
        return 0.0

    def _subscribe_to_commands(self, agent: int, name: str) -> Any:
        """Subscribe to an agent's wrench and, if it is followed, its trajectory. Return the wrench's subscription."""
        if self._world.follows_trajectories:
            on_trajectory = functools.partial(self._on_trajectory, agent)
            qos = latched(COMMAND_QUEUE_DEPTH)
            self.create_subscription(MultiDOFJointTrajectory, f"{name}/trajectory", on_trajectory, qos)
        on_wrench = functools.partial(self._on_wrench, agent)
        return self.subscribe(WrenchStamped, f"{name}/cmd_wrench", on_wrench, latched(COMMAND_QUEUE_DEPTH))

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

    def _missing_nodes(self) -> list[str]:
        """Return the nodes that the run needs to start, and that have not appeared."""
        subscriptions = zip(self.formation.names, self._wrench_subscriptions, strict=True)
        missing = [name for name, subscription in subscriptions if not self.publisher_count(subscription)]

        own_namespace = self.get_namespace()
        present = {name for name, namespace in self.get_node_names_and_namespaces() if namespace == own_namespace}
        if SYNC not in present:
            missing.append(SYNC)
        if "recorder" not in present or not self._truth_publisher.get_subscription_count():
            missing.append("recorder")
        if self._client_watcher.is_expected and not self._client_watcher.is_attached():
            missing.append("a client")
        return missing

    def _report_missing(self, missing: list[str], now: float) -> None:
        """Warn of missing nodes once discovery should be over, and give up after `START_TIMEOUT`."""
        if now > self._started_at + self.discovery_time:
            self.warn(f"waiting for {', '.join(missing)}")
        if now > self._started_at + START_TIMEOUT:
            self.get_logger().error(f"{', '.join(missing)} never appeared")
            self.done = True
            self.exit_status = BAD_INPUT

    def _advance(self, now: float) -> None:
        """Simulate one sample under the commands that have come, and begin the next."""
        self._world.advance(self._wrenches)
        self._wrenches[:] = np.nan
        self._awaited = self._commanded
        self._commanded = set()

        period_start = max(self._period_end, now - MAX_CATCH_UP * self.period)
        duration = self.period if self._awaited else self.window
        self._period_end = period_start + duration
        self._begin_sample(now, self.window + self.patience + COMMAND_GRACE)

    def _begin_sample(self, now: float, timeout: float) -> None:
        """Publish the states, and decide whose commands are awaited for the next `timeout` seconds."""
        step = self._plant.step
        truth = self._world.frame()
        self.publish(Truth(*self.screen.header("plant", step), truth.states.ravel(), truth.objects.ravel()))
        for name, readings in self._world.read().items():
            publisher, body = self._odometry[name]
            for reading in readings:
                publisher.publish(to_odometry(reading.state, reading.stamp, reading.frame, body))

        self._command_deadline = now + timeout
        for agent, link in enumerate(self._links):
            if link.is_down(step):
                self._awaited.discard(agent)
            elif link.is_down(step - 1):  # its scripted crash has just ended
                self._awaited.add(agent)


def main() -> int:
    return run(PlantNode)


if __name__ == "__main__":
    raise SystemExit(main())
