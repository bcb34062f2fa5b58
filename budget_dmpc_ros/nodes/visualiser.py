"""The visualiser node: markers, transforms and plans for rviz, and its goal tool. It is off the control path."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from visualization_msgs.msg import MarkerArray

from budget_dmpc_ros.certificate.packets import Packet, PostSolve, Status, Truth
from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.geometry.state import POSE, at_rest
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.nodes.conversions import body_frame, to_pose
from budget_dmpc_ros.nodes.runtime import FormationNode, latched, run
from budget_dmpc_ros.planning.goals.refusals import refusal_reasons
from budget_dmpc_ros.planning.goals.table import GRACE_SECONDS, NOTICE_SAMPLES
from budget_dmpc_ros.record.assembler import LiveFrameAssembler
from budget_dmpc_ros.record.drawing.goal_tool import moved_formation, moved_goal
from budget_dmpc_ros.record.drawing.messages import encode_path
from budget_dmpc_ros.record.drawing.scene import Scene

SHORTEST_PERIOD = 0.05  # s between two pictures
LOAD = 0.05  # the most of its time that the node spends drawing
REPEAT = 1.0  # s after which an unchanged picture is sent again, for viewers that have just joined


class VisualiserNode(FormationNode):
    """Takes in every sample, and draws as often as `SHORTEST_PERIOD` and `LOAD` allow."""

    def __init__(self) -> None:
        super().__init__("visualiser")
        formation = self.formation
        self._scene = Scene(formation.problem, formation.vehicles, formation.scenario.plant)
        self._assembler = LiveFrameAssembler(self.screen, formation.vehicles, formation.external)
        self._bodies = [body_frame(self.get_namespace(), name) for name in formation.names]
        self._heard, self._due, self._repeat, self._news = self.now(), 0.0, 0.0, False
        self._sent, self._settled = self._scene.goals, -math.inf
        about = ParameterDescriptor(description="The agent that `goal_pose` sends. Empty: the whole formation.")
        if reason := self._unknown(self.declare_parameter("goal_agent", "", about).value):
            raise LaunchError(f"parameter {reason}")
        self.add_on_set_parameters_callback(self._on_parameters)
        self._markers = self.create_publisher(MarkerArray, "markers", latched(1))
        self._plans = [self.create_publisher(Path, f"{name}/plan", 1) for name in formation.names]
        self._goals = [self.create_publisher(PoseStamped, f"{name}/goal", 5) for name in formation.names]
        self._transforms = self._open_tf()
        self.create_subscription(PoseStamped, "goal_pose", self._on_arrow, 5)
        for name in formation.names:
            self.listen(PostSolve, name, self._on_packet)
            self.listen(Status, name, self._on_packet)
        if not formation.external:
            self.listen(Truth, "", self._on_packet)

    def _open_tf(self) -> Any:
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self.get_logger().warning("tf2_msgs is not installed, so there is no /tf; the markers work without it")
            return None
        return self.create_publisher(TFMessage, "/tf", 100)

    def _on_packet(self, packet: Packet) -> None:
        if reason := self._assembler.add(packet, self.now()):
            self.warn(f"refused {type(packet).__name__} from {packet.sender[:64]!r}: {reason}")

    def tick(self) -> float:
        now = self.now()
        while frame := self._assembler.take(now):
            self._scene.add(frame)
            self._heard, self._news = now, True
        if self._scene.step >= 0 and now > self._heard + 2 + self.patience + 4 * self.window:
            self._scene.forget_agents()
        wait = (self._due if self._news else max(self._due, self._repeat)) - time.monotonic()
        if wait > 0:
            return wait
        began = time.process_time()
        self._draw()
        self._due, self._news = time.monotonic() + max(SHORTEST_PERIOD, (time.process_time() - began) / LOAD), False
        return SHORTEST_PERIOD

    def _draw(self) -> None:
        scene, stamp = self._scene, self.get_clock().now().nanoseconds
        if self._transforms:
            self._transforms.publish(scene.transforms(stamp, self._bodies))
        if time.monotonic() >= self._repeat or scene.has_changed():
            self._markers.publish(scene.markers(stamp))
            self._repeat = time.monotonic() + REPEAT
        for agent, states in scene.plans.items():
            if self._plans[agent].get_subscription_count():
                self._plans[agent].publish(encode_path(scene.world, stamp, states[:, POSE], self.formation.sample_time))

    def _unknown(self, name: object) -> str:
        if name == "" or name in self.formation.names:
            return ""
        return f"goal_agent {name!r} is none of {', '.join(self.formation.names)}; leave it empty to send them all"

    def _on_parameters(self, parameters: list[Any]) -> Any:
        reason = "".join(self._unknown(parameter.value) for parameter in parameters if parameter.name == "goal_agent")
        return SetParametersResult(successful=not reason, reason=reason)

    def _on_arrow(self, message: Any) -> None:
        formation, scene, arrow = self.formation, self._scene, to_pose(message.pose)
        if reason := self._objection(message.header.frame_id, arrow):
            self.get_logger().warning(f"nobody was sent: {reason}")
            return
        arrow[3:] /= norm(arrow[3:])
        # Agents take their goals one by one, so for a while what they report is part old and part new.
        goals = (self._sent if scene.step < self._settled else scene.goals).copy()
        if name := self.get_parameter("goal_agent").value:
            wishes = {formation.index[name]: moved_goal(goals[formation.index[name]], arrow)}
        else:
            wishes = dict(enumerate(moved_formation(goals, formation.goals[:, POSE], arrow)))
        # Each agent decides for itself, and one refusal would tear the formation apart.
        wished = {agent: at_rest(wish) for agent, wish in wishes.items()}
        if refused := refusal_reasons(formation.problem, at_rest(goals), wished):
            agent, reason = next(iter(refused.items()))
            self.get_logger().warning(f"nobody was sent: {formation.names[agent]} would refuse its goal: {reason}")
            return
        for agent, wish in wishes.items():
            goals[agent] = wish
            self._goals[agent].publish(self._stamped(wish))
        self._sent, self._settled = goals, scene.step + 3 * NOTICE_SAMPLES + formation.timetable.step_at(GRACE_SECONDS)
        self.get_logger().info(f"sent {name or 'the formation'} to x = {arrow[0]:.3g}, y = {arrow[1]:.3g}")

    def _objection(self, frame: str, arrow: Array) -> str:
        if reason := self.formation.vehicles[0].terminal.goal_change_refusal:
            return reason
        if frame.lstrip("/") not in ("", self._scene.world):
            return f"the goal is in the frame {frame[:64]!r}; set rviz's fixed frame to {self._scene.world!r}"
        if not (np.isfinite(arrow).all() and abs(norm(arrow[3:]) - 1) < 0.05):
            return "the goal is not finite, or its quaternion does not have length 1"
        return ""

    def _stamped(self, goal: Array) -> Any:
        message = PoseStamped()
        message.header.frame_id, message.header.stamp = self._scene.world, self.get_clock().now().to_msg()
        point, turn = message.pose.position, message.pose.orientation
        point.x, point.y, point.z, turn.x, turn.y, turn.z, turn.w = goal.tolist()
        return message


def main() -> int:
    return run(VisualiserNode)


if __name__ == "__main__":
    raise SystemExit(main())
