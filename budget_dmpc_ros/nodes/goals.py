"""The ways in which an agent is given goals: the topics `goal`, `goal_orbit` and `reference`, and its action."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.qos import QoSProfile
from trajectory_msgs.msg import MultiDOFJointTrajectory

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.msg import GoalOrbit
from budget_dmpc_ros.nodes.conversions import to_pose, to_seconds
from budget_dmpc_ros.nodes.goal_frames import GoalFrames
from budget_dmpc_ros.nodes.goal_messages import (
    ATTITUDE_KEYS,
    Keys,
    goal_keys,
    keys_in_world,
    naming_keys,
    orbit_keys,
    reference_rows,
    trajectory_keys,
)
from budget_dmpc_ros.nodes.own_state import OwnStateTopic
from budget_dmpc_ros.nodes.run_clock import RunClock
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.waiting_goal import NotReadyError, WaitingGoal
from budget_dmpc_ros.pilot.estimation.transform_tree import compose
from budget_dmpc_ros.pilot.scheduler import AgentIO
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.requests import Request
from budget_dmpc_ros.scenario.problem.goals import read_goal_keys, read_orbit_goal

GOAL_QUEUE_DEPTH = 5  # messages
POSE_QUEUE_DEPTH = 50  # messages of a stream, which may come many to a sample
MAX_LATENESS = 5.0  # s since the last point of a reference, beyond which its stamp is taken to be on another clock
MAX_EARLINESS = 86_400.0  # s until its stamp, likewise
# On an external plant, reading a trajectory must leave time for the next command. A point takes up to 30 µs.
POINTS_PER_SECOND = 10_000  # of the sample time
BYTES_PER_POINT = 200  # of a reference, which is enough for a pose, a velocity and an acceleration
LONG_TRAJECTORY_ADVICE = "send fewer points, or send it through fly_formation"


class _TopicGoal(NamedTuple):
    """A goal that has come on a topic, and that waits for the transform of its `frame`."""

    waiting: WaitingGoal
    frame: str
    subject: str  # what a refusal calls it


class GoalInputs:
    """The reader of an agent's goals, which places each in the world and in the run's time, and gives it to the agent.

    Args:
        node: The agent's node, on which the topics are opened.
        agent_io: Gives the pilot.
        own_state: Gives the transforms, and the names of the vehicle's own frame.
        warn: Shows a refusal to the operator at once.

    Attributes:
        clock: The run's time.
    """

    def __init__(
        self, node: FormationNode, agent_io: AgentIO, own_state: OwnStateTopic, warn: Callable[[str], None]
    ) -> None:
        self.clock = RunClock(node, agent_io, own_state.flight_time)
        self._formation = node.formation
        self._agent_io = agent_io
        self._own_state = own_state
        self._frames = GoalFrames(node, agent_io.pilot.navigator.frames, own_state.transforms)
        self._warn = warn
        self._topic_goal: _TopicGoal | None = None
        self._max_points = math.inf
        if node.formation.external:  # a real vehicle's command cannot wait
            self._max_points = round(POINTS_PER_SECOND * node.formation.sample_time)

        name = agent_io.pilot.agent.name
        queue = QoSProfile(depth=GOAL_QUEUE_DEPTH)
        node.subscribe(PoseStamped, f"{name}/goal", self._on_pose, QoSProfile(depth=POSE_QUEUE_DEPTH))
        node.subscribe(GoalOrbit, f"{name}/goal_orbit", self._on_orbit, queue)
        # Each reference replaces the last, so a backlog is not worth reading.
        latest = QoSProfile(depth=1)
        node.subscribe(MultiDOFJointTrajectory, f"{name}/reference", self._on_reference, latest, self._admits_size)

    def tick(self) -> None:
        """Try to hand over the goal that has come on a topic. One in an unknown frame waits a little."""
        goal = self._topic_goal
        if goal is None:
            return
        try:
            if goal.waiting.attempt() is None:
                return
        except ScenarioError as error:
            self.refuse(goal.subject, str(error))
        self._topic_goal = None

    def request(self, message: Any) -> Request:
        """Give the agent the goal in an AgentGoal. Raise `ScenarioError` if it cannot be read or placed."""
        self._check_reading_time(len(message.trajectory))
        frame_pose = self._locate(message.frame_id)
        keys = keys_in_world(goal_keys(message), frame_pose)
        request = self._request_keys(keys, self.clock.next_time())
        self._topic_goal = None  # it is older
        return request

    def refuse(self, subject: str, reason: str) -> None:
        """Report a goal that never reached the agent, as the agent reports one that it refuses itself."""
        note = f"refused {subject}: {reason}; the old goal stays"
        self._agent_io.pilot.agent.refuse_goal(note)
        self._warn(note)

    # The topics.

    def _on_pose(self, message: Any) -> None:
        self._receive_pose(to_pose(message.pose), message.header.frame_id, to_seconds(message.header.stamp))

    def _on_reference(self, message: Any) -> None:
        """Take a trajectory. A lone point that is due at once is a pose, as many planners stream them."""
        frame = message.header.frame_id
        stamp = to_seconds(message.header.stamp)
        try:
            self._check_reading_time(len(message.points))
            rows = reference_rows(message, self._own_state.body_frames)
            if len(rows) == 1 and not rows[0, 0]:
                self._receive_pose(rows[0, 1:], frame, stamp)
                return
            start_time = self._start_time(stamp, duration=rows[:, 0].max())
        except ScenarioError as error:
            self.refuse("the reference", str(error))
            return

        def hand_over() -> Request:
            frame_pose = self._locate(frame, stamp)
            return self._request_keys(keys_in_world(trajectory_keys(rows), frame_pose), start_time)

        self._receive(hand_over, frame, "the reference")

    def _on_orbit(self, message: Any) -> None:
        agent = self._agent_io.pilot.agent
        keys = orbit_keys(message)
        if keys.keys().isdisjoint(ATTITUDE_KEYS):
            keys |= _attitude_of(agent.goals.own)

        def hand_over() -> Request:
            formation = self._formation
            return agent.request_goal(read_orbit_goal(keys, formation.scenario.world, formation.problem.orbits))

        self._receive(hand_over, "", "an orbit as a goal")

    def _receive_pose(self, pose: Array, frame: str, stamp: float) -> None:
        given_time = self.clock.time_of(stamp)
        arrival_time = self.clock.now()

        def hand_over() -> Request:
            frame_pose = self._locate(frame, stamp)
            in_world = pose if frame_pose is None else compose(frame_pose, pose)
            return self._agent_io.pilot.agent.request_pose(in_world, given_time, arrival_time)

        self._receive(hand_over, frame, f"the goal at {np.round(pose[:3], 4).tolist()}")

    def _receive(self, hand_over: Callable[[], Request], frame: str, subject: str) -> None:
        """Hand a goal over, or keep it in place of any older one until its `frame` is known."""
        waiting = WaitingGoal(hand_over)
        if self._topic_goal and self._topic_goal.frame == frame:  # a stream of goals must not extend the wait
            waiting.deadline = self._topic_goal.waiting.deadline
        self._topic_goal = _TopicGoal(waiting, frame, subject)
        self.tick()

    # The time that reading takes.

    def _admits_size(self, size: int) -> bool:
        """Return whether a reference of `size` bytes can be read in time. One that cannot is refused unread."""
        max_size = BYTES_PER_POINT * self._max_points
        if size > max_size:
            limit = f"at most {max_size:,} bytes and {self._max_points:,} points can be read between two commands"
            self.refuse("the reference", f"it has {size:,} bytes, and {limit}; {LONG_TRAJECTORY_ADVICE}")
        return size <= max_size

    def _check_reading_time(self, points: int) -> None:
        """Refuse a trajectory of so many `points` that reading it would delay a real vehicle's command."""
        if points > self._max_points:
            limit = f"at most {self._max_points:,} can be read between two commands"
            raise ScenarioError(f"it has {points:,} points, and {limit}; {LONG_TRAJECTORY_ADVICE}")

    # Places and times.

    def _locate(self, frame: str, stamp: float = 0.0) -> Array | None:
        """Return the pose of a goal's frame, as `GoalFrames.locate` does. The frame may also be the vehicle's own."""
        navigator = self._agent_io.pilot.navigator
        if frame.lstrip("/") not in self._own_state.body_frames or navigator.frames.is_world(frame):
            return self._frames.locate(frame, stamp)

        now = self._own_state.flight_time()
        state = navigator.state(now - navigator.source.command_delay, now)
        if state is None:
            raise NotReadyError("it is in the vehicle's own frame, and there is no fresh measurement")
        return state[POSE]

    def _start_time(self, stamp: float, duration: float) -> float:
        """Return the run's time from which the points of a reference count, and refuse a stamp that cannot be meant."""
        start_time = self.clock.time_of(stamp)
        if start_time is None:
            return self.clock.now()

        ahead = start_time - self.clock.now()
        lateness = -(ahead + duration)
        advice = "stamp it on the clock of the formation's nodes, or with zero for now"
        if lateness > MAX_LATENESS + self._formation.sample_time:
            raise ScenarioError(f"header.stamp: its last point was due {lateness:.4g} s ago; {advice}")
        if ahead > MAX_EARLINESS:
            raise ScenarioError(f"header.stamp: it begins in {ahead:.4g} s; {advice}")
        return start_time

    def _request_keys(self, keys: Keys, start_time: float) -> Request:
        agent = self._agent_io.pilot.agent
        with naming_keys():
            goal = self._formation.goal_builder.build(read_goal_keys(keys), agent.name, start_time)
        return agent.request_goal(goal)


def _attitude_of(goal: Goal) -> Keys:
    """Return the attitude of a goal, as the keys of a scenario file."""
    if goal.looks:
        return {"look_at": goal.look_points(0.0).tolist()}
    return {"orientation_xyzw": goal.initial_state[ATTITUDE].tolist()}
