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

DISCOVERY = 5.0  # s of wall time that DDS is given to find a topic, and for which a clock may stand still
SLOWEST = 20.0  # times slower than wall time that a simulated clock is followed to the end


class PreflightNode(FormationNode):
    """Its `seconds` run on the ROS clock, from when every vehicle has been heard or discovery is over."""

    def __init__(self) -> None:
        super().__init__("preflight")
        self.destroy_subscription(self.order_subscription)  # it is of no run
        formation, bridge = self.formation, self.read_parameter("bridge", "")
        self._seconds, self._out = self.read_parameter("seconds", 0.0), Path(self.read_text_parameter("out", ""))
        self._frames = FrameResolver(formation.scenario.plant.frame_id)
        self._frames.tree = TransformTree(cache_time=math.inf)  # the states are placed only at the end
        self._transforms = TransformListener(self, self._frames.tree)
        self._streams: dict[str, StateStream] = {}
        self._links: dict[str, BridgeLink] = {}
        self._own: dict[str, Any] = {}  # the subscriptions to states that come by no bridge
        bridged = bool(bridge) and formation.scenario.plant.source == "odom"
        for name in (*formation.names, *formation.problem.objects.names):
            note = functools.partial(self._note, name)
            if bridge:
                deliver = note if bridged else lambda _: None
                self._links[name] = make_link(choose_bridge(bridge, formation.scenario), self, name, deliver)
            if not bridged:
                self._own[name] = subscribe_to_state(self, name, note)
            self._streams[name] = StateStream(
                (self._links[name].state_subscriptions[0] if bridged else self._own[name]).topic_name
            )
        self._began = self._moved = time.monotonic()
        self._last, self._until, self.max_read_time = self.ros_time(), math.inf, 1.0

    def _note(self, name: str, reading: Reading, _: str = "") -> None:
        if not self._frames.is_world(reading.frame):
            self._transforms.open()
        self._streams[name].arrivals.append((self.ros_time(), reading))

    def tick(self) -> float:
        now, wall = self.ros_time(), time.monotonic()
        if now != self._last:
            if now < self._last - 1 or not self._last:  # a simulated clock reads zero until its first message
                self._until = math.inf
                for stream in self._streams.values():
                    stream.arrivals.clear()
            self._last, self._moved = now, wall
        found = all(stream.arrivals for stream in self._streams.values())
        if found and self._until == math.inf:  # a vehicle's other topics may be slower than its states
            found = not any(self._links[name].describe_silent_status() for name in self.formation.names if self._links)
        if now and (found or wall > self._began + DISCOVERY):
            self._until = min(self._until, now + self._seconds)
        overdue = wall > self._began + 2 * DISCOVERY + SLOWEST * self._seconds
        if wall > self._moved + DISCOVERY + self._seconds:
            self._finish(now, f"the ROS clock stands still ({self.count_publishers('/clock')} publishers of /clock)")
        elif overdue or (now >= self._until and not self._transforms.is_discovering):
            self._finish(now)
        return 0.0 if self.done else MAX_WAIT

    def _finish(self, now: float, clock: str = "") -> None:
        for name, stream in self._streams.items():
            if not stream.arrivals:
                stream.silence = self._silence(self._own[name]) if name in self._own else self._links[name].trouble()
            if name in self.formation.index:
                sinks = self._links[name].command_topics if self._links else [f"{name}/cmd_wrench"]
                topics = map(self.resolve_topic_name, sinks)
                stream.unsubscribed_topic = next((topic for topic in topics if not self.count_subscribers(topic)), "")
                stream.silent_status = self._links[name].describe_silent_status() if self._links else ""
        self._out.write_bytes(pickle.dumps(LabRecording(self._streams, self._frames.tree, now, clock)))
        self.done = True

    def _silence(self, subscription: Any) -> str:
        text = describe_silence(self, subscription)
        for source, kind in STATE_MESSAGE_TYPES.items():
            if kind is not subscription.msg_type and (topics := similar_topics(self, subscription.topic_name, kind)):
                text += f"; plant.source: {source} would read {format_topics(topics)}"
        return text


def main() -> int:
    return run(PreflightNode)
