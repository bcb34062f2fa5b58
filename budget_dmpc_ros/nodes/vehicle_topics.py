"""The topics on which an agent commands its vehicle."""

import time

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.duration import Duration
from trajectory_msgs.msg import MultiDOFJointTrajectory

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.conversions import body_frame, to_wrench
from budget_dmpc_ros.nodes.runtime import FormationNode, latched
from budget_dmpc_ros.nodes.trajectory import to_trajectory

ZERO_REPEATS = 3  # times that a real vehicle is sent its last, zero wrench, since it may listen best-effort
ZERO_PERIOD = 0.01  # s between those
DELIVERY_TIMEOUT = 0.3  # s that the last wrench is given to arrive


class VehicleTopics:
    """The publishers of an agent's commands to its vehicle: `<name>/cmd_wrench` and `<name>/trajectory`.

    A simulated plant starts once every agent's `cmd_wrench` has appeared.
    """

    def __init__(self, node: FormationNode, name: str) -> None:
        formation = node.formation
        self._node = node
        self._body = body_frame(node.get_namespace(), name)
        self._dynamics = formation.vehicles[formation.index[name]].dynamics
        self._last_stamp: float | None = None
        self._trajectories = node.create_publisher(MultiDOFJointTrajectory, f"{name}/trajectory", latched(1))
        qos = 1 if formation.external else latched(1)  # no old command is ever replayed to a real vehicle
        self._wrenches = node.create_publisher(WrenchStamped, f"{name}/cmd_wrench", qos)

    def wrench_listeners(self) -> int:
        """Return how many subscribe to the wrench."""
        return int(self._wrenches.get_subscription_count())

    def wants_trajectories(self) -> bool:
        """Whether anyone subscribes to the trajectory."""
        return bool(self._trajectories.get_subscription_count())

    def send_wrench(self, wrench: Array, seconds: float) -> None:
        """Publish a force in N and a torque in N m, (6,), in body axes, with the stamp `seconds`."""
        self._wrenches.publish(to_wrench(wrench, seconds, self._body))
        self._last_stamp = seconds

    def send_trajectory(self, plan: Plan | None, step: int, origin: float | None) -> None:
        """Publish the `plan` for `step`, or None for a cut of the thrust. `origin` is the ROS time of step 0."""
        formation = self._node.formation
        plant = formation.scenario.plant
        seconds = step * formation.sample_time
        if formation.external:
            seconds += (origin or 0.0) + plant.command_delay
        chart = formation.problem.chart
        message = to_trajectory(plan, self._dynamics, chart, seconds=seconds, world=plant.frame_id, body=self._body)
        self._trajectories.publish(message)

    def cut_thrust(self, flight_has_begun: bool) -> None:
        """Send a zero wrench, if there can be any thrust.

        On a simulated plant the zero repeats the last stamp, for which that plant has had its command already.
        """
        if self._node.formation.external and flight_has_begun:  # the thrust may be from before a restart
            for _ in range(ZERO_REPEATS):
                self.send_wrench(np.zeros(INPUT_SIZE), self._node.now())
                time.sleep(ZERO_PERIOD)
        elif self._last_stamp is not None:
            self.send_wrench(np.zeros(INPUT_SIZE), self._last_stamp)

    def wait_until_delivered(self) -> None:
        """Give the last wrench a moment to arrive, before the process ends."""
        self._wrenches.wait_for_all_acked(Duration(seconds=DELIVERY_TIMEOUT))
