"""The topics to which an agent subscribes only while it needs them."""

import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

from budget_dmpc_ros.certificate.packets import Arrival, Budget, Packet, PostSolve, Release, Shift
from budget_dmpc_ros.nodes.runtime import HISTORY, FormationNode
from budget_dmpc_ros.nodes.states import subscribe_to_state
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.protocol import codec

LOOK_ROUND = 1.0  # s between two looks for strangers on the packets' own topics
LINGER = 30  # samples for which it stays subscribed to what it no longer needs


class _Topics:
    """Subscriptions by name, which `subscribe(name)` makes."""

    def __init__(self, node: FormationNode, subscribe: Callable[[str], list[Any]]) -> None:
        self._node, self._subscribe = node, subscribe
        self.open: dict[str, list[Any]] = {}
        self._needed: dict[str, int] = {}

    def want(self, names: Iterable[str], step: int) -> None:
        for name in names:
            if name not in self.open:
                self.open[name] = self._subscribe(name)
            self._needed[name] = step
        for name in [name for name in self.open if self._needed[name] < step - LINGER] if self.open else ():
            for subscription in self.open.pop(name):
                self._node.destroy_subscription(subscription)


class Attention:
    """Everyone's arrivals, for an understudy, go to `inlet`. Others' states go to `see`.

    So do packets that another program publishes on the topics of a neighbour or of the sync node.
    """

    def __init__(
        self, node: FormationNode, name: str, inlet: Callable[[Packet], None], see: Callable[[str, Reading], None]
    ) -> None:
        def on_arrival(packet: Packet) -> None:
            if packet.sender != name:
                inlet(packet)

        def on_state(other: str, reading: Reading, _: str) -> None:
            see(other, reading)

        formation = node.formation
        linked = [formation.names[other] for other in formation.terms.coupling.neighbours[formation.index[name]]]
        sources = [(Release, ""), *((kind, other) for other in linked for kind in (Shift, Budget, PostSolve))]
        self._sources = {node.resolve_topic_name(codec.topic(*source)): source for source in sources}
        self._node, self._looked, self._shared = node, -math.inf, list[str]()
        self._packets = _Topics(node, lambda topic: [node.listen(*self._sources[topic], inlet, depth=4 * HISTORY)])
        self._states = _Topics(
            node, lambda other: [subscribe_to_state(node, other, functools.partial(on_state, other))]
        )
        self._arrivals = _Topics(node, lambda _: [node.listen(Arrival, "", on_arrival, depth=8 * node.formation.size)])

    def follow(self, pilot: Pilot) -> None:
        """Subscribe to what the `pilot` needs now or soon, and drop what it has long done without."""
        agent = pilot.agent
        if (now := time.monotonic()) > self._looked + LOOK_ROUND:
            self._looked, self._shared = now, [t for t in self._sources if self._node.count_publishers(t) > 1]
        self._packets.want(self._shared, agent.step)
        self._states.want(pilot.watched(), agent.step)
        self._arrivals.want(["all"] if agent.reception.understudy.active else [], agent.step)

    def is_connected(self) -> bool:
        """Whether DDS has found the objects."""
        objects = (self._states.open[name] for name in self._node.formation.terms.objects.names)
        return all(self._node.publishers_of(topic) for topics in objects for topic in topics)

    def unseen(self, pilot: Pilot) -> str:
        """Names the topic of an object that nobody publishes or, in flight, that has no fresh sighting."""
        objects, agent = self._node.formation.terms.objects, pilot.agent
        for name in objects.names:
            topic = self._states.open[name][0]
            publishers = self._node.publishers_of(topic)
            sighting = pilot.lookout.sight(name, agent.step) if agent.waits else None
            fresh = sighting and agent.step - sighting.step <= objects.most_age
            if not (fresh if agent.waits else publishers):
                return f"{topic.topic_name} gives no usable state ({publishers} publishers)"
        return ""
