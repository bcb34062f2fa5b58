"""The interface by which packets travel from node to node."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import NamedTuple

from budget_dmpc_ros.certificate.packets import Packet

RECORDER = "recorder"


class Envelope(NamedTuple):
    """A batch of packets that one node sends to another in a single message. They may be delivered in another order.

    Attributes:
        packets: Receivers in the sender's process share these objects, and must not change them.
        listening: The sender asks for the receiver's packets in return.
        validated: The packets have passed validation in this process, so its receivers need not each repeat that.
            It is never serialised, so a packet from outside is always validated.
    """

    packets: tuple[Packet, ...]
    listening: bool = False
    validated: bool = False


Reader = Callable[[Envelope], None]


class Transport(ABC):
    """The interface of a network that carries envelopes of packets between nodes, whether over DDS or in one process.

    Each agent, the sync node and the recorder has one inbox, under its own name. A transport does not choose the
    receivers, and does not look at the packets. It may lose, delay or repeat them.
    """

    @abstractmethod
    def send(self, envelope: Envelope, receivers: Collection[str]) -> None:
        """Put `envelope` in the inbox of each of the `receivers`."""

    @abstractmethod
    def subscribe(self, inbox: str, reader: Reader) -> None:
        """Call `reader` with each envelope that comes to `inbox`. An inbox may have several readers."""

    @abstractmethod
    def unsubscribe(self, inbox: str, reader: Reader) -> None:
        """Undo `subscribe`."""

    @abstractmethod
    def connect(self, receivers: Collection[str]) -> None:
        """Get ready to send to the `receivers`, so that the first envelope is not late. `send` works without it."""

    @abstractmethod
    def is_connected(self, receivers: Collection[str], senders: Collection[str] = ()) -> bool:
        """Whether this node can now reach all the `receivers`, and be reached by all the `senders`."""
