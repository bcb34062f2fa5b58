"""The topics to which an agent subscribes only while it needs them."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from budget_dmpc_ros.certificate.packets import Arrival, Budget, Packet, PostSolve, Shift
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.states import subscribe_to_state
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.pilot import Pilot

# An agent subscribes to this many neighbours once and for all: DDS discovery in flight costs more than their packets.
FEW_NEIGHBOURS = 15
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
        for name in [name for name in self.open if self._needed[name] < step - LINGER]:
            for subscription in self.open.pop(name):
                self._node.destroy_subscription(subscription)


class Attention:
    """Neighbours' packets and, for an understudy, everyone's arrivals go to `inlet`. Others' states go to `see`."""

    def __init__(
        self, node: FormationNode, name: str, inlet: Callable[[Packet], None], see: Callable[[str, Reading], None]
    ) -> None:
        def on_arrival(packet: Packet) -> None:
            if packet.sender != name:
                inlet(packet)

        def on_state(other: str, reading: Reading, _: str) -> None:
            see(other, reading)

        self._node = node
        self._packets = _Topics(node, lambda other: [node.listen(k, other, inlet) for k in (Shift, Budget, PostSolve)])
        self._states = _Topics(
            node, lambda other: [subscribe_to_state(node, other, functools.partial(on_state, other))]
        )
        self._arrivals = _Topics(node, lambda _: [node.listen(Arrival, "", on_arrival, depth=8 * node.formation.size)])

    def follow(self, pilot: Pilot) -> None:
        """Subscribe to what the `pilot` needs now or soon, and drop what it has long done without."""
        formation, agent = self._node.formation, pilot.agent
        linked = formation.terms.coupling.neighbours[agent.index].tolist()
        wanted = linked if len(linked) <= FEW_NEIGHBOURS else agent.listening()
        self._packets.want((formation.names[sender] for sender in wanted), agent.step)
        self._states.want(pilot.watched(), agent.step)
        self._arrivals.want(["all"] if agent.reception.understudy.active else [], agent.step)

    def is_connected(self) -> bool:
        """Whether DDS has found the neighbours and the objects."""
        objects = (self._states.open[name] for name in self._node.formation.terms.objects.names)
        return all(self._node.publishers_of(t) for topics in (*self._packets.open.values(), *objects) for t in topics)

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
