"""Carries envelopes of packets between processes, over DDS."""

from collections.abc import Collection
from typing import Any

from budget_dmpc_ros import msg
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.nodes.runtime import PUBLISHER_DEPTH, FormationNode, latched
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope, Reader, Transport

LINK_DEPTH = 12  # envelopes that a link keeps, for a receiver that starts late and for retransmission
RECORDER_BACKLOG = 2000  # samples that may wait while the disk is slow


class DdsTransport(Transport):
    """The `Transport` that carries one node's batches of packets (envelopes) over ROS topics.

    An inbox is the topic `<name>/inbox`, and a link is a publisher on another node's inbox. A link stays open, and
    costs nothing while it is idle. It is latched, so what is sent before discovery still arrives.
    """

    def __init__(self, node: FormationNode, name: str) -> None:
        self._node = node
        self._name = name
        self._links: dict[str, Any] = {}
        self._subscriptions: dict[tuple[str, Reader], Any] = {}

    def send(self, envelope: Envelope, receivers: Collection[str]) -> None:
        self.connect(receivers)
        data = codec.encode_envelope(envelope)
        for receiver in receivers:
            self._links[receiver].publish(data)

    def subscribe(self, inbox: str, reader: Reader) -> None:
        topic = codec.inbox_topic(inbox)

        def on_bytes(data: bytes) -> None:
            try:
                envelope = codec.decode_envelope(data)
            except RecordError as error:
                self._node.refuse_message(topic, str(error))
            else:
                reader(envelope)

        per_sender = RECORDER_BACKLOG if inbox == RECORDER else LINK_DEPTH
        qos = latched(per_sender * (self._node.formation.size + 1))
        self._subscriptions[inbox, reader] = self._node.create_subscription(
            msg.Envelope, topic, on_bytes, qos, raw=True
        )

    def unsubscribe(self, inbox: str, reader: Reader) -> None:
        self._node.destroy_subscription(self._subscriptions.pop((inbox, reader)))

    def connect(self, receivers: Collection[str]) -> None:
        for receiver in receivers:
            if receiver not in self._links:
                qos = latched(PUBLISHER_DEPTH if receiver == RECORDER else LINK_DEPTH)
                self._links[receiver] = self._node.create_publisher(msg.Envelope, codec.inbox_topic(receiver), qos)

    def is_connected(self, receivers: Collection[str], senders: Collection[str] = ()) -> bool:
        """Return whether the links to `receivers` and from `senders` are up.

        DDS matches each end of a link separately. The senders can only be counted, and not named.
        """
        self.connect(receivers)
        if not all(self._links[receiver].get_subscription_count() for receiver in receivers):
            return False
        inbox = self._node.resolve_topic_name(codec.inbox_topic(self._name))
        return bool(self._node.count_publishers(inbox) >= len(senders))
