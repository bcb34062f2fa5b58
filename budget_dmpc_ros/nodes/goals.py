"""The topics on which an agent's goals come."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import ATTITUDE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.msg import GoalOrbit
from budget_dmpc_ros.nodes.conversions import to_pose
from budget_dmpc_ros.nodes.own_state import OwnStateTopic
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.transforms import TF_DISCOVERY_TIME
from budget_dmpc_ros.pilot.scheduler import AgentIO
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.refusals import refusal_note
from budget_dmpc_ros.scenario.problem.goals import read_orbit_goal


class GoalTopics:
    """Passes goals to the pilot of a `cockpit`. One that cannot be placed in the world is given to `refuse`."""

    def __init__(
        self, node: FormationNode, cockpit: AgentIO, feed: OwnStateTopic, refuse: Callable[[str], None]
    ) -> None:
        self._node, self._cockpit, self._feed, self._refuse = node, cockpit, feed, refuse
        self._waiting: tuple[Array, str, float] | None = None
        node.create_subscription(PoseStamped, f"{cockpit.pilot.agent.name}/goal", self._on_goal, 5)
        node.create_subscription(GoalOrbit, f"{cockpit.pilot.agent.name}/goal_orbit", self._on_orbit, 5)

    def _on_orbit(self, message: Any) -> None:
        agent, fields = self._cockpit.pilot.agent, message.get_fields_and_field_types()
        stated = {name: np.asarray(getattr(message, name)).tolist() for name in fields}
        orbit = {name: value for name, value in stated.items() if value}
        attitude = {name: orbit.pop(name) for name in ("orientation_xyzw", "look_at") if name in orbit}
        formation = self._node.formation
        values = {"orbit": orbit, **(attitude or _attitude_of(agent.goals.own))}
        try:
            agent.request_goal(read_orbit_goal(values, formation.scenario.world, formation.problem.orbits))
        except ScenarioError as error:
            self._refuse(f"refused an orbit as a goal: {error}; the old goal stays")

    def _on_goal(self, message: Any) -> None:
        frame, deadline = message.header.frame_id.lstrip("/"), time.monotonic() + TF_DISCOVERY_TIME
        if self._waiting and self._waiting[1] == frame:  # goals are often streamed
            deadline = self._waiting[2]
        self._waiting = to_pose(message.pose), frame, deadline
        self.tick()

    def tick(self) -> None:
        """Try to place the goal that is waiting. One in an unknown frame waits a little for its transform."""
        if self._waiting is None:
            return
        (pose, frame, deadline), feed, pilot = self._waiting, self._feed, self._cockpit.pilot
        own = frame in feed.body_frames and not pilot.navigator.frames.is_world(frame)
        if own:
            reason = pilot.request_relative_goal(pose, feed.flight_time())
        else:
            reason = pilot.request_goal(pose, frame, self._node.ros_time())
        if reason and not own and feed.transforms.open() and time.monotonic() < deadline:
            return
        self._waiting = None
        if reason:
            self._refuse(refusal_note(pose, reason))


def _attitude_of(goal: Goal) -> dict[str, list[float]]:
    """The attitude of a `goal`, in the words of a scenario file."""
    if goal.looks:
        return {"look_at": goal.look_points(0.0).tolist()}
    return {"orientation_xyzw": goal.initial_state[ATTITUDE].tolist()}
