"""The topics on which an agent's goals come."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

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

GOAL_QUEUE_DEPTH = 5  # messages


class _PendingGoal(NamedTuple):
    """A goal pose that has been received, and not yet transformed into the world frame."""

    pose: Array  # (7,), in `frame`
    frame: str
    deadline: float  # s of wall time until which a missing transform is awaited


class GoalTopics:
    """An agent's subscriptions to `goal` and `goal_orbit`, which pass new goals to its pilot.

    If a goal cannot be read or transformed into the world frame, `refuse` is called with the reason.
    """

    def __init__(
        self, node: FormationNode, agent_io: AgentIO, own_state: OwnStateTopic, refuse: Callable[[str], None]
    ) -> None:
        self._node = node
        self._agent_io = agent_io
        self._own_state = own_state
        self._refuse = refuse
        self._pending: _PendingGoal | None = None

        name = agent_io.pilot.agent.name
        node.create_subscription(PoseStamped, f"{name}/goal", self._on_goal, GOAL_QUEUE_DEPTH)
        node.create_subscription(GoalOrbit, f"{name}/goal_orbit", self._on_orbit, GOAL_QUEUE_DEPTH)

    def tick(self) -> None:
        """Try to hand over the pending goal. One in an unknown frame waits a little for its transform."""
        if self._pending is None:
            return
        pose, frame, deadline = self._pending
        pilot = self._agent_io.pilot

        is_relative = frame in self._own_state.body_frames and not pilot.navigator.frames.is_world(frame)
        if is_relative:
            refusal_reason = pilot.request_relative_goal(pose, self._own_state.flight_time())
        else:
            refusal_reason = pilot.request_goal(pose, frame, self._node.ros_time())
            if refusal_reason and self._own_state.transforms.open() and time.monotonic() < deadline:
                return

        self._pending = None
        if refusal_reason:
            self._refuse(refusal_note(pose, refusal_reason))

    def _on_goal(self, message: Any) -> None:
        frame = message.header.frame_id.lstrip("/")
        deadline = time.monotonic() + TF_DISCOVERY_TIME
        if self._pending and self._pending.frame == frame:  # a stream of goals must not extend the wait
            deadline = self._pending.deadline
        self._pending = _PendingGoal(to_pose(message.pose), frame, deadline)
        self.tick()

    def _on_orbit(self, message: Any) -> None:
        """Read the message as the `goal` of a scenario file. A field that is zero or empty counts as omitted."""
        agent = self._agent_io.pilot.agent
        formation = self._node.formation
        fields = {name: np.asarray(getattr(message, name)).tolist() for name in message.get_fields_and_field_types()}
        orbit = {name: value for name, value in fields.items() if value}
        attitude = {name: orbit.pop(name) for name in ("orientation_xyzw", "look_at") if name in orbit}
        if not attitude:
            attitude = _attitude_of(agent.goals.own)

        values = {"orbit": orbit, **attitude}
        try:
            agent.request_goal(read_orbit_goal(values, formation.scenario.world, formation.problem.orbits))
        except ScenarioError as error:
            self._refuse(f"refused an orbit as a goal: {error}; the old goal stays")


def _attitude_of(goal: Goal) -> dict[str, list[float]]:
    """Return the attitude of a goal, as the keys of a scenario file."""
    if goal.looks:
        return {"look_at": goal.look_points(0.0).tolist()}
    return {"orientation_xyzw": goal.initial_state[ATTITUDE].tolist()}
