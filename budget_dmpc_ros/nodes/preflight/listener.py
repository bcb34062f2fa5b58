"""The node of `budget-dmpc preflight`. It has no publisher of commands, and writes what it has heard to a file."""

import functools
import math
import pickle
import time
from pathlib import Path
from typing import Any

from budget_dmpc_ros.nodes.bridges.kinds import choose_bridge
from budget_dmpc_ros.nodes.bridges.link import BridgeLink, make_link
from budget_dmpc_ros.nodes.preflight.recording import LabRecording, StateStream
from budget_dmpc_ros.nodes.runtime import MAX_WAIT, FormationNode, run
from budget_dmpc_ros.nodes.silence import describe_silence, format_topics, similar_topics
from budget_dmpc_ros.nodes.states import STATE_MESSAGE_TYPES, subscribe_to_state
from budget_dmpc_ros.nodes.transforms import TransformListener
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.estimation.transform_tree import TransformTree
from budget_dmpc_ros.pilot.navigator import Reading

DISCOVERY_TIME = 5.0  # s of wall time that DDS is given to find a topic, and for which a clock may stand still
MAX_SLOWDOWN = 20.0  # times slower than wall time that a simulated clock is followed to the end
CLOCK_RESET = 1  # s; a larger jump back of the ROS clock starts the recording again
MAX_READ_TIME = 1.0  # s for which a backlog of messages may put off `tick`


class PreflightNode(FormationNode):
    """The ROS node that records a lab's state topics for `budget-dmpc preflight`, and commands nothing.

    It listens for the parameter `seconds` on the ROS clock, counted from when every vehicle has been heard or
    discovery is over. It then writes a pickled `LabRecording` to the file that the parameter `out` names.
    """

    def __init__(self) -> None:
        super().__init__("preflight")
        self.destroy_subscription(self.order_subscription)  # this node belongs to no run
        formation = self.formation
        bridge = self.read_parameter("bridge", "")
        self._duration = self.read_parameter("seconds", 0.0)
        self._out = Path(self.read_text_parameter("out", ""))
        self.max_read_time = MAX_READ_TIME

        self._frames = FrameResolver(formation.scenario.plant.frame_id)
        self._frames.tree = TransformTree(cache_time=math.inf)  # the states are transformed only at the end
        self._transforms = TransformListener(self, self._frames.tree)

        self._streams: dict[str, StateStream] = {}
        self._links: dict[str, BridgeLink] = {}
        self._direct_subscriptions: dict[str, Any] = {}  # to states that come by no bridge
        for name in (*formation.names, *formation.problem.objects.names):
            self._streams[name] = StateStream(self._subscribe_to_body(name, bridge).topic_name)

        self._started_at = time.monotonic()
        self._clock_moved_at = self._started_at  # s, wall time
        self._last_ros_time = self.ros_time()
        self._end = math.inf  # s, ROS time

    def tick(self) -> float:
        now = self.ros_time()
        wall = time.monotonic()
        self._follow_clock(now, wall)
        if now and (self._has_found_all() or wall > self._started_at + DISCOVERY_TIME):
            self._end = min(self._end, now + self._duration)

        overdue = wall > self._started_at + 2 * DISCOVERY_TIME + MAX_SLOWDOWN * self._duration
        if wall > self._clock_moved_at + DISCOVERY_TIME + self._duration:
            self._finish(now, f"the ROS clock stands still ({self.count_publishers('/clock')} publishers of /clock)")
        elif overdue or (now >= self._end and not self._transforms.is_discovering):
            self._finish(now)
        return 0.0 if self.done else MAX_WAIT

    def _subscribe_to_body(self, name: str, bridge: str) -> Any:
        """Subscribe to an agent's or an object's topics, and return the subscription on which its states come."""
        scenario = self.formation.scenario
        on_state = functools.partial(self._on_state, name)
        if bridge:
            carries_states = scenario.plant.source == "odom"
            deliver = on_state if carries_states else lambda _: None
            self._links[name] = make_link(choose_bridge(bridge, scenario), self, name, deliver)
            if carries_states:
                return self._links[name].state_subscriptions[0]
        self._direct_subscriptions[name] = subscribe_to_state(self, name, on_state)
        return self._direct_subscriptions[name]

    def _on_state(self, name: str, reading: Reading, _child_frame: str = "") -> None:
        if not self._frames.is_world(reading.frame):
            self._transforms.open()
        self._streams[name].arrivals.append((self.ros_time(), reading))

    def _follow_clock(self, now: float, wall: float) -> None:
        """Note that the ROS clock moves. Start the recording again if the clock has only begun, or has been reset."""
        if now == self._last_ros_time:
            return
        has_just_begun = not self._last_ros_time  # a simulated clock reads zero until its first message
        if has_just_begun or now < self._last_ros_time - CLOCK_RESET:
            self._end = math.inf
            for stream in self._streams.values():
                stream.arrivals.clear()
        self._last_ros_time = now
        self._clock_moved_at = wall

    def _has_found_all(self) -> bool:
        """Return whether every body's states have come and, on a bridge, every vehicle's slower status topics too."""
        if not all(stream.arrivals for stream in self._streams.values()):
            return False
        if not self._links or self._end < math.inf:
            return True
        return not any(self._links[name].describe_silent_status() for name in self.formation.names)

    def _finish(self, now: float, clock_failure: str = "") -> None:
        """Add what the ROS graph says of each stream, write the recording, and end the node."""
        for name, stream in self._streams.items():
            if not stream.arrivals:
                stream.silence = self._describe_silence(name)
            if name in self.formation.index:
                stream.unsubscribed_topic = self._unsubscribed_command_topic(name)
                stream.silent_status = self._links[name].describe_silent_status() if self._links else ""

        recording = LabRecording(self._streams, self._frames.tree, now, clock_failure)
        self._out.write_bytes(pickle.dumps(recording))
        self.done = True

    def _unsubscribed_command_topic(self, name: str) -> str:
        """Return the first of an agent's command topics that has no subscriber, or ""."""
        topics = self._links[name].command_topics if self._links else [f"{name}/cmd_wrench"]
        for topic in map(self.resolve_topic_name, topics):
            if not self.count_subscribers(topic):
                return str(topic)
        return ""

    def _describe_silence(self, name: str) -> str:
        """Return why no state of a body came, and name the topics that another `plant.source` would read."""
        if name not in self._direct_subscriptions:
            return self._links[name].failure_reason()

        subscription = self._direct_subscriptions[name]
        text = describe_silence(self, subscription)
        for source, kind in STATE_MESSAGE_TYPES.items():
            if kind is subscription.msg_type:
                continue
            if topics := similar_topics(self, subscription.topic_name, kind):
                text += f"; plant.source: {source} would read {format_topics(topics)}"
        return text


def main() -> int:
    return run(PreflightNode)
