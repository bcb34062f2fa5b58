"""The state topics of objects and of silent agents, to which an agent subscribes only while it needs them."""

import functools
from typing import Any

from budget_dmpc_ros.nodes.runtime import UNSUBSCRIBE_DELAY, FormationNode
from budget_dmpc_ros.nodes.states import subscribe_to_state
from budget_dmpc_ros.nodes.transforms import TransformListener
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.real_time_scheduler import MAX_STAMP_LEAD
from budget_dmpc_ros.pilot.scheduler import AgentIO


class StateWatcher:
    """An agent's subscriptions to the states of objects and of silent agents, which feed its object tracker."""

    def __init__(self, node: FormationNode, agent_io: AgentIO, transforms: TransformListener) -> None:
        self._node = node
        self._agent_io = agent_io
        self._transforms = transforms
        self._objects = node.formation.problem.objects
        self._subscriptions: dict[str, Any] = {}
        self._last_needed: dict[str, int] = {}  # a step, for each name
        self.update_subscriptions()

    def update_subscriptions(self) -> None:
        """Subscribe to each body that the pilot tracks, and drop the subscriptions that it has long done without."""
        pilot = self._agent_io.pilot
        for name in pilot.tracked_names():
            if name not in self._subscriptions:
                on_state = functools.partial(self._on_state, name)
                self._subscriptions[name] = subscribe_to_state(self._node, name, on_state)
            self._last_needed[name] = pilot.agent.step
        for name in list(self._subscriptions):
            if self._last_needed[name] < pilot.agent.step - UNSUBSCRIBE_DELAY:
                self._node.destroy_subscription(self._subscriptions.pop(name))

    def is_connected(self) -> bool:
        """Whether DDS has found a publisher for every object."""
        return all(self._node.publisher_count(self._subscriptions[name]) for name in self._objects.names)

    def failure_reason(self) -> str:
        """Return a message if an object's topic has no publisher or, in flight, no fresh state; else ""."""
        pilot = self._agent_io.pilot
        step = pilot.agent.step
        for name in self._objects.names:
            subscription = self._subscriptions[name]
            publishers = self._node.publisher_count(subscription)
            if pilot.agent.deadlines:
                observation = pilot.object_tracker.observation(name, step)
                usable = observation is not None and step - observation.step <= self._objects.max_age
            else:
                usable = publishers > 0
            if not usable:
                return f"{subscription.topic_name} gives no usable state ({publishers} publishers)"
        return ""

    def _on_state(self, name: str, reading: Reading, _body_frame: str) -> None:
        """Pass on a reading. On an external plant, a stamp of zero means now, and one from the future is dropped."""
        formation = self._node.formation
        pilot = self._agent_io.pilot
        if formation.external:
            now = self._node.now()
            origin = self._agent_io.origin
            pilot.object_tracker.origin = origin or 0.0
            if origin is None or reading.stamp > now + formation.sample_time + MAX_STAMP_LEAD:
                return
            reading = reading._replace(stamp=min(reading.stamp or now, now))
            if not pilot.navigator.frames.is_world(reading.frame):
                self._transforms.open()
        pilot.object_tracker.observe(name, reading)
