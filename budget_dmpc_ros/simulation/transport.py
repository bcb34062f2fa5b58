"""The transport between nodes that share a process."""

from collections import defaultdict
from collections.abc import Collection

from budget_dmpc_ros.protocol.transport import Envelope, Reader, Transport


class InProcessTransport(Transport):
    """Hands each envelope to its readers at once, without serialising or copying it. All the nodes share one."""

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
        """Within a process there is nothing to discover."""

    def is_connected(self, receivers: Collection[str], senders: Collection[str] = ()) -> bool:
        return all(self._readers[node] for node in (*receivers, *senders))
