"""The transport between nodes that share a process."""

from collections import defaultdict
from collections.abc import Collection

from budget_dmpc_ros.protocol.transport import Envelope, Reader, Transport


class InProcessTransport(Transport):
    """The transport of a simulation in one process, which delivers packets by calling their readers directly.

    An envelope arrives at once, and is neither serialised nor copied. All the nodes share one transport.
    """

    def __init__(self) -> None:
        self._readers: dict[str, list[Reader]] = defaultdict(list)

    def send(self, envelope: Envelope, receivers: Collection[str]) -> None:
        for receiver in receivers:
            for reader in self._readers[receiver]:
                reader(envelope)

    def subscribe(self, inbox: str, reader: Reader) -> None:
        self._readers[inbox].append(reader)

    def unsubscribe(self, inbox: str, reader: Reader) -> None:
        self._readers[inbox].remove(reader)

    def connect(self, receivers: Collection[str]) -> None:
        """Do nothing, since within a process there is nothing to discover."""

    def is_connected(self, receivers: Collection[str], senders: Collection[str] = ()) -> bool:
        return all(self._readers[node] for node in (*receivers, *senders))
