"""Packets to and from CDR, the bytes of a ROS 2 message. The graph and the record share it, and it needs no ROS."""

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
_NAMES = {kind: name for name, kind in PACKET_TYPES.items()}
_FIELDS = {kind: [field.name for field in dataclasses.fields(kind)] for kind in _NAMES}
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
    """The ROS type of a packet class."""
    return _NAMES[kind]


def topic(kind: type[Packet], sender: str = "") -> str:
    """The topic of a packet, relative to the formation's namespace."""
    return SHARED_TOPICS[kind] if kind in SHARED_TOPICS else f"{sender}/{AGENT_TOPICS[kind]}"


def inbox_topic(node: str) -> str:
    """The topic on which a node is sent envelopes."""
    return f"{node}/inbox"


def definition(kind: type[Packet] | type[Envelope]) -> str:
    """The text of the message's definition."""
    return (share_dir() / "msg" / f"{kind.__name__}.msg").read_text(encoding="utf-8")


def _field_lines(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.partition("#")[0].strip()]


def stored_field_count(kind: type[Packet], stored: str) -> int | None:
    """How many fields a record's `stored` definition has, if it is of an earlier release that had fewer."""
    count = len(_field_lines(stored))
    return count if count < len(_FIELDS[kind]) else None


def prepare() -> None:
    """Generate every serialiser now, and not when its first packet is due."""
    for name in (*PACKET_TYPES, _ENVELOPE):
        _store().get_msgdef(name)


def encode(packet: Packet) -> bytes:
    """Serialise a packet."""
    return bytes(_store().serialize_cdr(packet, _NAMES[type(packet)]))


def decode(kind: type[Packet], data: bytes, fields: int | None = None) -> Packet:
    """Return the packet in a serialised message, which may hold only the first `fields`. It is not yet screened."""
    store = _store() if fields is None else _earlier_store(_NAMES[kind], fields)
    return cast(Packet, _deserialise(store, _NAMES[kind], data))


def encode_envelope(envelope: Envelope) -> bytes:
    """Serialise an envelope."""
    fields: dict[str, Any] = {field: [] for field in _ENVELOPE_FIELDS.values()}
    for packet in envelope.packets:
        fields[_ENVELOPE_FIELDS[type(packet)]].append(packet)
    message = _store().types[_ENVELOPE](listening=envelope.listening, **fields)
    return bytes(_store().serialize_cdr(message, _ENVELOPE))


def decode_envelope(data: bytes) -> Envelope:
    """Return the envelope in a serialised message. Its packets are ordered by kind, and are not yet screened."""
    message = _deserialise(_store(), _ENVELOPE, data)
    packets = [packet for field in _ENVELOPE_FIELDS.values() for packet in getattr(message, field)]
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
