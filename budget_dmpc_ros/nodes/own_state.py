"""The topic on which an agent receives the state of its own vehicle."""

import time

import numpy as np

from budget_dmpc_ros.nodes.conversions import body_frame
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.states import subscribe_to_state
from budget_dmpc_ros.nodes.transforms import TransformListener
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.scheduler import AgentIO, Scheduler, StateFeedFault
from budget_dmpc_ros.protocol.control_packets import Health

MAX_BODY_FRAMES = 8  # names that are remembered for the vehicle's own frame


class OwnStateTopic:
    """An agent's subscription to the state of its own vehicle, which passes each reading to the scheduler.

    It also explains what is wrong with the topic. On an external plant it publishes `Health`, which tells the fleet
    which frame the states are in, and why they are refused.

    Attributes:
        transforms: The listener to tf, which is opened once a frame needs it.
        body_frames: The names of the vehicle's own frame. A goal in one of these is relative to the vehicle.
    """

    def __init__(self, node: FormationNode, agent_io: AgentIO, scheduler: Scheduler) -> None:
        name = agent_io.pilot.agent.name
        self._node = node
        self._agent_io = agent_io
        self._scheduler = scheduler
        self._frames = agent_io.pilot.navigator.frames
        self._fixed_frame = ""  # the frame in which the states come, or into which tf puts them
        self._published_health = ("", "")  # the frame and the refusal that the fleet last heard
        self.transforms = TransformListener(node, self._frames.tree)
        self.body_frames = {name, body_frame(node.get_namespace(), name)}

        if not node.formation.external:
            self._subscription = subscribe_to_state(node, name, self._on_simulated)
            return
        node.advertise(Health)
        node.listen_to_health(lambda health: self._frames.record_agent_frame(health.sender, health.frame))
        # For its first log line, rclpy scans every module. That must stall no flight, and make no state look stale.
        topic = node.resolve_topic_name(f"{name}/{node.formation.scenario.plant.source}")
        node.get_logger().info(f"reading its state from {topic}")
        self._subscription = subscribe_to_state(node, name, self._on_measured)

    def flight_time(self) -> float:
        """Return the present time on the clock of the measurements, s."""
        return self._scheduler.flight_time(self._node.now())

    def refusal_reason(self) -> str:
        """Return why the states on the topic are refused; "" if they are accepted, or if there are none."""
        reason = self._agent_io.pilot.navigator.refusal_reason(self.flight_time())
        return f"{self._subscription.topic_name} {reason}" if reason else ""

    def failure_reason(self) -> str:
        """Return why the agent cannot fly on this topic; "" if it can."""
        node = self._node
        match self._scheduler.feed_fault(node.now(), time.monotonic()):
            case StateFeedFault.CLOCK_STANDS_STILL:
                return f"the ROS clock stands still ({node.count_publishers('/clock')} publishers of /clock)"
            case StateFeedFault.SILENT:
                publishers = node.publisher_count(self._subscription)
                return f"{self._subscription.topic_name} is silent ({publishers} publishers)"
            case StateFeedFault.UNUSABLE:
                return self.refusal_reason()
        return ""

    def publish_health(self) -> None:
        """On an external plant, publish the frame and the refusal if either has changed."""
        pilot = self._agent_io.pilot
        refusal_reason = "" if pilot.navigator.flying else self.refusal_reason()
        health = (self._fixed_frame, refusal_reason)
        if self._node.formation.external and health != self._published_health:
            self._published_health = health
            self._node.publish(pilot.agent.health_packet(*health))

    def _on_simulated(self, reading: Reading, _child_frame: str) -> None:
        if np.isfinite(reading.state).all():
            self._scheduler.observe(reading, time.monotonic())
        else:
            self._node.refuse_message(self._subscription.topic_name, "it holds a value that is not finite")

    def _on_measured(self, reading: Reading, child_frame: str) -> None:
        if child_frame and len(self.body_frames) < MAX_BODY_FRAMES:
            self.body_frames.add(child_frame.lstrip("/"))

        if self._frames.frame_name(reading.frame) != self._frames.world:
            self.transforms.open()
        self._frames.awaiting_transforms = self.transforms.is_discovering

        fixed_frame = self._frames.fixed_frame(reading.frame)
        if fixed_frame != self._fixed_frame:
            self._fixed_frame = fixed_frame
            self._frames.record_agent_frame(self._agent_io.pilot.agent.name, fixed_frame)
            self.publish_health()

        self._scheduler.observe(reading, time.monotonic())
