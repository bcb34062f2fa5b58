"""The topic on which an agent's state comes."""

import time

import numpy as np

from budget_dmpc_ros.nodes.conversions import body_frame
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.states import subscribe_to_state
from budget_dmpc_ros.nodes.transforms import TransformListener
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.scheduler import AgentIO, Scheduler, StateFeedFault
from budget_dmpc_ros.protocol.control_packets import Health

MOST_ALIASES = 8  # of the vehicle's own frame


class OwnStateTopic:
    """Passes each state to the `schedule`, and puts what is wrong with the topic into words.

    On an external plant it tells the fleet which frame the states are in, and why they cannot be true.
    """

    def __init__(self, node: FormationNode, cockpit: AgentIO, schedule: Scheduler) -> None:
        self._node, self._cockpit, self._schedule = node, cockpit, schedule
        name, self._frames = cockpit.pilot.agent.name, cockpit.pilot.navigator.frames
        self.transforms = TransformListener(node, self._frames.tree)
        self.body_frames = {name, body_frame(node.get_namespace(), name)}
        self._frame, self._told = "", ("", "")
        if not node.formation.external:
            self._subscription = subscribe_to_state(node, name, self._on_simulated)
            return
        node.advertise(Health)
        node.listen_to_health(lambda health: self._frames.record_agent_frame(health.sender, health.frame))
        self._subscription = subscribe_to_state(node, name, self._on_measured)
        # This also keeps rclpy's first log line, for which it scans every module, from stalling a flight.
        node.get_logger().info(f"reading its state from {self._subscription.topic_name}")

    def _on_simulated(self, reading: Reading, _: str) -> None:
        if np.isfinite(reading.state).all():
            self._schedule.observe(reading, time.monotonic())
        else:
            self._node.refuse_message(self._subscription.topic_name, "it holds a value that is not finite")

    def _on_measured(self, reading: Reading, body: str) -> None:
        if body and len(self.body_frames) < MOST_ALIASES:
            self.body_frames.add(body.lstrip("/"))
        if self._frames.frame_name(reading.frame) != self._frames.world:
            self.transforms.open()
        self._frames.awaiting_transforms = self.transforms.is_discovering
        if (frame := self._frames.fixed_frame(reading.frame)) != self._frame:
            self._frame = frame
            self._frames.record_agent_frame(self._cockpit.pilot.agent.name, frame)
            self.publish_health()
        self._schedule.observe(reading, time.monotonic())

    def flight_time(self) -> float:
        """The present, on the clock of the measurements."""
        return self._schedule.flight_time(self._node.now())

    def refusal(self) -> str:
        """Why the states on the topic cannot be true; empty if they can, or if there are none."""
        objection = self._cockpit.pilot.navigator.refusal_reason(self.flight_time())
        return objection and f"{self._subscription.topic_name} {objection}"

    def publish_health(self) -> None:
        """Let the fleet know what has changed."""
        pilot = self._cockpit.pilot
        news = self._frame, "" if pilot.navigator.flying else self.refusal()
        if self._node.formation.external and news != self._told:
            self._told = news
            self._node.publish(pilot.agent.health_packet(*news))

    def trouble(self) -> str:
        """Why the agent cannot fly on this topic; empty if it can."""
        node, schedule, topic = self._node, self._schedule, self._subscription.topic_name
        match schedule.feed_fault(node.now(), time.monotonic()):
            case StateFeedFault.CLOCK_STANDS_STILL:
                return f"the ROS clock stands still ({node.count_publishers('/clock')} publishers of /clock)"
            case StateFeedFault.SILENT:
                return f"{topic} is silent ({node.publisher_count(self._subscription)} publishers)"
            case StateFeedFault.UNUSABLE:
                return self.refusal()
        return ""
