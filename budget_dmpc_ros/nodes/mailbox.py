"""An agent's inbox, and its links to the inboxes of others."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from typing import Any

from budget_dmpc_ros.certificate.packets import Budget, Packet, PostSolve, Shift
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.msg import Envelope
from budget_dmpc_ros.nodes.runtime import HISTORY, FormationNode, latched
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.envelope import opened
from budget_dmpc_ros.protocol.post import Post

# An agent links to this many neighbours before the flight, since DDS discovery in flight can cost a deadline.
FEW_NEIGHBOURS = 15
RECORDER, SHARED = "recorder", "all/inbox"
UNREAD = 3  # envelopes: a plan, and the shift and budget after it
DEPTH = 12  # envelopes of one link, for a node that starts late and for retransmission
Inlet = Callable[[Packet], None]


def open_link(node: FormationNode, name: str) -> Any:
    """A publisher to the inbox of an agent."""
    return node.create_publisher(Envelope, codec.inbox(name), latched(DEPTH))


class Mailbox:
    """What comes goes to `inlet`. It is `linked` to some from the start. A link stays open, and is free while idle."""

    def __init__(
        self, node: FormationNode, name: str, inlet: Inlet, linked: Iterable[int] = (), links_lazily: bool = False
    ) -> None:
        formation, agent = node.formation, node.formation.index[name]
        self._node, self._inlet, self.post = node, inlet, Post(formation.terms, node.run_id, agent)
        self._links: dict[int, Any] = {}
        self._record = node.create_publisher(Envelope, codec.inbox(RECORDER), latched(HISTORY))
        qos = latched(DEPTH * (formation.size + 1))
        self._inbox = node.create_subscription(Envelope, codec.inbox(name), self._on_envelope, qos, raw=True)
        self.links_lazily = links_lazily
        self.link(linked)

    def link(self, agents: Iterable[int]) -> None:
        """Be ready to write to these."""
        for agent in agents:
            if agent not in self._links:
                self._links[agent] = open_link(self._node, self._node.formation.names[agent])

    def send(self, packet: Shift | Budget | PostSolve, data: bytes, listening: Collection[int], terse: bool) -> bool:
        """As `Post.write`, and `dispatch`."""
        implied = self.post.write(packet, data, terse)
        self.dispatch(listening)
        return implied

    def report(self, data: bytes) -> None:
        """Send the recorder a serialised status, and all of its sample."""
        self._record.publish(self.post.bundle(data))

    def is_recorded(self) -> bool:
        """Whether DDS has found the recorder."""
        return bool(self._record.get_subscription_count())

    def dispatch(self, listening: Collection[int]) -> None:
        """Send what is due, while the agent is `listening` to those."""
        for agent, envelope in self.post.collect(listening):
            if agent not in self._links:
                self.link([agent])
            self._links[agent].publish(envelope)

    def is_connected(self) -> bool:
        """Whether DDS has found the other end of each link, and the sync node and any sure neighbours this inbox."""
        writers = 1 if self.links_lazily else 1 + len(self._links)
        found = all(link.get_subscription_count() for link in self._links.values())
        return found and self._node.publishers_of(self._inbox) >= writers

    def _on_envelope(self, envelope: bytes) -> None:
        try:
            packet = self.post.open(envelope)
        except RecordError as error:
            self._node.unreadable(self._inbox.topic_name, str(error))
        else:
            self._inlet(packet)


class SharedMailbox(Mailbox):
    """For a crowd on a simulated plant. Its nodes share a few cores, and a thousand links would take minutes to find.

    All write to one topic. An agent opens only the envelopes of those that it listens to, and keeps others' last few.
    """

    def __init__(self, node: FormationNode, name: str, inlet: Inlet) -> None:
        super().__init__(node, name, inlet)
        self._size = node.formation.size
        self._writer = node.create_publisher(Envelope, SHARED, latched(DEPTH))
        self._reader = node.create_subscription(Envelope, SHARED, self._sort, latched(DEPTH * self._size), raw=True)
        self._unread: dict[int, deque[bytes]] = defaultdict(lambda: deque(maxlen=UNREAD))
        self._listening: Collection[int] = ()

    def dispatch(self, listening: Collection[int]) -> None:
        for envelope in self.post.broadcast():
            self._writer.publish(envelope)
        if listening is not self._listening:
            self._listening = listening
            for sender in listening:
                for envelope in self._unread.pop(sender, ()):
                    self._on_envelope(envelope)

    def is_connected(self) -> bool:
        ends = self._writer.get_subscription_count(), self._node.publishers_of(self._reader)
        return min(ends) >= self._size and super().is_connected()

    def _sort(self, envelope: bytes) -> None:
        try:
            sender = opened(envelope).sender
        except RecordError as error:
            self._node.unreadable(self._reader.topic_name, str(error))
            return
        if sender in self._listening:
            self._on_envelope(envelope)
        elif sender < self._size:
            self._unread[sender].append(envelope)


def make_mailbox(node: FormationNode, name: str, inlet: Inlet) -> Mailbox:
    """The kind that suits the fleet, which is the same for all its agents."""
    neighbours = node.formation.terms.coupling.neighbours
    if all(len(linked) <= FEW_NEIGHBOURS for linked in neighbours):
        return Mailbox(node, name, inlet, linked=neighbours[node.formation.index[name]].tolist())
    return (
        Mailbox(node, name, inlet, links_lazily=True) if node.formation.external else SharedMailbox(node, name, inlet)
    )
