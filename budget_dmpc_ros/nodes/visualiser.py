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
from budget_dmpc_ros.planning.goals.arbiter import GRACE_SECONDS, NOTICE_SAMPLES
from budget_dmpc_ros.planning.goals.refusals import refusal_reasons
from budget_dmpc_ros.record.assembler import LiveFrameAssembler
from budget_dmpc_ros.record.drawing.goal_tool import moved_formation, moved_goal
from budget_dmpc_ros.record.drawing.messages import encode_path
from budget_dmpc_ros.record.drawing.scene import Scene

MIN_DRAW_PERIOD = 0.05  # s between two pictures
MAX_LOAD = 0.05  # the largest fraction of its time that the node spends drawing
REPEAT_PERIOD = 1.0  # s after which an unchanged picture is sent again, for viewers that have just joined
# Once no step has come for this time, these windows and the patience, the agents are no longer drawn as live.
SILENCE_SECONDS = 2
SILENCE_WINDOWS = 4
QUATERNION_TOLERANCE = 0.05  # on the length of a goal's quaternion


class VisualiserNode(FormationNode):
    """The ROS node that draws a running formation for rviz, and turns rviz's goal tool into goals for the agents.

    It takes in every sample, and draws as often as `MIN_DRAW_PERIOD` and `MAX_LOAD` allow.
    """

    def __init__(self) -> None:
        super().__init__("visualiser")
        formation = self.formation
        self._scene = Scene(formation.problem, formation.vehicles, formation.scenario.plant)
        self._assembler = LiveFrameAssembler(self.screen, formation.vehicles, formation.external)
        self._body_frames = [body_frame(self.get_namespace(), name) for name in formation.names]
        self._last_step_at = self.now()
        self._has_undrawn_step = False
        self._next_draw = 0.0  # s, wall time
        self._next_repeat = 0.0  # s, wall time
        self._sent_goals = self._scene.goals
        self._goals_settled_step = -math.inf  # from this step on, every agent reports the goal that it was sent

        descriptor = ParameterDescriptor(description="The agent that `goal_pose` sends. Empty: the whole formation.")
        if reason := self._check_goal_agent(self.declare_parameter("goal_agent", "", descriptor).value):
            raise LaunchError(f"parameter {reason}")
        self.add_on_set_parameters_callback(self._on_parameters)

        self._marker_publisher = self.create_publisher(MarkerArray, "markers", latched(1))
        self._plan_publishers = [self.create_publisher(Path, f"{name}/plan", 1) for name in formation.names]
        self._goal_publishers = [self.create_publisher(PoseStamped, f"{name}/goal", 5) for name in formation.names]
        self._tf_publisher = self._open_tf()

        self.create_subscription(PoseStamped, "goal_pose", self._on_goal_pose, 5)
        for name in formation.names:
            self.listen(PostSolve, name, self._on_packet)
            self.listen(Status, name, self._on_packet)
        if not formation.external:
            self.listen(Truth, "", self._on_packet)

    def _open_tf(self) -> Any:
        """Return a publisher on /tf, or None without `tf2_msgs`."""
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self.get_logger().warning("tf2_msgs is not installed, so there is no /tf; the markers work without it")
            return None
        return self.create_publisher(TFMessage, "/tf", 100)

    def _on_packet(self, packet: Packet) -> None:
        if reason := self._assembler.add(packet, self.now()):
            self.warn_of_refusal(packet, reason)

    def tick(self) -> float:
        now = self.now()
        while record := self._assembler.take(now):
            self._scene.add(record)
            self._last_step_at = now
            self._has_undrawn_step = True
        silence_deadline = self._last_step_at + SILENCE_SECONDS + self.patience + SILENCE_WINDOWS * self.window
        if self._scene.step >= 0 and now > silence_deadline:
            self._scene.forget_agents()

        due = self._next_draw if self._has_undrawn_step else max(self._next_draw, self._next_repeat)
        wait = due - time.monotonic()
        if wait > 0:
            return wait

        started = time.process_time()
        self._draw()
        draw_time = time.process_time() - started
        self._next_draw = time.monotonic() + max(MIN_DRAW_PERIOD, draw_time / MAX_LOAD)
        self._has_undrawn_step = False
        return MIN_DRAW_PERIOD

    def _draw(self) -> None:
        scene = self._scene
        stamp = self.get_clock().now().nanoseconds
        if self._tf_publisher:
            self._tf_publisher.publish(scene.transforms(stamp, self._body_frames))
        if time.monotonic() >= self._next_repeat or scene.has_changed():
            self._marker_publisher.publish(scene.markers(stamp))
            self._next_repeat = time.monotonic() + REPEAT_PERIOD
        for agent, states in scene.plans.items():
            publisher = self._plan_publishers[agent]
            if publisher.get_subscription_count():
                publisher.publish(encode_path(scene.world, stamp, states[:, POSE], self.formation.sample_time))

    def _check_goal_agent(self, name: object) -> str:
        """Return why `name` cannot be the parameter `goal_agent`; "" if it can."""
        if name == "" or name in self.formation.names:
            return ""
        return f"goal_agent {name!r} is none of {', '.join(self.formation.names)}; leave it empty to send them all"

    def _on_parameters(self, parameters: list[Any]) -> Any:
        names = [parameter.value for parameter in parameters if parameter.name == "goal_agent"]
        reason = "".join(self._check_goal_agent(name) for name in names)
        return SetParametersResult(successful=not reason, reason=reason)

    def _on_goal_pose(self, message: Any) -> None:
        """Send one agent, or the whole formation, to the arrow that was drawn in rviz."""
        formation = self.formation
        arrow = to_pose(message.pose)
        if reason := self._refusal_reason(message.header.frame_id, arrow):
            self.get_logger().warning(f"nobody was sent: {reason}")
            return
        arrow[3:] /= norm(arrow[3:])

        goals = self._present_goals()
        name = self.get_parameter("goal_agent").value
        if name:
            agent = formation.index[name]
            requested_goals = {agent: moved_goal(goals[agent], arrow)}
        else:
            requested_goals = dict(enumerate(moved_formation(goals, formation.goals[:, POSE], arrow)))

        # Each agent decides for itself, and one refusal would tear the formation apart.
        requested_states = {agent: at_rest(goal) for agent, goal in requested_goals.items()}
        if refusals := refusal_reasons(formation.problem, at_rest(goals), requested_states):
            agent, reason = next(iter(refusals.items()))
            self.get_logger().warning(f"nobody was sent: {formation.names[agent]} would refuse its goal: {reason}")
            return

        for agent, goal in requested_goals.items():
            goals[agent] = goal
            self._goal_publishers[agent].publish(self._goal_message(goal))
        self._sent_goals = goals
        self._goals_settled_step = self._scene.step + 3 * NOTICE_SAMPLES + formation.timetable.step_at(GRACE_SECONDS)
        self.get_logger().info(f"sent {name or 'the formation'} to x = {arrow[0]:.3g}, y = {arrow[1]:.3g}")

    def _present_goals(self) -> Array:
        """Return a copy of the agents' goal poses, (N, 7).

        Agents take their goals one by one, so for a while after a request they report part old and part new goals.
        """
        if self._scene.step < self._goals_settled_step:
            return self._sent_goals.copy()
        return self._scene.goals.copy()

    def _refusal_reason(self, frame: str, arrow: Array) -> str:
        """Return why an arrow, a pose (7,) in `frame`, cannot be a goal at all; "" if it can."""
        if reason := self.formation.vehicles[0].terminal.goal_change_refusal:
            return reason
        if frame.lstrip("/") not in ("", self._scene.world):
            return f"the goal is in the frame {frame[:64]!r}; set rviz's fixed frame to {self._scene.world!r}"
        if not (np.isfinite(arrow).all() and abs(norm(arrow[3:]) - 1) < QUATERNION_TOLERANCE):
            return "the goal is not finite, or its quaternion does not have length 1"
        return ""

    def _goal_message(self, goal: Array) -> Any:
        message = PoseStamped()
        message.header.frame_id = self._scene.world
        message.header.stamp = self.get_clock().now().to_msg()
        position = message.pose.position
        position.x, position.y, position.z = goal[:3].tolist()
        attitude = message.pose.orientation
        attitude.x, attitude.y, attitude.z, attitude.w = goal[3:].tolist()
        return message


def main() -> int:
    return run(VisualiserNode)


if __name__ == "__main__":
    raise SystemExit(main())
