"""Serialises packets as CDR, the wire format of ROS 2 messages.

The nodes and the run's record both use this module, and it needs no ROS installation.
"""

import dataclasses
import functools
from typing import Any, cast

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from budget_dmpc_ros.certificate.packets import Arrival, Budget, Packet, PostSolve, Release, Shift, Status, Truth
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.protocol.control_packets import Health, Order
from budget_dmpc_ros.protocol.transport import Envelope
from budget_dmpc_ros.resources import share_dir

# An agent's topics are below its name; the others are the formation's.
AGENT_TOPICS: dict[type[Packet], str] = {
    Shift: "pre_solve/shift",
    Budget: "pre_solve/budget",
    PostSolve: "post_solve",
    Status: "status",
}
SHARED_TOPICS: dict[type[Packet], str] = {
    Arrival: "sync/arrival",
    Release: "sync/release",
    Truth: "truth",
    Order: "order",
    Health: "health",
}
PACKET_TYPES = {f"budget_dmpc_ros/msg/{kind.__name__}": kind for kind in (*AGENT_TOPICS, *SHARED_TOPICS)}
_TYPE_NAMES = {kind: name for name, kind in PACKET_TYPES.items()}
_FIELD_NAMES = {kind: [field.name for field in dataclasses.fields(kind)] for kind in _TYPE_NAMES}
_ENVELOPE = "budget_dmpc_ros/msg/Envelope"
_ENVELOPE_FIELDS: dict[type[Packet], str] = {
    Shift: "shifts",
    Budget: "budgets",
    PostSolve: "plans",
    Arrival: "arrivals",
    Release: "releases",
    Status: "statuses",
}


def type_name(kind: type[Packet]) -> str:
    """Return the ROS type of a packet class."""
    return _TYPE_NAMES[kind]


def topic(kind: type[Packet], sender: str = "") -> str:
    """Return the topic of a packet, relative to the formation's namespace."""
    return SHARED_TOPICS[kind] if kind in SHARED_TOPICS else f"{sender}/{AGENT_TOPICS[kind]}"


def inbox_topic(node: str) -> str:
    """Return the topic on which a node is sent envelopes."""
    return f"{node}/inbox"


def definition(kind: type[Packet] | type[Envelope]) -> str:
    """Return the text of the message's definition."""
    return (share_dir() / "msg" / f"{kind.__name__}.msg").read_text(encoding="utf-8")


def _field_lines(text: str) -> list[str]:
    """Return the lines of a message definition that declare fields."""
    return [line for line in text.splitlines() if line.partition("#")[0].strip()]


def stored_field_count(kind: type[Packet], stored: str) -> int | None:
    """Return how many fields a record's `stored` definition has, or None unless that is fewer than today's."""
    count = len(_field_lines(stored))
    return count if count < len(_FIELD_NAMES[kind]) else None


def prepare() -> None:
    """Generate every serialiser now, and not when its first packet is due."""
    for name in (*PACKET_TYPES, _ENVELOPE):
        _store().get_msgdef(name)


def encode(packet: Packet) -> bytes:
    """Serialise a packet."""
    return bytes(_store().serialize_cdr(packet, _TYPE_NAMES[type(packet)]))


def decode(kind: type[Packet], data: bytes, fields: int | None = None) -> Packet:
    """Return the packet in a serialised message. It is not yet validated.

    Args:
        kind: The packet's class.
        data: The serialised message.
        fields: For a stored run of an earlier release, how many of the first fields the message has.

    Raises:
        RecordError: If the bytes are not such a message.
    """
    store = _store() if fields is None else _earlier_store(_TYPE_NAMES[kind], fields)
    return cast(Packet, _deserialise(store, _TYPE_NAMES[kind], data))


def encode_envelope(envelope: Envelope) -> bytes:
    """Serialise an envelope."""
    fields: dict[str, Any] = {field: [] for field in _ENVELOPE_FIELDS.values()}
    for packet in envelope.packets:
        fields[_ENVELOPE_FIELDS[type(packet)]].append(packet)
    message = _store().types[_ENVELOPE](listening=envelope.listening, **fields)
    return bytes(_store().serialize_cdr(message, _ENVELOPE))


def decode_envelope(data: bytes) -> Envelope:
    """Return the envelope in a serialised message. Its packets are ordered by kind, and are not yet validated."""
    message = _deserialise(_store(), _ENVELOPE, data)
    packets: list[Packet] = []
    for field in _ENVELOPE_FIELDS.values():
        packets.extend(getattr(message, field))
    return Envelope(tuple(packets), message.listening)


@functools.cache
def _store() -> Typestore:
    """Return a type store that reads each message straight into its packet class."""
    types = get_types_from_msg(definition(Envelope), _ENVELOPE)
    for name, kind in PACKET_TYPES.items():
        types |= get_types_from_msg(definition(kind), name)
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    store.types.update(cast(Any, PACKET_TYPES))
    return store


@functools.cache
def _earlier_store(name: str, fields: int) -> Typestore:
    """Return a type store for a stored run's messages of one kind, which have only its first `fields`."""
    kind = PACKET_TYPES[name]
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("\n".join(_field_lines(definition(kind))[:fields]), name))
    store.types[name] = cast(Any, kind)
    return store


def _deserialise(store: Typestore, name: str, data: bytes) -> Any:
    # The arrays are views of this copy. CDR aligns them after a header of four bytes, so four more align the copy.
    aligned = memoryview(bytearray(4) + data)[4:]
    try:
        return store.deserialize_cdr(aligned, name)
    except Exception as error:  # the library reports damaged bytes by whatever they happen to break
        raise RecordError(f"{len(data)} bytes are not a valid {name.rpartition('/')[2]} message") from error
